"""Bounds that hold along a whole grid of gammas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from skmultitest import NSEController, NSEGridController, nse_path, simulate
from skmultitest._rules import calibration
from skmultitest._rules.bounds import Binomial, NegativeBinomial
from skmultitest._rules.nse import Moments
from skmultitest.datasets import make_pvalues
from tests.catalog import extra_input, fit

P = make_pvalues(1000, 0.8, 1.0, random_state=0)[0]
METHODS = ["exact", "asymptotic", "simes", "permutation"]
DEFAULT_GRID = np.arange(1, 101) / 1000


@pytest.mark.parametrize("method", METHODS)
def test_it_picks_the_least_gamma_with_the_largest_simultaneous_bound(method):
    fitted = fit(NSEGridController(method=method), P)
    path = fitted.path_
    assert_array_equal(path.index, DEFAULT_GRID)
    assert (fitted.best_gamma_, fitted.n_effects_) == (
        path["n_effects"].idxmax(),
        path["n_effects"].max(),
    )
    single = NSEController(method=method)
    pointwise = nse_path(P, DEFAULT_GRID, single, **extra_input(single, P))["n_effects"]
    assert_array_equal(path["n_effects_pointwise"], pointwise)
    assert (path["n_effects"] <= pointwise).all()
    assert (path["n_effects"] < pointwise).any() == (method != "simes")
    calibration._exact_level.cache_clear()
    pd.testing.assert_frame_equal(fit(NSEGridController(method=method), P).path_, path)


@pytest.mark.parametrize("method", METHODS)
def test_a_grid_of_one_is_the_plain_rule(method):
    assert (
        fit(NSEGridController([0.05], method=method), P).n_effects_
        == fit(NSEController(method=method), P).n_effects_
    )


def test_several_families_stack_their_paths():
    frame = pd.DataFrame({"a": P, "b": P**1.2})
    pd.testing.assert_frame_equal(
        NSEGridController().fit(frame).path_.loc["b"], NSEGridController().fit(frame["b"]).path_
    )


def stays_below(limits, gammas, most):
    """For v = 0 ... most nulls below the last gamma, the chance that no count exceeds its limit."""
    v = np.arange(most + 1)
    chance = 1.0 * (v <= limits[0])
    for low, high, limit in zip(gammas, gammas[1:], limits[1:], strict=False):
        chance = stats.binom.pmf(v, v[:, np.newaxis], low / high) @ chance * (v <= limit)
    return chance


@pytest.mark.parametrize("kind", [Binomial, NegativeBinomial])
@pytest.mark.parametrize("size", [1, 30, 500])
def test_the_exact_level_is_the_largest_valid_one_by_binomial_thinning(kind, size):
    gammas = DEFAULT_GRID[4::5]
    chances = gammas if kind is Binomial else gammas / (gammas + 0.5)
    law = stats.binom(size, chances) if kind is Binomial else stats.nbinom(size, 1 - chances)

    def error(level):
        limits = law.isf(level)
        totals = np.arange(int(limits[-1]) + 1)
        return 1 - law.pmf(totals[:, np.newaxis])[:, -1] @ stays_below(limits, gammas, totals[-1])

    level = calibration.exact_level(kind(np.zeros(len(gammas)), size, chances), 0.047)
    target = 0.047 * (1 if kind is Binomial else 0.8)
    assert error(level) <= target
    assert level == 0.047 or error(level * 1.012) > target


@pytest.mark.parametrize("alpha", [0.01, 0.05])
@pytest.mark.parametrize(
    "gammas",
    [DEFAULT_GRID[9::10], [0.01, 0.05], [0.001, 0.01, 0.1], [0.1, 0.5]],
    ids=["ten", "two", "decades", "wide"],
)
@pytest.mark.slow
def test_the_storey_grid_errs_at_most_alpha_by_enumeration(gammas, alpha):
    most, S = 120, 400
    w = np.arange(most + 1)
    X = np.vstack(
        [
            np.linspace(0, 1e-4, S)[:, np.newaxis] + 0 * w,
            np.where(w[1:, np.newaxis] <= w, 1, np.nan),
        ]
    )
    limits = S - fit(NSEGridController(gammas, alpha), X).path_["n_effects"].unstack().to_numpy()
    # Real effects can add to W, so take the least limits that this or any larger W gives.
    limits = np.minimum.accumulate(limits[::-1])[::-1]
    safe = np.array([stays_below(row, gammas, most) for row in limits])
    n, v = np.ogrid[: most + 1, : most + 1]
    chance = stats.binom.pmf(v, n, gammas[-1] / (gammas[-1] + 0.5))
    error = (chance * (1 - safe[np.maximum(n - v, 0), v])).sum(axis=1)
    assert alpha / 2 < error.max() <= alpha


@pytest.mark.parametrize("pi0_rule", ["constant", "storey", "dalmasso"])
def test_the_gaussian_level_against_a_simulated_limit(pi0_rule):
    g = DEFAULT_GRID[1::2]
    mean_h2, H = {
        "constant": (1, g),
        "storey": (2, 0 * g),
        "dalmasso": (2, (1 - g) * np.log1p(-g) + g),
    }[pi0_rule]
    covariance = np.minimum.outer(g, g) + mean_h2 * np.outer(g, g) - np.outer(g, H) - np.outer(H, g)
    draws = np.random.default_rng(0).multivariate_normal(0 * g, covariance, 200_000)
    level = calibration.gaussian_level(g, Moments(np.float64(1), mean_h2, H), 0.05)
    error = (draws / np.sqrt(np.diag(covariance)) > stats.norm.isf(level)).any(axis=1).mean()
    assert 0.047 < error < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200_000)


def test_a_very_large_family_reaches_the_gaussian_level():
    gammas = DEFAULT_GRID[4::5]
    limit = calibration.gaussian_level(gammas, Moments(np.float64(1), 1, gammas), 0.05)
    level = calibration.exact_level(Binomial(np.zeros(20), 10**8, gammas), 0.05)
    assert level == pytest.approx(limit, rel=0.03)


GRIDS = {
    "exact": NSEGridController(),
    "binomial": NSEGridController(pi0_estimator="constant"),
    "asymptotic": NSEGridController(method="asymptotic"),
    "simes": NSEGridController(method="simes"),
}


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize(
    ("m", "pi0", "mu"), [(1000, 1, 0), (1000, 0.9, 1), (1000, 0.8, 2), (100, 1, 0), (20, 0.5, 2)]
)
@pytest.mark.slow
def test_coverage_survives_the_pick(m, pi0, mu):
    table = simulate(GRIDS, m=m, pi0=pi0, mu=mu, n_trials=3000, random_state=0)
    assert (table["coverage"] >= 0.95 - 3 * table["coverage_se"]).all()
    if (m, pi0) == (1000, 1):
        assert (table["coverage"] <= 0.975).all()
    if (m, pi0) == (1000, 0.9):
        assert table.loc["exact", "power"] > 0.3


@pytest.mark.parametrize(("pi0", "rho"), [(1, 0), (0.9, 0), (0.9, 0.5)])
def test_the_permutation_bounds_all_hold_with_few_permutations(pi0, rho):
    def draw(share, seed):
        p, is_effect = make_pvalues(200 * 2000, share, 3, rho=rho, block_size=20, random_state=seed)
        return p.reshape(2000, 200).T, is_effect.reshape(2000, 200).T

    p, is_effect = draw(pi0, 0)
    gammas = DEFAULT_GRID[4::5]
    fitted = NSEGridController(gammas, method="permutation").fit(
        p, null_pvalues=(draw(1, b)[0] for b in range(1, 20))
    )
    real = np.array([(is_effect & (p <= gamma)).sum(axis=0) for gamma in gammas]).T
    covered = (fitted.path_["n_effects"].unstack().to_numpy() <= real).all(axis=1).mean()
    assert 0.95 - 3 * np.sqrt(0.05 * 0.95 / 2000) <= covered < 0.99


def geometric(**parameters):
    return NSEGridController("geometric", **parameters)


@pytest.mark.parametrize(("m", "alpha"), [(1, 0.5), (80, 0.05), (1000, 0.001)])
def test_the_geometric_grid_falls_from_a_fifth_to_below_alpha_over_100_m(m, alpha):
    gammas = fit(geometric(alpha=alpha), P[:m]).path_.index.to_numpy()
    assert gammas[-1] == 0.2
    assert gammas[0] <= alpha / (100 * m) < gammas[1]
    assert gammas[2:] / gammas[:-2] == pytest.approx(2)


@pytest.mark.parametrize("method", METHODS)
def test_the_geometric_grid_sees_five_strong_effects_that_the_default_one_misses(method):
    p = np.r_[np.full(5, 1e-30) * np.arange(1, 6), np.linspace(0.001, 1, 1995)]
    if method != "simes":  # which looks at every p-value, whatever the grid
        assert fit(NSEGridController(method=method), p).n_effects_ == 0
    fitted = fit(geometric(method=method), p)
    # The normal law puts some chance on one null at any gamma, so that rule allows for one.
    assert fitted.n_effects_ == fitted.n_rejected_ == (4 if method == "asymptotic" else 5)


@pytest.mark.parametrize("method", METHODS)
def test_families_of_unequal_size_each_get_their_own_geometric_grid(method):
    frame = pd.DataFrame({"long": P, "short": np.where(np.arange(1000) < 60, P**2, np.nan)})
    together = fit(geometric(method=method), frame)
    for number, name in enumerate(frame):
        alone = fit(geometric(method=method), frame[name].dropna())
        pd.testing.assert_frame_equal(together.path_.loc[name], alone.path_)
        assert together.best_gamma_[number] == alone.best_gamma_
        assert together.n_effects_[number] == alone.n_effects_ > 0


@pytest.mark.parametrize("method", METHODS)
def test_the_geometric_grid_of_a_partial_list_is_that_of_all_the_tests(method):
    cautious = geometric(method=method, pi0_estimator="constant")
    listed = fit(cautious, P[P <= 0.2], n_tests=len(P))
    if method == "simes":  # which gains from the p-values above the last gamma
        assert_array_equal(listed.path_.index, fit(cautious, P).path_.index)
    else:
        pd.testing.assert_frame_equal(listed.path_, fit(cautious, P).path_)


@pytest.mark.parametrize("method", ["exact", "asymptotic"])
@pytest.mark.parametrize("alpha", [0.0001, 0.05])
def test_the_geometric_grid_with_a_known_pi0_errs_at_most_alpha_by_enumeration(method, alpha):
    m = 300
    path = fit(geometric(alpha=alpha, pi0_estimator=1, method=method), np.zeros(m)).path_
    limits, gammas = m - path["n_effects"].to_numpy(), path.index.to_numpy()
    totals = stats.binom.pmf(np.arange(limits[-1] + 1), m, gammas[-1])
    error = 1 - totals @ stays_below(limits, gammas, limits[-1])
    # The asymptotic rule takes the more cautious of two limits, so it spends less of alpha.
    assert alpha * (0.8 if method == "exact" else 0.1) < error <= alpha


def test_an_unknown_name_for_the_grid_is_refused():
    with pytest.raises(ValueError, match="None, 'geometric', or a list"):
        NSEGridController("logarithmic").fit(P)
