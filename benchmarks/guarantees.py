"""Coverage and power of each NSE method, where its assumptions hold and where they do not.

Usage: python benchmarks/guarantees.py [table] [golub] [conformal] [ranks] [enumeration]
                                       [geometric] [geometric_enumeration]
"""

import os
import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

from skmultitest import (
    BHController,
    MultipleTestingWarning,
    NSEController,
    NSEGridController,
    SelectSignificant,
    StoreyPi0,
    nse_path,
)
from skmultitest.datasets import make_pvalues
from skmultitest.metrics import false_discovery_proportion

ALPHA = 0.05
GRID = np.arange(1, 101) / 1000
N_TRIALS, BATCH, N_PERMUTATIONS = 4000, 500, 99


def gaussian(rng, n_trials, *, m, pi0, mu, **correlation):
    p, is_effect = make_pvalues(m * n_trials, pi0, mu, random_state=rng, **correlation)
    return p.reshape(n_trials, m).T, is_effect.reshape(n_trials, m).T


def fisher_table(n):
    return np.array(
        [
            [stats.fisher_exact([[a, n - a], [b, n - b]]).pvalue for b in range(n + 1)]
            for a in range(n + 1)
        ]
    )


def fisher(rng, n_trials, *, m, pi0, pvalues):
    """Two groups of equal size, with rates 0.2 and 0.2, or 0.2 and 0.6 under an effect."""
    n, is_effect = len(pvalues) - 1, rng.random((m, n_trials)) >= pi0
    return pvalues[
        rng.binomial(n, 0.2, is_effect.shape), rng.binomial(n, 0.2 + 0.4 * is_effect)
    ], is_effect


def bound_and_gamma(controller, p, extra, picks):
    if picks and isinstance(controller, NSEController):
        bounds = nse_path(p, GRID, controller, **extra)["n_effects"].unstack().to_numpy()
        return bounds.max(axis=1), GRID[bounds.argmax(axis=1)]
    controller.fit(p, **extra)
    is_grid = isinstance(controller, NSEGridController)
    return controller.n_effects_, controller.best_gamma_ if is_grid else controller.gamma


