"""The test with hidden factors: its formulas, its exactness, and what it may claim."""

from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, special, stats

from skmultitest import NSEController, SelectSignificant, scores
from skmultitest.scores import _factors
from tests.selection.loops import UNEQUAL, check_answers

pytestmark = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
TWO = partial(scores.t_contrast, n_factors=2)


def with_factors(n=18, m=150, seed=0):
    rng = np.random.default_rng(seed)
    return rng.normal(size=(n, m)) + rng.normal(size=(n, 2)) @ rng.normal(size=(2, m))


def residuals(X, basis):
    return X - basis @ (basis.T @ X)


def leading(X, count):
    return np.linalg.eigh(X @ X.T)[1][:, -count:]


def smyths_prior(variances, df):
    """Return d0 and s0², by the equations of Smyth (2004), section 6.2."""
    e = np.log(variances) - special.digamma(df / 2) + np.log(df / 2)
    excess = e.var(ddof=1) - special.polygamma(1, df / 2)
    d0 = 2 * optimize.brentq(lambda half: special.polygamma(1, half) - excess, 1e-3, 1e6)
    return d0, np.exp(e.mean() + special.digamma(d0 / 2) - np.log(d0 / 2))


def by_the_rule(X, y, *covariates, moderated=False):
    """Return t, the effect and df for two factors, from the Gram matrix in full.

    The reweighted least squares runs until it settles.
    """
    basis = np.linalg.qr(np.column_stack([np.ones(len(y)), *covariates, y]))[0]
    q, df = basis[:, -1] * np.sign(basis[:, -1] @ y), len(y) - basis.shape[1] - 2
    X = residuals(X, basis[:, :-1])
    unit = X / np.linalg.norm(X, axis=0)
    V = leading(residuals(unit, basis), 2)
    variances = (residuals(X, np.c_[q, V]) ** 2).sum(axis=0) / df
    d0, s0_squared = 0, 0
    if moderated:
        d0, s0_squared = smyths_prior((residuals(X, leading(unit, 3)) ** 2).sum(axis=0) / df, df)
    s = np.sqrt((df * variances + d0 * s0_squared) / (df + d0))
    e, L, w = q @ X / s, V.T @ X / s, np.zeros(2)
    for _ in range(100):
        t = (e - w @ L) / np.sqrt(1 + w @ w)
        weighted = L * np.exp(-(t**2) / 8)
        w = np.linalg.solve(weighted @ L.T, weighted @ e)
    return (e - w @ L) / np.sqrt(1 + w @ w), (e - w @ L) * s / (q @ y), df + d0


@pytest.mark.parametrize("moderated", [False, True])
def test_it_is_the_rule_as_written(moderated):
    X, y, age = with_factors(), np.arange(18) % 2, np.sqrt(np.arange(18))
    X[:, :20] += 3 * y[:, np.newaxis]
    X *= np.linspace(1, 3, 150)
    t, effect, df = by_the_rule(X, y, age, moderated=moderated)
    table = TWO(X, y, covariates=age, moderated=moderated).to_frame()
    assert_allclose(table["t"], t, atol=1e-3)
    assert_allclose(table["effect"], effect, atol=1e-3)
    assert_allclose(table["pvalue"], 2 * stats.t.sf(np.abs(table["t"]), df))
    f_test = scores.f_moderated if moderated else scores.f_linear
    assert_allclose(f_test(X, y, covariates=age, n_factors=2)[0], table["t"] ** 2, 1e-6)


def test_a_few_eigenvectors_are_enough_where_the_others_have_one_eigenvalue():
    """The first features span 30 directions, and the identities add the same to all 69."""
    rng, y = np.random.default_rng(0), np.arange(70) % 2
    directions = rng.normal(size=(70, 30)) + y[:, np.newaxis]
    sizes = np.r_[4, 3, np.ones(28)]
    X = np.hstack([directions * sizes @ rng.normal(size=(30, 150)), *[np.eye(70)] * 5])
    t, effect, _ = by_the_rule(X, y)
    # Whatever w is, the standard errors are one multiple of s, which depends on V alone.
    ratios = TWO(X, y).to_frame()["se"] / (effect / t)
    assert_allclose(ratios, ratios[0], rtol=1e-9)


