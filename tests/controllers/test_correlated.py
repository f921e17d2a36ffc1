"""The correlated rule: against its own integral, in its model, and on real data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from sklearn.feature_selection import f_classif

from skmultitest import (
    BHController,
    NSEController,
    nse_path,
    nse_sensitivity,
    rms_correlation,
    simulate,
)
from skmultitest._rules.correlated import OneFactor, margin
from skmultitest.datasets import make_pvalues
from tests.catalog import notes_of

P = make_pvalues(3000, 0.7, 1.5, random_state=0)[0]


def correlated(correlation, gamma=0.05, alpha=0.05):
    return NSEController(gamma, alpha, method="correlated", correlation=correlation)


@pytest.mark.parametrize("m", [7, 3000, 10**7])
@pytest.mark.parametrize(("gamma", "r"), [(0.05, 0.002), (0.05, 0.17), (0.001, 0.3), (0.3, 0.6)])
def test_the_tail_is_the_binomial_mixed_over_the_factor(m, gamma, r):
    z, w = stats.norm.isf(gamma / 2), np.linspace(0, 9, 90_001)
    rho = np.minimum(margin(gamma) * r, (w / z) ** 2)
    given_w = stats.norm(np.sqrt(rho) * w, np.sqrt(1 - rho))
    chances = np.maximum(given_w.sf(z) + given_w.cdf(-z), gamma)
    counts = np.unique((m * chances[[0, 15_000, 20_000, 30_000]]).astype(int))
    expected = [
        integrate.trapezoid(2 * stats.norm.pdf(w) * stats.binom.sf(v, m, chances), w)
        for v in counts
    ]
    assert_allclose(OneFactor(m, m, gamma, r).tail(counts), expected, rtol=1e-3)


def test_without_correlation_it_is_the_exact_rule_with_pi0_one():
    exact = NSEController(pi0_estimator="constant", method="exact")
    assert correlated(0).fit(P).n_effects_ == (P <= 0.05).sum() - stats.binom.ppf(0.95, 3000, 0.05)
    assert_array_equal(correlated(0).adjust(P), exact.adjust(P))
    assert_allclose(correlated(1e-12).adjust(P), exact.adjust(P), atol=1e-8)


@pytest.mark.parametrize(("gamma", "alpha"), [(0.05, 0.05), (0.001, 0.1), (0.01, 0.01), (0.3, 0.2)])
@pytest.mark.slow
def test_overstating_the_correlation_never_raises_the_bound(gamma, alpha):
    table = nse_sensitivity(P, np.linspace(0, 1, 41), gamma=gamma, alpha=alpha)
    assert table["n_effects"].is_monotonic_decreasing
    assert table["n_effects"].iloc[0] > table["n_effects"].iloc[-1]


def test_the_path_equals_separate_fits():
    path = nse_path(np.c_[P, P**2], [0.01, 0.05], correlated(0.1))["n_effects"]
    for (column, gamma), bound in path.items():
        assert bound == correlated(0.1, gamma).fit(P ** (column + 1)).n_effects_


@pytest.mark.parametrize("model", [{"rho": 0.2}, {"rho": 0.8, "block_size": 20}], ids=str)
def test_it_covers_in_simulation_with_the_models_own_correlation(model):
    methods = {"correlated": correlated(None), "default": NSEController()}
    table = simulate(methods, m=400, pi0=1, mu=0, n_trials=3000, random_state=0, **model)
    assert 0.95 <= table.loc["correlated", "coverage"] < 0.99
    assert table.loc["default", "coverage"] < 0.85
    assert methods["correlated"].correlation is None


def test_the_summary_says_what_it_rests_on():
    fitted = correlated(0.17).fit(P)
    assert fitted.correlation_ == 0.17
    for words in ("two-sided", "at most 0.17", "not proved", "checked on real data"):
        assert words in fitted.summary()
    assert "nse_sensitivity" not in fitted.summary() + BHController().fit(P).summary()
    fitted.set_params(method="exact", correlation=None).fit(P)
    assert "method='correlated'" in fitted.summary()
    assert not hasattr(fitted, "correlation_")


def test_a_correlation_is_neither_assumed_nor_ignored():
    with pytest.raises(ValueError, match=r"rms_correlation.*nse_sensitivity"):
        correlated(None).fit(P)
    with pytest.raises(ValueError, match="only by method='correlated'"):
        NSEController(correlation=0.1).fit(P)
    with notes_of("unchecked_gamma"):
        correlated(0.1, gamma=1e-5).fit(P)


def test_it_finds_more_than_bh_on_golub_and_hedenfalk(golub, hedenfalk):
    assert correlated(rms_correlation(golub[0])).fit(f_classif(*golub)[1]).n_effects_ > 681
    assert 230 <= correlated(0.17).fit(hedenfalk).n_effects_ <= 274  # 274 has no margin


@pytest.mark.parametrize("name", ["golub", "leukaemia_all", "bottomly_logcpm", "snps"])
def test_it_covers_on_shuffles_of_real_data(name, data_file):
    table = pd.read_csv(data_file(f"{name}.csv.gz"), nrows=80)
    table = table.drop(columns=["class", "strain", "batch"], errors="ignore").iloc[:, :3000]
    X = table.fillna(table.mean()).loc[:, table.std() > 0].to_numpy()
    n, n_shuffles, r = len(X), 1000, rms_correlation(X)
    labels = np.random.default_rng(0).permuted(np.tile(np.arange(n) % 2, (n_shuffles, 1)), axis=1)
    explained = (stats.zscore(labels, axis=1) @ stats.zscore(X) / n) ** 2
    for gamma in (0.01, 0.05):
        # Only the count at gamma matters to these rules.
        is_small = explained >= stats.beta.isf(gamma, 0.5, (n - 2) / 2)
        p = np.where(is_small, 0, 1.0).T
        assert (NSEController(gamma, 0.05, 1, method="exact").fit(p).n_effects_ > 0).mean() > 0.1
        for alpha in (0.01, 0.05):
            wrong = (correlated(r, gamma, alpha).fit(p).n_effects_ > 0).mean()
            assert wrong <= alpha + 2 * np.sqrt(alpha * (1 - alpha) / n_shuffles)
        assert wrong > 0.01


@pytest.mark.parametrize("method", ["asymptotic", "exact"])
def test_a_list_that_stops_below_gamma_is_pointed_out(method):
    top = P[P <= 0.001]
    with notes_of("below_gamma"):
        fitted = NSEController(method=method).fit(top, n_tests=3000)
    assert f"of the {len(top)} listed tests" in fitted.summary()
    assert "listed" not in NSEController().fit(P[P <= 0.05], n_tests=3000).summary()


def test_the_path_and_the_adjusted_values_of_such_a_list_point_it_out_too():
    top = P[P <= 0.001]
    with notes_of("below_gamma"):
        nse_path(top, [0.001, 0.05], n_tests=3000)
    with notes_of("below_gamma"):
        NSEController().adjust(top, n_tests=3000)
