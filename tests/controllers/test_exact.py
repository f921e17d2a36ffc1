"""The exact rules, by enumeration."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skmultitest import (
    NSEController,
    SGoFController,
    StoreyPi0,
    nse_path,
    simulate,
)
from tests.catalog import fit, notes_of

MOST_NULLS = 400


def allowed_nulls(gamma, alpha, lam):
    """Read c(w) off real fits: column w has w p-values above lam, and plenty below gamma."""
    w, S = np.arange(MOST_NULLS + 1), 600
    X = np.vstack(
        [
            np.linspace(0, gamma, S)[:, np.newaxis] + 0 * w,
            np.where(w[1:, np.newaxis] <= w, 1, np.nan),
        ]
    )
    return S - fit(NSEController(gamma, alpha, StoreyPi0(lam), method="exact"), X).n_effects_


@pytest.mark.parametrize(
    ("gamma", "lam"), [(0.001, 0.5), (0.01, 0.5), (0.05, 0.5), (0.2, 0.5), (0.5, 0.5), (0.05, 0.8)]
)
@pytest.mark.parametrize("alpha", [0.01, 0.05, 0.2])
def test_the_storey_rule_errs_at_most_alpha_for_up_to_400_nulls(gamma, lam, alpha):
    c, q = allowed_nulls(gamma, alpha, lam), gamma / (gamma + 1 - lam)
    assert_array_equal(c, stats.nbinom.isf(alpha, np.arange(MOST_NULLS + 1) + 1, 1 - q))
    # Of the nulls, n fall below gamma or above lam, and v of those below gamma.
    n, v = np.ogrid[: MOST_NULLS + 1, : MOST_NULLS + 1]
    error_given_n = (stats.binom.pmf(v, n, q) * (v > c[np.maximum(n - v, 0)])).sum(axis=1)
    error = stats.binom.pmf(v, n, gamma + 1 - lam) @ error_given_n
    assert alpha / 3 < error.max() <= error_given_n.max() <= alpha


@pytest.mark.parametrize("pi0", [1.0, 0.8])
@pytest.mark.parametrize(("gamma", "alpha"), [(0.05, 0.05), (0.01, 0.01), (0.2, 0.05)])
def test_the_binomial_rule_uses_the_least_valid_quantile(pi0, gamma, alpha):
    m = np.arange(1, MOST_NULLS + 1)
    X = np.where(m[:, np.newaxis] <= m, m[:, np.newaxis] * 1e-9, np.nan)
    c = m - fit(NSEController(gamma, alpha, pi0, method="exact"), X).n_effects_
    assert (stats.binom.sf(c, m, gamma * pi0) <= alpha * (1 + 1e-13)).all()
    assert (stats.binom.sf(c - 1, m, gamma * pi0) > alpha).all()


def test_one_test_at_gamma_equal_to_alpha_is_an_ordinary_test():
    assert SGoFController().fit([0.05]).n_rejected_ == 1


def test_the_storey_rule_keeps_its_formula_when_no_pvalue_is_above_lambda():
    with notes_of("no_pi0"):
        fitted = NSEController(method="exact").fit(np.linspace(0.001, 0.05, 50))
    assert fitted.n_effects_ == 50 - stats.nbinom.isf(0.05, 1, 1 - 0.05 / 0.55)
    assert "the list is complete" in fitted.summary()


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_a_huge_n_tests_needs_no_memory():
    path = nse_path(np.full(2000, 1e-12), [1e-9], NSEController(method="exact"), n_tests=10**12)
    assert path["n_effects"].item() == 2000 - stats.binom.isf(0.05, 10**12, 1e-9)


@pytest.mark.parametrize("pi0", [0.9, 0.8])
@pytest.mark.parametrize("mu", [1, 1.5, 2])
def test_exactness_costs_no_power_in_the_scenarios_of_table_1(pi0, mu):
    rules = {"paper": NSEController(), "exact": NSEController(method="exact")}
    power = simulate(rules, m=1000, pi0=pi0, mu=mu, n_trials=1000, random_state=0)["power"]
    assert power["exact"] == pytest.approx(power["paper"], abs=0.005)
