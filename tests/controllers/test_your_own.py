"""A controller that a user writes, with nothing private."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultitest import (
    BaseController,
    BHController,
    Decision,
    FWERController,
    SelectSignificant,
    adjust,
    audit,
    compare,
    simulate,
)
from skmultitest.testing import check_controller
from tests.catalog import CONTROLLERS, each, mixture

pytestmark = pytest.mark.slow

P = mixture()
BONFERRONI = FWERController(method="bonferroni")


class Bonferroni(BaseController):
    def __init__(self, alpha=0.05):
        self.alpha = alpha

    def decide(self, p):
        adjusted = np.minimum(p * len(p), 1)
        return Decision(
            adjusted <= self.alpha, guarantee="The FWER is at most {alpha}.", adjusted=adjusted
        )


class OnlyFit(BaseController):
    def fit(self, X, y=None):
        self.rejected_ = np.asarray(X) <= 0.05 / len(X)
        return self


def deciding(decide):
    return type(
        "Mine", (BaseController,), {"decide": lambda self, p: decide(p), "__qualname__": "<locals>"}
    )()


@each([*CONTROLLERS, Bonferroni()])
def test_our_controllers_and_a_users_pass_the_battery(controller):
    check_controller(controller)


def test_the_base_class_does_gaps_columns_labels_and_the_summary():
    frame = pd.DataFrame({"a": P, "b": [np.nan, *P[1:] ** 2]}, index=[f"g{i}" for i in range(80)])
    own = Bonferroni().fit(frame)
    pd.testing.assert_frame_equal(own.to_frame(frame), BONFERRONI.fit(frame).to_frame(frame))
    assert "The FWER is at most {alpha}." in own.summary()
    assert_allclose(adjust(P, Bonferroni()), adjust(P, "bonferroni"))


@pytest.mark.parametrize("own", [Bonferroni(), OnlyFit()], ids=type)
def test_it_works_in_the_tools(own):
    named = {"own": own, "ours": BONFERRONI}
    X, y = np.random.default_rng(0).normal(size=(30, 50)), np.arange(30) % 2
    X[:, :5] += 3 * y[:, np.newaxis]
    for table, column in [
        (compare(P, named), "n_rejected"),
        (simulate(named, m=50, pi0=0.8, mu=2, n_trials=30, random_state=0), "power"),
        (audit(X, y, named, n_permutations=50, random_state=0), "error_rate"),
    ]:
        assert table.loc["own", column] == table.loc["ours", column]
    assert_array_equal(*(SelectSignificant(c).fit(X, y).get_support() for c in named.values()))
    assert f"Rejected {BONFERRONI.fit(P).n_rejected_} of 80" in own.fit(P).summary()


def test_ours_decide_too():
    assert_array_equal(BHController().decide(P).rejected, BHController().fit(P).rejected_)


@pytest.mark.parametrize(
    ("decide", "message"),
    [
        (lambda p: p < 0.01, "must return a Decision"),
        (lambda p: Decision(p[1:] < 0.01, guarantee="None."), r"shape \(80,\)"),
        (lambda p: Decision(np.flatnonzero(p < 0.01), guarantee="None."), "booleans"),
        (lambda p: Decision(p < 0.01, guarantee=None), "a sentence"),
        (lambda p: Decision(p < 0.01, guarantee="None.", n_effects=81), "from 0 to 80"),
        (lambda p: Decision(p < 0.01, guarantee="None.", adjusted=p * 80), r"in \[0, 1\]"),
    ],
)
def test_a_wrong_decision_names_the_class(decide, message):
    with pytest.raises((TypeError, ValueError), match=f"Mine.decide .*{message}"):
        deciding(decide).fit(P)


def test_a_subclass_without_a_rule_is_told_what_to_define():
    with pytest.raises(NotImplementedError, match=r"Empty has no rule\. Define decide"):
        type("Empty", (BaseController,), {})().fit(P)


@pytest.mark.parametrize(
    ("rejects", "check"),
    [
        (lambda p: np.sort(p) <= 0.001, "order of the tests"),
        (lambda p: (p.argsort().argsort() < 3) & (p < 1), "tied p-values"),
        (lambda p: p <= p[1], "One p-value"),
        (lambda p: p >= 0.5, "every p-value is 1"),
        (lambda p: (p > 0.001) & (p < 0.01), "while a smaller one is not"),
        (lambda p: p < np.random.default_rng().random(len(p)) / 2, "same answer"),
    ],
)
def test_the_battery_finds_a_faulty_rule(rejects, check):
    with pytest.raises(AssertionError, match=f"Mine fails this check: .*{check}"):
        check_controller(deciding(lambda p: Decision(rejects(p), guarantee="None.")))
