"""The count with hidden factors: what it finds, how often it covers, and what it costs.

Usage: python benchmarks/factors.py counts | decoys | figure | speed | coverage [TRIALS [DATA ...]]
"""

import sys
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
from measuring import best_times, header, peak_bytes, report
from real_data import MATRICES, matrix
from scipy import stats

from skmultitest import MultipleTestingWarning, NSEController, SelectSignificant, scores

PERMUTATION = NSEController(method="permutation")
# In standard errors of the difference.
SIZES = {"weak": 2, "strong": 10}


def fitted(X, y, n_factors=2, test=scores.f_moderated, **options):
    score_func = partial(test, n_factors=n_factors)
    return SelectSignificant(PERMUTATION, score_func, **options).fit(X, y)


def counts():
    print("| Data | BH | Correlated rule | No factors | 1 factor | 2 | 4 |\n" + "|---" * 7 + "|")
    for name in MATRICES:
        X, y = matrix(name)
        bh, correlated = (
            SelectSignificant(c, scores.f_moderated).fit(X, y).get_support().sum()
            for c in ("bh", "correlated")
        )
        medians = (
            np.median([fitted(X, y, K, random_state=s).controller_.n_effects_ for s in range(3)])
            for K in (0, 1, 2, 4)
        )
        print(f"| {name} |", " | ".join(f"{n:,.0f}" for n in (bh, correlated, *medians)), "|")


def planted(X, y, share, size, where, rng):
    """Add effects to some genes: at random, around one gene, or just as the first factor would."""
    (n, m), spreads = X.shape, X.std(axis=0)
    unit = (X - X.mean(axis=0)) / np.where(spreads > 0, spreads, 1)
    if where == "random":
        pattern = rng.normal(size=m)
    elif where == "gene":
        pattern = unit[:, rng.integers(m)] @ unit
    else:
        pattern = np.linalg.eigh(unit @ unit.T)[1][:, -1] @ unit
    genes = np.argsort(-np.abs(pattern))[: round(share * m)]
    shape = pattern / np.abs(pattern).max() if where == "factor" else np.sign(pattern)
    X = X.copy()
    step = size * np.sqrt(1 / y.sum() + 1 / (n - y.sum()))
    X[:, genes] += np.outer(y, step * shape[genes] * spreads[genes])
    return X, genes


def cells(name, y):
    """Yield the two classes' sizes, the share of effects, their size and their place."""
    own = tuple(y.value_counts())
    yield own, 0, "weak", "random"
    yield from product([own], (0.02, 0.1, 0.4), SIZES, ("random", "gene"))
    yield from product([(5, 5)], (0.1, 0.4), ["strong"], ["gene"])
    if name in ("Golub", "Colon"):
        yield from product([own], (0.1, 0.4), ["strong"], ["factor"])
        yield (5, 5), 0, "weak", "random"
        yield from product([(30, 5)], (0.02, 0.4), ["strong"], ["gene"])


def coverage(n_trials=1000, *names):
    print(
        "| Data | Samples | Effects | N ≤ all effects | N ≤ effects with p ≤ γ | Mean N / effects |"
    )
    for name in names or MATRICES:
        whole, classes = matrix(name)
        whole = whole.to_numpy()
        for sizes, share, size, where in cells(name, classes):
            rng, y, found = np.random.default_rng(0), np.arange(sum(sizes)) < sizes[1], []
            for _ in range(int(n_trials)):
                rows = rng.permutation(len(whole))[: len(y)]
                X, genes = planted(whole[rows], y, share, SIZES[size], where, rng)
                selector = fitted(X, y, n_permutations=19, random_state=rng)
                N, among = selector.controller_.n_effects_, np.sum(selector.pvalues_[genes] <= 0.05)
                found.append((len(genes) >= N, among >= N, N / max(len(genes), 1)))
            effects = f"{share:.0%}, {size}, {where}" if share else "none"
            figures = " | ".join(f"{value:.3f}" for value in np.mean(found, axis=0))
            print(f"| {name} | {sizes[0]} + {sizes[1]} | {effects} | {figures} |", flush=True)


