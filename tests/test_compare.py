import numpy as np
import pandas as pd
import pytest

from skmultitest import BHController, MultipleTestingWarning, NSEController, SGoFController, compare
from tests.catalog import CONTROLLERS, GivenWeights, fit, mixture

P = mixture()


def test_the_default_rows_are_the_papers_on_hedenfalk(hedenfalk):
    table = compare(pd.Series(hedenfalk))
    assert table["n_rejected"].tolist() == [480, 473, 427, 482, 475, 94, 159, 157]
    assert table.loc["NSE (Storey)", "estimated_fdr"] == pytest.approx(0.1448, abs=5e-5)
    promises = table["guarantee"].str.split(r"[ :]").str[0]
    assert promises.tolist() == ["NSE"] * 3 + ["none"] * 2 + ["FDR"] * 3


def test_the_truth_adds_the_real_fdp_and_power():
    row = compare(
        [0.001, 0.002, 0.003, 0.9, 0.8, np.nan], {"BH": BHController()}, truth=[1, 1, 0, 1, 1, 1]
    ).loc["BH"]
    assert (row["fdp"], row["power"], row["threshold"]) == (1 / 3, 2 / 4, 0.003)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_every_controller_gets_the_input_that_it_needs():
    nulls = np.random.default_rng(0).random((len(P) + 1, 99))[1:].T
    unweighted = [c for c in CONTROLLERS if not isinstance(c, GivenWeights)]
    classes = 1 + np.arange(1, len(P) + 1) % 4
    table = compare(
        P,
        dict(enumerate(unweighted)),
        covariate=classes,
        groups=classes,
        null_pvalues=nulls,
        null_probabilities=np.full(len(P), 0.04),
    )
    assert table["n_rejected"].tolist() == [fit(c, P).n_rejected_ for c in unweighted]
    assert not any(hasattr(controller, "threshold_") for controller in CONTROLLERS)


def test_n_tests_reaches_every_controller():
    assert (
        compare([0.01], {"BH": BHController(), "SGoF": SGoFController()}, n_tests=6)[
            "n_rejected"
        ].sum()
        == 0
    )


def test_warnings_come_once():
    with pytest.warns(MultipleTestingWarning) as caught:
        compare(P * 0.4)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"p": np.c_[P, P]}, "one family"),
        ({"truth": [1, 0]}, "one mark for each"),
        ({"controllers": NSEController()}, "dict of labels"),
    ],
)
def test_bad_input_names_the_cause(params, message):
    with pytest.raises(ValueError, match=message):
        compare(**{"p": P, **params})


def test_input_that_would_be_misused_is_refused():
    with pytest.raises(ValueError, match="None of the controllers uses null_pvalues"):
        compare(P, null_pvalues=[P] * 99)
    with pytest.raises(ValueError, match="another order"):
        compare(pd.Series(P), truth=pd.Series(P < 0.01)[::-1])
