"""A procedure declares its side inputs, and the tools learn of them from that alone."""

import inspect

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from numpy.testing import assert_array_equal
from sklearn.pipeline import make_pipeline

from skmultitest import (
    BaseController,
    BHController,
    MultipleTestingWarning,
    NSEController,
    SelectSignificant,
    SGoFController,
    StoreyPi0,
    compare,
    reject,
    simulate,
)
from skmultitest._controllers.guarantee import Guarantee
from skmultitest._controllers.outcome import Outcome
from skmultitest._inputs import PerTest
from tests.catalog import extra_input, mixture

P, LIMITS = mixture(), np.linspace(0, 0.5, 80)


class Limits(PerTest):
    name, meaning = "limits", "a limit for each test"


class OwnLimits(BaseController):
    """A procedure that no tool has heard of."""

    _side_inputs = (Limits(),)

    def _decide(self, family, limits):
        return Outcome.by_row(family, self._judge(family, limits), Guarantee("none", "None.", ""))

    def _judge(self, family, limits):
        return family.values <= limits


def test_a_new_procedure_works_in_every_tool():
    expected = P <= LIMITS
    table = compare(P, {"new": OwnLimits(), "BH": BHController()}, limits=LIMITS)
    assert table.loc["new", "n_rejected"] == expected.sum()
    grid = reject(P.reshape(8, 10), OwnLimits(), limits=LIMITS.reshape(8, 10))
    assert_array_equal(grid.ravel(), expected)
    selector = SelectSignificant(OwnLimits(), lambda X, y: (-P, P))
    selector.fit(np.random.default_rng(0).random((6, 80)), [0, 1] * 3, limits=LIMITS)
    assert_array_equal(selector.get_support(), expected)
    with pytest.raises(ValueError, match="needs limits, which simulate's model"):
        simulate({"new": OwnLimits()}, m=10, pi0=1, mu=0)


def test_the_declaration_shows_in_the_signature_and_the_docstring():
    assert list(inspect.signature(OwnLimits.fit).parameters)[-2:] == ["n_tests", "limits"]
    assert "A limit for each test." in OwnLimits.fit.__doc__
    with pytest.raises(TypeError, match="does not take 'limit'; only n_tests, limits"):
        OwnLimits().fit(P, limit=LIMITS)
    with pytest.raises(ValueError, match="OwnLimits needs limits"):
        OwnLimits().fit(P)


def test_side_inputs_are_routed():
    inputs = extra_input(NSEController(method="permutation"), P)
    with sklearn.config_context(enable_metadata_routing=True):
        nse = NSEController(method="permutation").set_fit_request(null_pvalues=True)
        rejected = make_pipeline(nse).fit_transform(P, **inputs)
        new = make_pipeline(OwnLimits().set_fit_request(limits="own")).fit(P, own=LIMITS)
    assert_array_equal(rejected, reject(P, "permutation", **inputs))
    assert_array_equal(new[0].rejected_, P <= LIMITS)


def test_a_series_in_another_order_is_refused():
    p, chances = pd.Series(P), pd.Series(LIMITS / 10)
    with pytest.raises(ValueError, match=r"null_probabilities.loc\[p.index\]"):
        SGoFController(method="discrete").fit(p, null_probabilities=chances[::-1])


@pytest.mark.filterwarnings("error")
def test_a_failed_fit_of_pi0_changes_nothing():
    fitted = StoreyPi0().fit([0.1, 0.2, 0.3, 0.9])
    with pytest.raises(MultipleTestingWarning):
        fitted.fit([0.1, 0.2])
    assert fitted.pi0_ == 0.5


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("adjust", [0.03, 0.75, 0.9]),
        *((name, [True, False, False]) for name in ("fit_transform", "transform", "predict")),
    ],
)
def test_polars_can_map_a_controller_over_a_column(method, expected):
    """It offers the keyword return_dtype, and tries again if that is refused as Python would."""
    frame = pl.DataFrame({"p": [0.01, 0.5, 0.9]})
    function = getattr(BHController().fit(frame["p"]), method)
    mapped = frame.select(pl.col("p").map_batches(function, return_dtype=type(expected[0])))
    assert mapped["p"].to_list() == pytest.approx(expected)
