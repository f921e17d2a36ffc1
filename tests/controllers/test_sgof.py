"""The SGoF methods that R's reference values do not cover."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

from skmultitest import SGoFController
from skmultitest.datasets import make_pvalues
from tests.catalog import fit, notes_of
from tests.strategies import alphas, families


def beta_binomial(**params):
    return SGoFController(method="beta-binomial", **params)


def test_beta_binomial_on_hedenfalk(hedenfalk):
    counts = [beta_binomial(n_blocks=k).fit(hedenfalk).n_effects_ for k in (13, 2, None)]
    assert counts == [393, 392, 392]


def test_beta_binomial_against_scipys_likelihood():
    p = make_pvalues(2000, 0.7, 1.5, rho=0.6, block_size=100, random_state=0)[0]
    counts = (p <= 0.05).reshape(20, 100).sum(axis=1)

    def loss(x):
        theta, rho = special.expit(x)
        return -stats.betabinom.logpmf(
            counts, 100, *np.array([theta, 1 - theta]) * (1 / rho - 1)
        ).sum()

    best = optimize.minimize(loss, [-1, -3], method="Nelder-Mead", tol=1e-9).x
    steps = 1e-3 * np.eye(2)
    hessian = [
        [
            loss(best + a + b) - loss(best + a - b) - loss(best - a + b) + loss(best - a - b)
            for a in steps
        ]
        for b in steps
    ]
    low = best[0] + stats.norm.ppf(0.05) * np.sqrt(np.linalg.inv(np.divide(hessian, 4e-6))[0, 0])
    assert beta_binomial(n_blocks=20).fit(p).n_effects_ == int(2000 * (special.expit(low) - 0.05))


def test_beta_binomial_finds_nothing_in_nulls_at_a_tiny_gamma():
    p = np.random.default_rng(0).permutation(np.arange(1, 100_001) / 100_000)
    fitted = beta_binomial(gamma=1e-4, n_blocks=50).fit(p)
    assert (fitted.n_significant_, fitted.n_effects_) == (10, 0)


def test_more_blocks_than_tests_is_refused():
    with pytest.raises(ValueError, match="n_blocks=5 exceeds the 3 tests"):
        beta_binomial(n_blocks=5).fit([0.01, 0.2, 0.3])


@given(chances=st.lists(st.floats(0.001, 0.3), min_size=1, max_size=9), alpha=st.floats(0.001, 0.3))
def test_discrete_against_all_outcomes(chances, alpha):
    outcomes = np.array(list(itertools.product([0, 1], repeat=len(chances))))
    weights = np.where(outcomes, chances, 1 - np.array(chances)).prod(axis=1)
    c = min(c for c in range(10) if weights[outcomes.sum(axis=1) > c].sum() <= alpha * (1 + 1e-14))
    p = np.arange(len(chances)) / 100
    fitted = SGoFController(0.3, alpha, method="discrete").fit(p, null_probabilities=chances)
    assert fitted.n_effects_ == len(p) - c


def test_discrete_with_continuous_tests_is_binomial():
    p = make_pvalues(30_001, 0.9, 1, random_state=0)[0]
    discrete = SGoFController(method="discrete").fit(p, null_probabilities=np.full(len(p), 0.05))
    assert discrete.n_effects_ == (p <= 0.05).sum() - stats.binom.isf(0.05, len(p), 0.05)


@pytest.mark.parametrize(
    ("chances", "message"),
    [
        (None, "needs null_probabilities"),
        ([0.01], "one value for each"),
        ([0.01, 2], r"in \[0, 1\]"),
        ([0.01, np.nan], "missing"),
    ],
)
def test_bad_null_probabilities_are_refused(chances, message):
    with pytest.raises(ValueError, match=message):
        SGoFController(method="discrete").fit([0.01, 0.5], null_probabilities=chances)


def test_an_alpha_below_the_precision_of_the_discrete_tail_is_refused():
    with pytest.raises(ValueError, match="needs alpha >= 1e-10"):
        fit(SGoFController(alpha=1e-12, method="discrete"), [0.01, 0.5])


def test_an_impossible_pvalue_is_pointed_out():
    with notes_of("impossible_pvalues"):
        SGoFController(method="discrete").fit([0.01, 0.5], null_probabilities=[0, 0.01])


@pytest.mark.parametrize(("m", "gamma"), [(5, 0.05), (60, 0.05), (300, 0.1), (40, 0.5)])
@given(alpha=alphas)
@pytest.mark.slow
def test_the_bayesian_pretest_against_a_scan_of_every_count(m, gamma, alpha):
    s, rho = np.arange(m + 1), np.arange(1, 1000)[:, np.newaxis] / 1000
    odds = stats.betabinom.logpmf(
        s, m, (1 - rho) * gamma / rho, (1 - rho) * (1 - gamma) / rho
    ) - stats.binom.logpmf(s, m, gamma)
    rejects = s > s[special.expit(-odds.max(axis=0)) > alpha].max()
    bound = np.clip(np.floor(m * (stats.beta.ppf(alpha, 1 + s, 1 + m - s) - gamma) + 1), 0, s)
    X = np.where(s[1:, np.newaxis] <= s, 0, 1)
    assert (
        fit(SGoFController(gamma, alpha, method="bayesian"), X).n_effects_.tolist()
        == (bound * rejects).tolist()
    )


@pytest.mark.parametrize("method", ["binomial", "conservative"])
@given(p=families(15))
def test_adjusted_values_follow_their_definition(method, p):
    p = np.clip(p, 1e-6, 0.999)
    expected = np.ones(len(p))
    for a in np.sort(p)[::-1]:
        expected[fit(SGoFController(a, a, method=method), p).rejected_] = a
    assert SGoFController(method=method).adjust(p).tolist() == expected.tolist()
