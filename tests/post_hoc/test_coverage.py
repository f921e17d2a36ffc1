"""All the bounds hold together. One is too high just when that of the nulls is above 0."""

import itertools

import numpy as np
import pytest
from scipy import special, stats

from skmultitest import PostHocController, SelectSignificant

pytestmark = pytest.mark.slow

ALPHA = 0.1
# The number of effects among 60 tests, and their mean z.
SCENARIOS = {"none": (0, 0.0), "few strong": (3, 5.0), "many weak": (36, 2.0)}
each_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


def draw(rng, n_trials, scenario=(0, 0.0), rho=0.0):
    """Return two-sided p-values with a column for each trial, correlated in blocks of 10."""
    n_effects, shift = scenario
    shared = np.repeat(rng.standard_normal((6, n_trials)), 10, axis=0)
    z = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.standard_normal((60, n_trials))
    is_null = np.arange(60) % 20 >= n_effects // 3
    return 2 * stats.norm.sf(np.abs(z + shift * ~is_null[:, np.newaxis])), is_null


def assert_fails_with_chance(bounds_of_nulls, least=0.0):
    failures, n = np.count_nonzero(bounds_of_nulls), len(bounds_of_nulls)
    assert stats.binom.ppf(0.001, n, least) <= failures <= stats.binom.isf(0.001, n, ALPHA)


@pytest.mark.parametrize("method", ["simes", "exact", "permutation"])
def test_the_nulls_bound_is_0_just_when_every_subsets_bound_holds(method):
    rng, outcomes = np.random.default_rng(0), set()
    masks = np.array(list(itertools.product([False, True], repeat=6)))
    is_null = np.arange(6) >= 2
    for power in np.linspace(0.5, 4, 12):
        nulls = {"null_pvalues": rng.random((19, 6))} if method == "permutation" else {}
        post = PostHocController(0.3, method=method).fit(rng.random(6) ** power, **nulls)
        bounds = post.count_effects(dict(enumerate(masks)))["n_effects"]
        all_hold = (bounds <= (masks & ~is_null).sum(axis=1)).all()
        assert all_hold == (post.count_effects(is_null) == 0)
        outcomes.add(all_hold)
    assert outcomes == {False, True}


@each_scenario
@pytest.mark.parametrize(("method", "rho"), [("simes", 0), ("simes", 0.6), ("exact", 0)])
@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_bounds_from_pvalues_hold_together(method, rho, scenario):
    p, is_null = draw(np.random.default_rng(0), 1500, scenario, rho)
    post = PostHocController(ALPHA, method=method).fit(p)
    assert_fails_with_chance(post.count_effects(is_null), ALPHA / 2 * is_null.mean())
    assert post.n_effects_.mean() >= scenario[0] / 10


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_the_exact_bounds_do_not_survive_correlation():
    p, is_null = draw(np.random.default_rng(0), 1000, rho=0.8)
    bounds = PostHocController(ALPHA, method="exact").fit(p).count_effects(is_null)
    assert np.mean(bounds > 0) > 1.5 * ALPHA


@each_scenario
@pytest.mark.parametrize(("n_permutations", "n_trials"), [(19, 1000), (99, 400), (999, 100)])
@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_permutation_bounds_hold_together(scenario, n_permutations, n_trials):
    """Flip signs in a z test. The effects stay in the permuted data, as they do in practice."""
    rng, (n_effects, shift), n = np.random.default_rng(0), scenario, 16
    is_null = np.arange(60) >= n_effects
    X = 0.7 * rng.standard_normal((n_trials, n, 1)) + 0.7 * rng.standard_normal((n_trials, n, 60))
    X[..., ~is_null] += shift / np.sqrt(n)
    signs = rng.choice([-1.0, 1.0], (n_trials, 1 + n_permutations, n))
    signs[:, 0] = 1
    p, *permuted = np.moveaxis(2 * special.ndtr(-np.abs(signs @ X) / np.sqrt(n)), 0, -1)
    post = PostHocController(ALPHA, method="permutation").fit(p, null_pvalues=permuted)
    assert_fails_with_chance(post.count_effects(is_null), 0 if n_effects else 0.9 * ALPHA)
    assert post.n_effects_.mean() >= n_effects / 10


@pytest.mark.parametrize("share", [0, 0.05])
def test_the_bounds_hold_together_on_shuffled_genes(golub, share):
    X, y = golub[0].to_numpy()[:, ::3], (golub[1] == golub[1].iloc[0]).to_numpy()
    rng, bounds = np.random.default_rng(0), []
    post = PostHocController(ALPHA, method="permutation")
    for seed in range(80):
        labels, is_effect = rng.permutation(y), rng.random(X.shape[1]) < share
        planted = X + np.outer(labels, 2 * X.std(axis=0) * is_effect)
        selector = SelectSignificant(post, min_features=1, n_permutations=39, random_state=seed)
        fits = selector.fit(planted, labels).controller_, PostHocController(ALPHA)
        fits[1].fit(selector.pvalues_)
        bounds.append([fit.count_effects(~is_effect) for fit in fits])
        assert fits[1].count_effects(is_effect) >= is_effect.sum() / 2
    for of_method in np.transpose(bounds):
        assert_fails_with_chance(of_method)
