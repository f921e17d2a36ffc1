"""NSE control in strata."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats
from sklearn.base import clone

from skmultitest import NSEController, StratifiedNSEController, reject
from tests.catalog import each, notes_of
from tests.side_information.drawing import assert_between, with_covariate

P, _, X = with_covariate(2000)


@each(
    [
        NSEController(),
        NSEController(0.01, 0.1, "dalmasso"),
        NSEController(target="expected"),
        *(NSEController(method=method) for method in ("plugin", "exact", "simes")),
        NSEController(method="correlated", correlation=0.02),
    ]
)
def test_it_equals_separate_fits_at_a_share_of_alpha(controller):
    x = np.where(np.arange(2000) < 400, np.nan, X)
    strata = np.nan_to_num(pd.qcut(x, 4, labels=False), nan=4)
    share = clone(controller).set_params(alpha=controller.alpha / 5)
    fitted = StratifiedNSEController(controller).fit(P, covariate=x)
    for stratum, row in enumerate(fitted.strata_.itertuples()):
        alone = share.fit(P[strata == stratum])
        assert (row.n_tests, row.n_effects, row.pi0) == (400, alone.n_effects_, alone.pi0_)
        assert_array_equal(fitted.rejected_[strata == stratum], alone.rejected_)
    assert fitted.strata_.index[-1] == "missing"
    assert fitted.n_effects_ == fitted.strata_["n_effects"].sum() > 0
    assert fitted.n_significant_ == (controller.gamma >= P).sum()
    assert ("no guarantee" in fitted.summary()) == (controller.method == "plugin")


def test_the_exact_rule_equals_binomial_quantiles():
    counts = np.bincount(X > 0.7, P <= 0.05)
    expected = np.maximum(counts - stats.binom.isf(0.025, np.bincount(X > 0.7), 0.05), 0)
    exact = NSEController(pi0_estimator="constant", method="exact")
    fitted = StratifiedNSEController(exact).fit(P, covariate=X > 0.7)
    assert_array_equal(fitted.strata_["n_effects"], expected)


@pytest.mark.parametrize(
    ("covariate", "sizes"),
    [
        ([1, 2, 3, 4, 5, 6, 7, 8], {"[1, 2]": 2, "(2, 4]": 2, "(4, 6]": 2, "(6, 8]": 2}),
        ([0] * 7 + [3], {"[0, 0]": 7, "(0, 3]": 1}),
        ([-np.inf] * 4 + [np.inf] * 4, {"[-inf, -inf]": 4, "(-inf, inf]": 4}),
        ([np.nan] * 8, {"missing": 8}),
        (["b", "a", None, np.nan] * 2, {"a": 2, "b": 2, "missing": 4}),
        (["missing", None] * 4, {"missing": 4, "<missing>": 4}),
        (pd.Categorical([9, 1] * 4, [9, 5, 1]), {9: 4, 1: 4}),
        (pd.array([1, None] * 4, dtype="Int64"), {"[1, 1]": 4, "missing": 4}),
    ],
)
def test_the_strata_of_each_kind_of_covariate(covariate, sizes):
    fitted = StratifiedNSEController().fit(np.full(8, 0.7), covariate=covariate)
    assert list(fitted.strata_["n_tests"].items()) == list(sizes.items())


@pytest.mark.parametrize(("method", "least"), [("asymptotic", 0.16), ("exact", 0.12)])
@pytest.mark.slow
def test_the_bound_errs_at_about_its_level_without_effects(method, least):
    p, _, x = with_covariate(1000, 500, share=0)
    controller = StratifiedNSEController(NSEController(alpha=0.2, method=method), n_bins=2)
    assert_between(controller.fit(p, covariate=x).n_effects_ > 0, least, 0.2)


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_the_bound_covers_with_effects_and_gains_where_a_stratum_is_cautious():
    p, is_effect, x = with_covariate(2000, 150)
    p = np.where(x < 0.5, np.sqrt(p), p)
    found = StratifiedNSEController().fit(p, covariate=x).n_effects_
    assert (found <= (is_effect & (p <= 0.05)).sum(axis=0)).mean() >= 0.95
    assert found.mean() > 1.1 * NSEController().fit(p).n_effects_.mean()


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_many_small_strata_void_the_default_rule_but_not_the_exact_one():
    labels = pd.Categorical(np.arange(2000) // 20)
    # A family of 100 such strata errs if any of them does.
    strata = np.random.default_rng(0).random((20, 40_000))
    errs = NSEController(alpha=0.05 / 100).fit(strata).n_effects_ > 0
    assert errs.reshape(-1, 100).any(axis=1).mean() > 0.15
    controller = StratifiedNSEController()
    for call in (controller.adjust, controller.fit):
        with notes_of("small_strata"):
            call(P, covariate=labels)
    assert "no guarantee" in controller.summary()
    controller.set_params(controller__method="exact").fit(P, covariate=labels)
    assert "95% confidence" in controller.summary()


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (NSEController(method="permutation"), "any method but 'permutation'"),
        (NSEController(pi0_estimator=0.8), "not that of each stratum"),
    ],
)
def test_controllers_that_do_not_hold_in_strata_are_refused(controller, message):
    with pytest.raises(ValueError, match=message):
        StratifiedNSEController(controller).fit(P, covariate=X)


def test_reject_hands_its_keywords_to_the_inner_controller():
    fitted = StratifiedNSEController(NSEController(0.01, 0.2), n_bins=2).fit(P, covariate=X)
    rejected = reject(P, "stratified-nse", alpha=0.2, gamma=0.01, n_bins=2, covariate=X)
    assert_array_equal(rejected, fitted.rejected_)


def test_other_rows_are_held_to_their_own_stratum():
    fitted = StratifiedNSEController().fit(P, covariate=np.where(X > 0.3, "deep", "shallow"))
    with notes_of("not_fitted"):
        rejected = fitted.predict([0.005] * 3, covariate=["deep", "shallow", "new"])
    assert rejected.tolist() == [True, False, False]
    with pytest.raises(ValueError, match="held numbers in the fit"):
        fitted.fit(P, covariate=X).predict([0.005], covariate=["deep"])


def test_each_family_has_its_rows_in_the_table():
    frame = pd.DataFrame({"a": P, "b": P[::-1]})
    table = StratifiedNSEController().fit(frame, covariate=X).strata_
    alone = StratifiedNSEController().fit(frame.b, covariate=X).strata_
    pd.testing.assert_frame_equal(table.loc["b"], alone)


@pytest.mark.parametrize(("name", "about"), [("airway", 4924), ("bottomly", 2055)])
def test_real_mean_counts_lift_the_bound(name, about, request):
    table = request.getfixturevalue(name)
    fitted = StratifiedNSEController().fit(table.pvalue, covariate=table.baseMean)
    assert fitted.n_effects_ == pytest.approx(about, abs=5)
