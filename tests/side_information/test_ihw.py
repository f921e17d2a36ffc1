"""Weights learned from a covariate."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

from skmultitest import BHController, IHWController, adjust, reject
from skmultitest._rules.weights import draw_parts
from tests.catalog import notes_of
from tests.side_information.drawing import answers_of_r, assert_between, fdp, with_covariate

P, IS_EFFECT, X = with_covariate(6000)
N_BH = multipletests(P, method="fdr_bh")[0].sum()


def fit(p=P, x=X, random_state=0, **params):
    return IHWController(random_state=random_state, **params).fit(p, covariate=x)


def test_it_is_weighted_bh_with_weights_of_mean_one():
    fitted = fit()
    rejected, adjusted = multipletests(P / fitted.weights_, method="fdr_bh")[:2]
    assert fitted.weights_.mean() == pytest.approx(1)
    assert_array_equal(fitted.rejected_, rejected)
    assert_allclose(fitted.to_frame(P)["adjusted"], adjusted)
    assert fitted.n_rejected_ > 1.1 * N_BH
    assert "in the limit, and is checked by simulation" in fitted.summary()


def test_no_pvalue_of_a_fold_moves_that_folds_weights():
    own = draw_parts(np.argsort(X), 5, seed=0) % 5 == 2
    before, after = fit().weights_, fit(np.where(own, P[::-1], P)).weights_
    assert_array_equal(after[own], before[own])
    assert (after[~own] != before[~own]).mean() > 0.5


def test_it_agrees_with_r():
    r = answers_of_r("ihw")
    fitted = fit(r.p, r.covariate)
    assert fitted.n_rejected_ == pytest.approx(r.n_seeds_rejecting.sum() / 3, rel=0.03)
    assert fitted.rejected_[r.n_seeds_rejecting == 3].mean() > 0.95
    assert np.corrcoef(fitted.weights_, r.weight)[0, 1] > 0.85


@pytest.mark.parametrize(("useful", "least_gain"), [(True, 1.1), (False, 0.97)])
@pytest.mark.slow
def test_the_fdr_holds_and_power_is_not_lost(useful, least_gain):
    p, is_effect, x = with_covariate(3000, 50, useful=useful)
    rejected = fit(p, x).rejected_
    assert_between(fdp(rejected, is_effect), 0.03)
    assert rejected.sum() > least_gain * BHController().fit_transform(p).sum()


@pytest.mark.slow
def test_the_fdr_holds_without_effects():
    p, _, x = with_covariate(1000, 150, share=0)
    assert_between(fit(p, x, alpha=0.2, n_folds=2).n_rejected_ > 0, 0.19, 0.2)


def test_the_seed_fixes_the_result_in_any_order_of_the_rows():
    first, order = fit(), np.argsort(P)
    assert_array_equal(fit(P[order], X[order]).weights_, first.weights_[order])
    assert_array_equal(first.predict(P[order], covariate=X[order]), first.rejected_[order])
    assert_array_equal(reject(P, "ihw", covariate=X, random_state=0), first.rejected_)
    assert_array_equal(adjust(P, "ihw", covariate=X, random_state=0) <= 0.05, first.rejected_)
    assert not np.array_equal(fit(random_state=1).weights_, first.weights_)


@pytest.mark.parametrize("random_state", [None, np.random.default_rng(0)])
def test_adjusted_values_use_the_folds_of_the_fit(random_state):
    fitted = fit(random_state=random_state)
    assert_allclose(fitted.adjust(P), multipletests(P / fitted.weights_, method="fdr_bh")[1])


def test_only_the_order_of_a_numeric_covariate_matters():
    assert_array_equal(fit(x=np.exp(50 * X)).weights_, fit().weights_)


@pytest.mark.parametrize(
    "covariate",
    [np.where(X > 0.6, "deep", "shallow"), X > 0.6, np.where(X > 0.6, np.nan, X[::-1])],
    ids=["text", "boolean", "missing"],
)
def test_categories_and_missing_values_get_weights_of_their_own(covariate):
    fitted = fit(x=covariate)
    assert fitted.weights_[X > 0.6].min() > 1 > fitted.weights_[X <= 0.6].max()
    assert fitted.n_rejected_ > N_BH


def test_missing_pvalues_are_not_tests():
    fitted = fit(np.r_[np.nan, P], np.r_[0.5, X])
    assert_array_equal(fitted.weights_, np.r_[np.nan, fit().weights_])


def test_an_overwhelming_pvalue_is_rejected_in_the_worst_bin():
    assert fit(np.where(X.min() == X, 1e-12, P)).rejected_[X.argmin()]


@pytest.mark.parametrize(("m", "x"), [(999, X), (6000, X * 0)], ids=["few tests", "one bin"])
def test_with_nothing_to_learn_from_it_is_plain_bh_and_says_so(m, x):
    with notes_of("equal_weights"):
        fitted = fit(P[:m], x[:m])
    assert_array_equal(fitted.weights_, 1)
    assert_array_equal(fitted.rejected_, multipletests(P[:m], method="fdr_bh")[0])
    assert ("positively dependent" in fitted.summary()) == (m < 1000)


def test_numbers_stored_as_text_get_a_warning():
    with notes_of("many_categories"):
        fit(x=X.astype(str), n_folds=2)


@pytest.mark.parametrize(
    "params", [{"n_bins": 0}, {"n_bins": 201}, {"n_folds": 1}, {"n_folds": 51}]
)
def test_counts_out_of_range_are_refused(params):
    with pytest.raises(ValueError, match=next(iter(params))):
        fit(**params)


@pytest.mark.parametrize(
    ("name", "n_bh", "least"), [("airway", 3467, 4050), ("bottomly", 1153, 1260)]
)
def test_real_mean_counts_lift_bh_and_shuffled_ones_do_not(name, n_bh, least, request):
    table = request.getfixturevalue(name)
    p, x = table.pvalue, table.baseMean
    assert np.median([fit(p, x, seed).n_rejected_ for seed in range(3)]) >= least
    shuffled = np.random.default_rng(0).permutation(x)
    assert fit(p, shuffled).n_rejected_ == pytest.approx(n_bh, rel=0.03)