@pytest.mark.parametrize("form", ["dense", "sparse", "missing"])
@pytest.mark.parametrize("moderated", [False, True])
@pytest.mark.parametrize("scheme", ["within groups", "whole groups", "sign flips"])
def test_each_draw_repeats_the_whole_fit(scheme, moderated, form):
    X, test = with_factors(m=60), partial(TWO, moderated=moderated)
    draws = np.random.default_rng(1).random(X.shape)
    X[draws < {"dense": 0, "sparse": 0.55, "missing": 0.05}[form]] = (
        np.nan if form == "missing" else 0
    )
    y, groups, Z = {
        "within groups": (np.arange(18) % 2, np.arange(18) // 9, np.arange(18) < 9),
        "whole groups": (UNEQUAL % 2, UNEQUAL, None),
        "sign flips": (None, None, None),
    }[scheme]

    def loop(draw):
        return (test(X * draw[:, np.newaxis]) if y is None else test(X, y[draw], covariates=Z))[1]

    check_answers(test, X, y, form, groups, Z, loop, rtol=1e-4)


def test_residuals_of_other_covariates_are_permuted_through_the_whole_fit():
    X, y, age = with_factors(), np.arange(18) % 2, np.sqrt(np.arange(18))
    selector = SelectSignificant("permutation", TWO, n_permutations=199, random_state=0)
    plain = selector.fit(X + np.outer(y, 3 * (np.arange(150) < 50)), y, covariates=age).controller_
    assert 0 < plain.n_effects_ <= 50
    assert "approximate" in plain.summary()


def test_many_samples_need_no_gram_matrix(monkeypatch):
    X, y = with_factors(n=120, m=300), np.arange(120) % 2
    X[np.random.default_rng(1).random(X.shape) < 0.6] = 0
    expected = TWO(X, y)[0]
    monkeypatch.setattr(_factors, "_LARGEST_GRAM", 10)
    assert_allclose(TWO(sparse.csr_array(X), y)[0], expected, atol=0.02)


@pytest.mark.slow
def test_without_effects_the_bound_is_exact_with_19_permutations():
    rng, y, n_trials = np.random.default_rng(0), np.arange(12) < 4, 200
    controller = NSEController(0.2, 0.1, method="permutation")
    test = partial(scores.f_moderated, n_factors=2)
    selector = SelectSignificant(controller, test, n_permutations=19, random_state=rng)
    fits = (selector.fit(with_factors(12, 100, seed), y) for seed in range(n_trials))
    wrong = np.mean([fitted.controller_.n_effects_ > 0 for fitted in fits])
    assert wrong == pytest.approx(0.1, abs=3 * np.sqrt(0.09 / n_trials))


@pytest.mark.parametrize(("name", "least"), [("colon", 400), ("golub", 700)])
def test_it_counts_on_strongly_correlated_data(real_matrix, name, least):
    test = partial(scores.f_moderated, n_factors=2)
    selector = SelectSignificant("permutation", test, random_state=0).fit(*real_matrix(name))
    assert selector.controller_.n_effects_ >= least


@pytest.mark.parametrize(
    ("controller", "said", "unsaid"),
    [
        (
            "permutation",
            "of all the features have real effects. It does not follow",
            "tests with p",
        ),
        ("westfall-young", "not to follow a factor's pattern", "approximate"),
        ("bh", "It is approximate besides", "of all the features"),
    ],
)
def test_the_summary_says_which_claim_holds(controller, said, unsaid):
    selector = SelectSignificant(controller, TWO, n_permutations=39, random_state=0)
    summary = selector.fit(with_factors(), np.arange(18) % 2).summary()
    assert said in summary
    assert unsaid not in summary


@pytest.mark.parametrize(
    ("X", "y", "n_factors", "message"),
    [
        (with_factors(6), [0, 1] * 3, 4, "At most 3 factor"),
        (with_factors(m=3), [0, 1] * 9, 2, "too few features.*At most 1"),
        (with_factors(), [0, 1, 2] * 6, 1, "one degree of freedom.*t_contrast"),
        (with_factors(), [0, 1] * 9, -1, "n_factors must be"),
    ],
)
def test_too_many_factors_say_how_many_are_possible(X, y, n_factors, message):
    with pytest.raises(ValueError, match=message):
        scores.f_linear(X, y, n_factors=n_factors)


def test_of_two_optima_the_one_with_fewer_significant_features_wins():
    """At w = 0 the 40 effects stand out. Near 1 the 60 nulls do, but only just."""
    loadings = np.repeat([3.5, -3.5, 10, -10], [30, 30, 20, 20])
    e = loadings * (np.arange(100) >= 60)
    smooth = [np.exp(-((e - w * loadings) ** 2) / (1 + w**2) / 8).sum() for w in (0, 0.9)]
    assert smooth[1] > smooth[0]
    assert_allclose(_factors.best_settings(np.array([[loadings, e]])), 0, atol=1e-3)
