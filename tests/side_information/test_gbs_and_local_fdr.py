"""The two procedures that learn from the p-values alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from statsmodels.stats.multitest import multipletests

from skmultitest import GBSController, LocalFDRController
from skmultitest.datasets import make_pvalues
from tests.catalog import mixture
from tests.side_information.drawing import answers_of_r, assert_between, fdp


@pytest.mark.parametrize("m", [2, 10, 500])
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.3])
def test_gbs_equals_statsmodels_and_its_critical_values(m, alpha):
    p, i = np.sort(np.minimum(mixture(m).round(5), 0.99)), np.arange(1, m + 1)
    rejected, adjusted = multipletests(p, alpha, "fdr_gbs")[:2]
    assert_allclose(GBSController().adjust(p), adjusted)
    assert_array_equal(GBSController(alpha).fit_transform(p), rejected)
    passes = p <= i * alpha / (m + 1 - i * (1 - alpha))
    assert_array_equal(rejected, np.logical_and.accumulate(passes))


def test_gbs_on_golub(golub):
    X, y = golub
    p = stats.ttest_ind(*(X[y == label] for label in y.unique())).pvalue
    assert GBSController().fit(p).n_rejected_ == multipletests(p, method="fdr_gbs")[0].sum() == 744


@pytest.mark.parametrize("pi0", [1, 0.5])
def test_gbs_uses_nearly_all_of_its_level(pi0):
    p, is_effect = (v.reshape(100, -1) for v in make_pvalues(400_000, pi0, 2, random_state=0))
    assert_between(fdp(GBSController().fit_transform(p), is_effect), 0.045)


def test_the_local_fdr_is_pi0_over_the_slope_of_the_least_concave_majorant():
    p = np.sort(np.maximum(mixture(60).round(3), 0.001))
    x, counts = np.unique(p, return_counts=True)
    x, F = np.r_[0, x], np.r_[0, counts.cumsum() / 60]
    slopes = [
        min(max((F[b] - F[a]) / (x[b] - x[a]) for b in range(i, len(x))) for a in range(i))
        for i in range(1, len(x))
    ]
    expected = np.minimum(0.6 / np.repeat(slopes, counts), 1)
    assert_allclose(LocalFDRController(pi0_estimator=0.6).adjust(p), expected)


@pytest.mark.parametrize(("pi0", "mu"), [(0.9, 1.5), (0.7, 1.0), (0.8, 2.0)])
def test_the_local_fdr_tracks_the_truth_in_the_gaussian_model(pi0, mu):
    p, _ = make_pvalues(50_000, pi0, mu, random_state=0)
    z, shift = -special.ndtri(p / 2), np.sqrt(5) * mu
    truth = pi0 / (pi0 + (1 - pi0) * np.exp(-(shift**2) / 2) * np.cosh(shift * z))
    fitted = LocalFDRController().fit(p)
    assert np.abs(fitted.adjust(p) - truth).mean() < 0.04
    assert fitted.n_rejected_ == pytest.approx((truth <= 0.2).sum(), rel=0.1)
    assert "no guarantee" in fitted.summary()


def test_the_local_fdr_lies_near_those_of_qvalue_and_fdrtool():
    r = answers_of_r("local_fdr")
    assert (LocalFDRController().adjust(r.p) - r.qvalue).abs().mean() < 0.03
    with_its_pi0 = LocalFDRController(pi0_estimator=r.fdrtool_pi0[0]).adjust(r.p)
    assert (with_its_pi0 - r.fdrtool).abs().mean() < 0.01


def test_the_local_fdr_on_hedenfalk_lies_between_fdrtool_and_qvalue(hedenfalk):
    assert 291 <= LocalFDRController().fit(hedenfalk).n_rejected_ <= 340


def test_without_effects_the_local_fdr_rejects_something_as_often_as_its_level():
    p = np.random.default_rng(0).random((200, 1000))
    assert_between(LocalFDRController(0.2, "constant").fit(p).n_rejected_ > 0, 0.2, 0.2)