def decoys(n_trials=400, m=500):
    """Give the search a false optimum: effects that are just what a very strong factor would do."""
    print("| Samples | Factors in the data | Effects | N ≤ all effects | N ≤ effects with p ≤ γ |")
    for n, n_factors, share in product((10, 30), (1, 4), (0.05, 0.2, 0.45)):
        rng, y, found = np.random.default_rng(0), np.arange(n) % 2, []
        is_effect = np.arange(m) < share * m
        for _ in range(n_trials):
            loadings = rng.normal(0, 3, (n_factors, m))
            X = rng.normal(size=(n, m)) + rng.normal(size=(n, n_factors)) @ loadings
            X += np.outer(y, rng.uniform(0.5, 2) * is_effect * loadings[0])
            selector = fitted(X, y, n_permutations=19, random_state=rng)
            N = selector.controller_.n_effects_
            found.append(
                np.array([is_effect.sum(), np.sum(selector.pvalues_[is_effect] <= 0.05)]) >= N
            )
        figures = " | ".join(f"{value:.3f}" for value in np.mean(found, axis=0))
        print(f"| {n} | {n_factors} | {share:.0%} | {figures} |", flush=True)


def speed():
    header()
    rng, y = np.random.default_rng(0), np.arange(500) % 2
    X = rng.normal(size=(500, 50_000)) + rng.normal(size=(500, 3)) @ rng.normal(size=(3, 50_000))
    for test in (scores.f_linear, scores.f_moderated):
        jobs = [partial(fitted, X, y, K, test, random_state=0) for K in (0, 2)]
        plain, with_factors = best_times(*jobs, repeats=2)
        job = f"999 permutations of {test.__name__} with 2 factors"
        report(f"{job}, against none", with_factors / plain, "times", most=8)
        report(f"{job}, extra memory", peak_bytes(jobs[1]) / X.nbytes, "of X", most=1)


def figure():
    """One simulated study, in which a factor happens to line up with y."""
    from matplotlib import pyplot

    rng, y, m = np.random.default_rng(0), np.arange(40) % 2, 1500
    # Its correlation with y is 0.25, as chance gives in one study of eight.
    factor = np.repeat(stats.zscore(rng.normal(size=20)), 2) * 0.968 + 0.25 * (2 * y - 1)
    loadings = rng.normal(0, 1.2, m)
    is_effect = np.arange(m) < 200
    X = rng.normal(size=(40, m)) + np.outer(factor, loadings)
    X += np.outer(y, is_effect * rng.choice([-1.1, 1.1], m))
    _, axes = pyplot.subplots(1, 2, figsize=(8.6, 3.7), sharey=True, layout="constrained")
    for ax, K, title in zip(axes, (0, 1), ("Without factors", "With n_factors=1"), strict=True):
        table = scores.t_contrast(X, y, n_factors=K).to_frame()
        for part, colour, label in (
            (~is_effect, "#999999", "no effect"),
            (is_effect, "#D55E00", "real effect"),
        ):
            ax.scatter(loadings[part], table["t"][part], 7, colour, linewidths=0, label=label)
        for sign in (-1, 1):
            ax.axhline(2.03 * sign, color="black", linestyle="--", linewidth=0.8)
        N = fitted(X, y, K, scores.f_linear, random_state=0).controller_.n_effects_
        ax.set(title=f"{title}, the bound is {N}", xlabel="Loading on the hidden factor")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].set_ylabel("t, with p = 0.05 dashed")
    axes[0].legend(loc="upper left", markerscale=2, frameon=False)
    pyplot.savefig(Path(__file__).parents[1] / "docs" / "factors.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    {f.__name__: f for f in (counts, coverage, decoys, figure, speed)}[sys.argv[1]](*sys.argv[2:])