def measure(controller, draw, picks):
    """Return coverage and power. Fresh draws from the complete null stand in for permutations."""
    rng, null_rng = np.random.default_rng(0), np.random.default_rng(1)
    covered, found, real = [], 0, 0
    for _ in range(N_TRIALS // BATCH):
        p, is_effect = draw(rng, BATCH)
        nulls = (draw(null_rng, BATCH, pi0=1)[0] for _ in range(N_PERMUTATIONS))
        extra = {"null_pvalues": nulls} if controller.method == "permutation" else {}
        bound, gamma = bound_and_gamma(controller, p, extra, picks)
        covered.append(bound <= (is_effect & (p <= gamma)).sum(axis=0))
        rejected = p < np.vstack([np.sort(p, axis=0), np.full(BATCH, 2)])[bound, np.arange(BATCH)]
        found, real = found + (rejected & is_effect).sum(), real + is_effect.sum()
    return np.mean(covered), found / max(real, 1)


def table():
    usual = partial(gaussian, m=1000, pi0=0.9, mu=1.5)
    scenarios = {
        "Independent": (usual, 0.05, ALPHA),
        "Few tests": (partial(gaussian, m=50, pi0=0.8, mu=2), 0.2, 0.01),
        "Fisher tests": (partial(fisher, m=1000, pi0=0.9, pvalues=fisher_table(25)), 0.05, ALPHA),
        "Correlated": (partial(usual, rho=0.5, block_size=50), 0.05, ALPHA),
        "Best γ of 100": (usual, None, ALPHA),
    }
    methods = ["asymptotic", "plugin", "exact", "simes", "permutation"]
    print("| Method |", " | ".join(scenarios), "|\n|" + "---|" * (len(scenarios) + 1))
    for is_grid, method in [(False, m) for m in methods] + [
        (True, m) for m in methods if m != "plugin"
    ]:
        cells = []
        for draw, gamma, alpha in scenarios.values():
            if is_grid:
                controller = NSEGridController(None, alpha, method=method)
            else:
                controller = NSEController(gamma or 0.05, alpha, method=method)
            coverage, power = measure(controller, draw, picks=gamma is None)
            all_null, _ = measure(controller, partial(draw, pi0=1), picks=gamma is None)
            least = 1 - alpha - 3 * np.sqrt(alpha * (1 - alpha) / N_TRIALS)
            marked = (f"**{c:.3f}**" if c < least else f"{c:.3f}" for c in (all_null, coverage))
            cells.append(f"{', '.join(marked)} ({power:.2f})")
        name = f"grid, `{method}`" if is_grid else f"`{method}`"
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


def golub():
    data = pd.read_csv(Path(os.environ["SKMULTITEST_DATA"], "golub.csv.gz"))
    X, y = data.drop(columns="class").to_numpy(), data["class"].to_numpy()
    print("\n| Method | Genes, true labels | Shuffles with any effect |\n|---|---|---|")
    for method in ("asymptotic", "exact", "simes", "permutation"):
        rng = np.random.default_rng(0)
        shuffles = [rng.permutation(y) for _ in range(2000)]
        selector = SelectSignificant(NSEController(method=method), random_state=rng)
        true, *shuffled = (
            selector.fit(X, labels).controller_.n_effects_ for labels in (y, *shuffles)
        )
        print(f"| `{method}` | {true} | {np.mean(np.array(shuffled) > 0):.1%} |", flush=True)


def conformal_pvalues(rng, n_trials, n_calibration, m, pi0):
    """Rank each score among one set of inliers' scores. An outlier's is 3 deviations higher."""
    is_effect = rng.random((m, n_trials)) >= pi0
    scores, p = rng.normal(size=is_effect.shape) + 3 * is_effect, np.empty(is_effect.shape)
    for trial in range(n_trials):
        n_below = np.searchsorted(np.sort(rng.normal(size=n_calibration)), scores[:, trial])
        p[:, trial] = (1 + n_calibration - n_below) / (1 + n_calibration)
    return p, is_effect


def conformal(m=5000):
    """How often each bound is too high, and BH's FDR: without outliers, and with 10% of them."""
    methods = ("asymptotic", "exact", "simes")
    print("\n| Calibration points |", " | ".join(methods), "| BH's FDR |\n|" + "---|" * 5)
    for n_calibration in (1000, 5000, 50_000):
        rng, errors = np.random.default_rng(0), {1: [], 0.9: []}
        for pi0, _ in product(errors, range(N_TRIALS // BATCH)):
            p, is_effect = conformal_pvalues(rng, BATCH, n_calibration, m, pi0)
            real = (is_effect & (p <= 0.05)).sum(axis=0)
            too_high = [NSEController(method=name).fit(p).n_effects_ > real for name in methods]
            fdr = false_discovery_proportion(is_effect, BHController().fit_transform(p))
            errors[pi0].append([*np.mean(too_high, axis=1), fdr])
        rates = np.mean(list(errors.values()), axis=1).T
        cells = (f"{null:.1%}, {effects:.1%}" for null, effects in rates)
        print(f"| {n_calibration:,} |", " | ".join(cells), "|", flush=True)


def ranks():
    print()
    for n_permutations in (19, 99, 999):
        print(f"All 100 bounds hold, B = {n_permutations}:", simultaneous_coverage(n_permutations))


def simultaneous_coverage(n_permutations):
    """Calibrate on each permutation's most extreme rank, and on our fixed score, side by side."""
    rng, covered = np.random.default_rng(0), {"ranks": [], "fixed score": []}
    for _ in range(2000):
        p, is_effect = make_pvalues(1000, 0.98, 3, random_state=rng)
        nulls = rng.random((n_permutations, len(p)))
        counts = np.array([np.searchsorted(np.sort(row), GRID, "right") for row in (p, *nulls)])
        real = np.searchsorted(np.sort(p[is_effect]), GRID, "right")
        most_extreme = stats.rankdata(-counts, "max", axis=0).min(axis=1)
        local_rank = np.sort(most_extreme)[int(ALPHA * len(counts))]
        covered["ranks"].append((counts[0] - np.sort(counts, axis=0)[-local_rank] <= real).all())
        ours = NSEGridController(method="permutation").fit(p, null_pvalues=nulls).path_["n_effects"]
        covered["fixed score"].append((ours <= real).all())
    return {name: float(np.mean(flags)) for name, flags in covered.items()}


def storey_grid_error(gammas, lam, alpha, most=150):
    """Return the largest chance that any bound fails, over up to `most` uniform nulls."""
    # S is a number of zeros that no limit reaches, so that the limits can be read off the bounds.
    w, S = np.arange(most + 1), int(3 * most * gammas[-1] / (1 - lam)) + 150
    X = np.vstack([np.zeros((S, most + 1)), np.where(w[1:, np.newaxis] <= w, 1, np.nan)])
    limits = (
        S
        - NSEGridController(gammas, alpha, StoreyPi0(lam))
        .fit(X)
        .path_["n_effects"]
        .unstack()
        .to_numpy()
    )
    limits = np.minimum.accumulate(limits[::-1])[::-1]  # real effects can add to W
    n, v = w[:, np.newaxis], w
    safe = 1.0 * (v <= limits[:, :1])
    for g in range(1, len(gammas)):
        safe = safe @ stats.binom.pmf(v, n, gammas[g - 1] / gammas[g]).T * (v <= limits[:, [g]])
    union = gammas[-1] + 1 - lam
    given_n = (stats.binom.pmf(v, n, gammas[-1] / union) * (1 - safe[np.maximum(n - v, 0), v])).sum(
        axis=1
    )
    return (stats.binom.pmf(v, n, union) @ given_n).max()


def enumeration():
    rng, grids = np.random.default_rng(0), [(GRID, 0.5)]
    for lam in rng.choice([0.1, 0.3, 0.5, 0.5, 0.8], 99):
        grids.append(
            (np.sort(lam * 10 ** rng.uniform(-rng.uniform(0.5, 3), 0, rng.integers(2, 9))), lam)
        )
    worst = max(storey_grid_error(*grid, a) / a for grid in grids for a in (0.001, 0.01, 0.05, 0.2))
    print(f"\nExact Storey grid, 100 grids and 4 levels: the error is at most {worst:.3f} alpha")


def geometric_path(m, alpha, method="exact"):
    """Return the geometric grid for m tests, and its limits on the nulls with pi0 = 1."""
    grid = NSEGridController("geometric", alpha, "constant", method=method)
    path = grid.fit(np.zeros(m)).path_
    return path.index.to_numpy(), m - path["n_effects"].to_numpy()


def error_of_limits(gammas, limits, m):
    """Return the chance that m uniform nulls exceed any of these limits."""
    v = np.arange(limits[-1] + 1)
    # Given v nulls at or below the present gamma, the chance that no limit so far is exceeded.
    safe = 1.0 * (v <= limits[0])
    for low, high, limit in zip(gammas, gammas[1:], limits[1:], strict=False):
        safe = stats.binom.pmf(v, v[:, np.newaxis], low / high) @ safe * (v <= limit)
    return 1 - stats.binom.pmf(v, m, gammas[-1]) @ safe


def geometric_enumeration():
    """Print the largest error over the levels, as a share of alpha, for each number of tests."""
    levels = (0.001, 0.01, 0.05, 0.2)
    print("\n| m | `exact`, Storey's π0 | `asymptotic`, π0 = 1 |\n|---|---|---|")
    for m in (1, 2, 5, 10, 20, 50, 100, 200):
        storey = [storey_grid_error(geometric_path(m, a)[0], 0.5, a, most=m) / a for a in levels]
        normal = [error_of_limits(*geometric_path(m, a, "asymptotic"), m) / a for a in levels]
        print(f"| {m:,} | {max(storey):.3f} | {max(normal):.3f} |", flush=True)


def geometric(m=2000, n_trials=2000):
    """Print how often all the bounds of a grid hold, and the mean number of real effects found."""
    signals = {"None": (1, 0), "5 strong": (0.9975, 2.5), "40 moderate": (0.98, 1.5)}
    signals["400 weak"] = (0.8, 0.7)
    controllers = {
        "NSE": NSEController(),
        "BH": BHController(),
        "Default grid": NSEGridController(),
    }
    for method in ("exact", "asymptotic", "simes", "permutation"):
        controllers[f"Geometric, `{method}`"] = NSEGridController("geometric", method=method)
    print("\n| Procedure |", " | ".join(signals), "|\n|" + "---|" * (len(signals) + 1))
    for name, controller in controllers.items():
        cells = []
        for pi0, mu in signals.values():
            rng, null_rng = np.random.default_rng(0), np.random.default_rng(1)
            holds, n_found = [], []
            for _ in range(n_trials // BATCH):
                p, is_effect = gaussian(rng, BATCH, m=m, pi0=pi0, mu=mu)
                extra = {}
                if getattr(controller, "method", None) == "permutation":
                    extra["null_pvalues"] = (
                        null_rng.random(p.shape) for _ in range(N_PERMUTATIONS)
                    )
                controller.fit(p, **extra)
                n_found.append((controller.rejected_ & is_effect).sum(axis=0))
                if isinstance(controller, NSEGridController):
                    bounds = controller.path_["n_effects"].unstack()
                    real = [(is_effect & (p <= gamma)).sum(axis=0) for gamma in bounds.columns]
                    holds.append((real >= bounds.to_numpy().T).all(axis=0))
            coverage = f"{np.mean(holds):.3f} " if holds else ""
            cells.append(f"{coverage}({np.mean(n_found):.1f})")
        print(f"| {name} |", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    every_part = (table, golub, conformal, ranks, enumeration, geometric, geometric_enumeration)
    parts = {part.__name__: part for part in every_part}
    for name in sys.argv[1:] or parts:
        parts[name]()
