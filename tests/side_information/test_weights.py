"""Weighted BH, BY, Bonferroni and Holm."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.stats.multitest import multipletests

from skmultitest import BHController, BYController, FWERController, adjust, reject
from tests.catalog import mixture
from tests.side_information.drawing import assert_between, fdp, with_covariate

methods = pytest.mark.parametrize("method", ["bh", "by", "bonferroni", "holm"])
P, W = mixture(), np.random.default_rng(1).exponential(size=80)


def largest_consistent_set(p, w, alpha):
    """The largest set whose members all have p <= alpha w (its size) / m."""
    sets = (np.array(marks) for marks in itertools.product([False, True], repeat=len(p)))
    fits = (s for s in sets if ((w > 0) & (p <= alpha * w * s.sum() / w.sum()))[s].all())
    return max(fits, key=np.sum)


def closed_bonferroni(p, w, alpha):
    """Reject a test if weighted Bonferroni rejects every set that holds it."""
    rejected = w > 0
    for marks in itertools.product([False, True], repeat=len(p)):
        s = np.array(marks)
        if not ((w > 0) & (p * w[s].sum() <= alpha * w))[s].any():
            rejected &= ~s
    return rejected


BRUTE_FORCE = {
    "bh": largest_consistent_set,
    "by": lambda p, w, alpha: largest_consistent_set(
        p, w, alpha / sum(1 / np.arange(1, len(p) + 1))
    ),
    "bonferroni": lambda p, w, alpha: (w > 0) & (p <= alpha * w / w.sum()),
    "holm": closed_bonferroni,
}


@methods
def test_decisions_and_adjusted_values_equal_brute_force(method):
    rng, brute = np.random.default_rng(0), BRUTE_FORCE[method]
    for m in np.repeat([1, 2, 4, 6], 6):
        p = rng.choice(np.r_[0, 1, rng.random(4) ** 3], m)
        w = np.r_[rng.random(), rng.choice([0, 0.3, 1, 7], m - 1)]
        assert_array_equal(reject(p, method, alpha=0.11, weights=w), brute(p, w, 0.11))
        for test, level in enumerate(adjust(p, method, weights=w)):
            assert level == 1 or brute(p, w, level * (1 + 1e-9))[test]
            assert level == 0 or not brute(p, w, level * (1 - 1e-9))[test]


@pytest.mark.parametrize("name", ["fdr_bh", "fdr_by", "bonferroni"])
def test_adjusted_values_equal_statsmodels_on_p_over_w(name):
    assert_allclose(adjust(P, name, weights=W), multipletests(P / W * W.mean(), method=name)[1])


@methods
@pytest.mark.parametrize("scale", [1e-300, 3, 1e306])
def test_the_scale_does_not_matter_and_equal_weights_change_nothing(method, scale):
    assert_allclose(adjust(P, method, weights=W * scale), adjust(P, method, weights=W))
    assert_array_equal(adjust(P, method, weights=np.full(80, scale)), adjust(P, method))


@methods
def test_a_weight_of_zero_never_rejects_and_leaves_its_share_to_the_others(method):
    assert reject([0, 0, 0.001], method, alpha=0.99, weights=[0, 1, 1]).tolist() == [0, 1, 1]
    if method != "by":
        kept = W > 1
        assert_allclose(adjust(P, method, weights=kept)[kept], adjust(P[kept], method))


def test_the_weight_of_a_missing_pvalue_does_not_count():
    for weight in (np.nan, 1000):
        assert_allclose(
            adjust([0.01, np.nan, 0.3], weights=[3, weight, 1]), [0.04 / 3, np.nan, 0.6]
        )


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, -2], r"2 negative value\(s\); the first is in row 1"),
        ([1, 1, np.nan], "1 missing"),
        (pd.Series([1, None, 1], dtype="Int64"), "1 missing"),
        (np.ma.masked_equal([1, 9, 1], 9), "1 missing"),
        ([1, np.inf, 1], "1 infinite"),
        ([0, 0, 0], "0 for every test"),
        (["a", "b", "c"], "must be numbers"),
        ([1, 2], r"shape \(3,\); got \(2,\)"),
        (2, "one value for each p-value"),
    ],
)
def test_bad_weights_name_the_cause(weights, message):
    for call in (BHController().fit, BHController().adjust):
        with pytest.raises(ValueError, match=message):
            call([0.01, 0.2, 0.3], weights=weights)


@pytest.mark.parametrize(
    ("controller", "message"),
    [
        (FWERController(method="hochberg"), "only by method='bonferroni' or 'holm'"),
        (FWERController(k=2), "k=1 only"),
        (BHController(pi0_estimator=0.8), "share of the weight that lies on nulls"),
        (BHController(pi0_estimator="smoother"), "share of the weight that lies on nulls"),
    ],
)
def test_weights_are_refused_where_no_guarantee_covers_them(controller, message):
    with pytest.raises(ValueError, match=message):
        controller.fit(P, weights=W)


def test_other_rows_are_held_to_the_fitted_cut_on_the_fitted_scale():
    fitted = BHController().fit([0.03, 0.5], weights=[30, 10])
    assert fitted.predict([0.03, 0.03, 0.0099, 0], weights=[30, 29, 10, 0]).tolist() == [1, 0, 1, 0]


def test_each_error_rate_is_what_the_theory_says():
    p, is_effect, x = with_covariate(100, 4000)
    w = x**2 / (x**2).mean(axis=0)
    on_nulls = (w * ~is_effect).mean()
    for controller, rate in [
        (BHController(), 0.05 * on_nulls),
        (BYController(0.2), 0.2 * on_nulls / sum(1 / np.arange(1, 101))),
    ]:
        assert_between(fdp(controller.fit_transform(p, weights=w), is_effect), rate, rate)
    for method in ("bonferroni", "holm"):
        rejected = reject(p, method, axis=0, weights=w)
        assert_between((rejected & ~is_effect).any(axis=0), 0.048 * on_nulls)


def test_adaptive_bh_holds_its_level_when_the_weight_lies_on_the_nulls():
    # An unweighted estimate of pi0 would be near 0.5 here, and double the rate.
    rng = np.random.default_rng(0)
    is_effect = np.arange(400)[:, np.newaxis] < 200
    p = rng.random((400, 1000)) ** np.where(is_effect, 30, 1)
    w = np.where(is_effect[:, 0], 0.1, 1) * rng.uniform(0.5, 1.5, 400)
    fitted = BHController(pi0_estimator="storey").fit(p, weights=w)
    assert_between(fdp(fitted.rejected_, is_effect), 0.047)
