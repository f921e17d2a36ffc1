"""Post hoc bounds: their speed, their joint coverage, and what they find in real data.

Usage: python benchmarks/post_hoc.py [speed] [coverage] [shuffles] [real] [figure]

`shuffles` and `real` need the real data, in the folder that SKMULTITEST_DATA names.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_times, header, report
from scipy import stats
from sklearn.feature_selection import f_classif

from skmultitest import (
    MultipleTestingWarning,
    NSEGridController,
    PostHocController,
    SelectSignificant,
)
from skmultitest.datasets import make_pvalues
from skmultitest.plotting import DiscoveryCurveDisplay, VolcanoDisplay

M, N_SAMPLES, BLOCK = 500, 20, 50
N_TRIALS, N_PERMUTED_TRIALS, N_SHUFFLES = 10_000, 1000, 500
# The number of effects, and the difference of the group means in standard deviations.
SCENARIOS = {"None": (0, 0.0), "Few strong": (10, 2.5), "Many weak": (250, 0.8)}
MATRICES = {"Golub": "golub", "ALL": "leukaemia_all", "Bottomly": "bottomly_logcpm"}
TARGETS = {"Golub": (95, 450, 630), "ALL": (80, 120, 120), "Hedenfalk": (70, 200, 220)}


def speed():
    header()
    rng = np.random.default_rng(0)
    p = make_pvalues(10**6, 0.9, 1.5, random_state=rng)[0]
    names = np.array([f"gene{row}" for row in range(len(p))], dtype=object)
    rows = rng.integers(len(p), size=(10_000, 200))
    kinds = {
        "positions": (p, np.arange(len(p)), np.asarray),
        "integer labels": (pd.Series(p, 3 * np.arange(len(p))), 3 * np.arange(len(p)), np.asarray),
        "text labels": (pd.Series(p, names), names, list),
    }
    for kind, (X, ids, container) in kinds.items():
        sets = {number: container(ids[members]) for number, members in enumerate(rows)}
        post, small = PostHocController().fit(X), PostHocController().fit(X[: 10**4])
        one = container(ids[rng.integers(10**4, size=200)])
        sort, fit, many, in_large, in_small = best_times(
            partial(np.sort, p),
            partial(PostHocController().fit, X),
            partial(post.count_effects, sets),
            partial(ask_often, post, one),
            partial(ask_often, small, one),
        )
        report(f"Fit on 10^6, {kind} ({1e3 * fit:.0f} ms)", fit / sort, "sorts", most=10)
        report(f"10,000 sets of 200, {kind} ({1e3 * many:.0f} ms)", many / fit, "fits", most=10)
        job = f"One set of 200, {kind} ({10 * in_large:.2f} ms): m = 10^6 over m = 10^4"
        report(job, in_large / in_small, "times", most=2)

    # The calibration is remembered for each m, so a first fit needs a new one.
    exact, sizes = PostHocController(method="exact"), iter(range(len(p) - 1, 0, -1))
    sort, first, later = best_times(
        partial(np.sort, p), lambda: exact.fit(p[: next(sizes)]), partial(exact.fit, p)
    )
    report(f"Exact fit on 10^6, the first ({1e3 * first:.0f} ms)", first / sort, "sorts", most=10)
    report(f"Exact fit on 10^6, again ({1e3 * later:.0f} ms)", later / sort, "sorts", most=10)


def ask_often(post, subset):
    for _ in range(100):
        post.count_effects(subset)


def samples(rng, n_effects, shift, rho):
    y = np.arange(N_SAMPLES) % 2
    shared = np.repeat(rng.standard_normal((N_SAMPLES, M // BLOCK)), BLOCK, axis=1)
    X = np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.standard_normal((N_SAMPLES, M))
    is_effect = rng.permutation(M) < n_effects
    return X + shift * np.outer(y, is_effect), y, is_effect


def t_tests(rng, scenario, rho):
    """Return the p-values and the truth of many trials, a column for each."""
    t, truths = [], []
    for _ in range(N_TRIALS):
        X, _, is_effect = samples(rng, *scenario, rho)
        first, second = X[::2], X[1::2]
        variance = (first.var(axis=0) + second.var(axis=0)) / (len(first) - 1)
        t.append((second.mean(axis=0) - first.mean(axis=0)) / np.sqrt(variance))
        truths.append(is_effect)
    return 2 * stats.t.sf(np.abs(t), N_SAMPLES - 2).T, np.transpose(truths)


def cell(wrong, n_effects):
    """Some subset's bound is too high just when that of the set of all nulls is above 0."""
    share = np.mean(np.equal(wrong, 0))
    fails = share < 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(wrong))
    return ("**{:.3f}** ({:.1f})" if fails else "{:.3f} ({:.1f})").format(share, np.mean(n_effects))


def permuted_cell(rng, scenario, n_permutations):
    post, results = PostHocController(method="permutation"), []
    selector = SelectSignificant(post, n_permutations=n_permutations, random_state=rng)
    for _ in range(N_PERMUTED_TRIALS):
        X, y, is_effect = samples(rng, *scenario, 0.5)
        fitted = selector.fit(X, y).controller_
        results.append((fitted.count_effects(~is_effect), fitted.n_effects_))
    return cell(*zip(*results, strict=True))


def coverage():
    print("\n| Method | Tests |", " | ".join(SCENARIOS), "|\n|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    for tests, rho in (("Independent", 0.0), ("Correlated", 0.5)):
        trials = [t_tests(rng, scenario, rho) for scenario in SCENARIOS.values()]
        for method in ("simes", "exact"):
            fits = [(PostHocController(method=method).fit(p), real) for p, real in trials]
            cells = [cell(post.count_effects(~real), post.n_effects_) for post, real in fits]
            print(f"| `{method}` | {tests} |", " | ".join(cells), "|", flush=True)
    for B in (19, 99, 999):
        cells = [permuted_cell(rng, scenario, B) for scenario in SCENARIOS.values()]
        print(f"| `permutation`, {B} | Correlated |", " | ".join(cells), "|", flush=True)


def load(name):
    table = pd.read_csv(Path(os.environ["SKMULTITEST_DATA"], f"{MATRICES[name]}.csv.gz"))
    y = pd.factorize(table.pop(table.columns[0]))[0]
    return table.drop(columns="batch", errors="ignore").to_numpy(), y


def shuffles():
    """Shuffled labels leave real correlation and no effects. Then plant some, of 2 deviations."""
    methods = [PostHocController(method=name) for name in ("simes", "exact", "permutation")]
    print("\n| Data | Planted | `simes` | `exact` | `permutation`, 99 |\n|---|---|---|---|---|")
    rng = np.random.default_rng(0)
    selector = SelectSignificant(methods[2], n_permutations=99, random_state=rng)
    for name in MATRICES:
        X, y = load(name)
        shift = 2 * X.std(axis=0)
        for share in (0, 0.05):
            results = []
            for _ in range(N_SHUFFLES):
                labels, real = rng.permutation(y), rng.random(X.shape[1]) < share
                p = selector.fit(X + np.outer(labels, shift * real), labels).pvalues_
                fits = [methods[0].fit(p), methods[1].fit(p), selector.controller_]
                results.append([(post.count_effects(~real), post.n_effects_) for post in fits])
            cells = [cell(*one) for one in np.transpose(results, (1, 2, 0))]
            print(f"| {name} | {share:.0%} |", " | ".join(cells), "|", flush=True)


def top_bounds(fitted, p):
    """Return the bounds for the top 100, the top 500 and p <= 0.05, and the number rejected."""
    ordered = np.sort(p)
    lists = [ordered[:100], ordered[:500], ordered[ordered <= 0.05]]
    if isinstance(fitted, PostHocController):
        return [*fitted.curve_["n_effects"][[len(top) for top in lists]], fitted.n_rejected_]
    path = fitted.path_
    limits = path["n_significant"] - path["n_effects"]
    return [max(0, *(np.searchsorted(top, path.index, "right") - limits)) for top in lists]


def real_fits(home):
    """Yield each data set's name, its p-values, and a function that fits by permutation."""
    for name in MATRICES:
        X, y = load(name)

        def by_seed(controller, X=X, y=y):
            selectors = (SelectSignificant(controller, random_state=seed) for seed in range(3))
            return [selector.fit(X, y).controller_ for selector in selectors]

        yield name, f_classif(X, y)[1], by_seed
    p = np.loadtxt(home / "Hedenfalk.txt.gz", skiprows=1)
    nulls = np.loadtxt(home / "hedenfalk_permutations.csv.gz", delimiter=",")
    yield "Hedenfalk", p, lambda controller: [controller.fit(p, null_pvalues=nulls)]


def real():
    print("\n| Data | Method | Top 100 | Top 500 | p ≤ 0.05 | Rejected | Targets met |")
    print("|---|---|---|---|---|---|---|")
    for name, p, permuted in real_fits(Path(os.environ["SKMULTITEST_DATA"])):
        methods = {
            "`simes`": [PostHocController().fit(p)],
            "`permutation`": permuted(PostHocController(method="permutation")),
            "permutation grid": permuted(NSEGridController(method="permutation")),
        }
        for method, fits in methods.items():
            bounds = np.median([top_bounds(fitted, p) for fitted in fits], axis=0).astype(int)
            cells = [name, method, *map(str, bounds), "", ""][:7]
            if method == "`permutation`" and name in TARGETS:
                cells[6] = f"{'yes' if all(bounds[:3] >= TARGETS[name]) else 'NO'} {TARGETS[name]}"
            print("|", " | ".join(cells), "|", flush=True)


def figure():
    """Draw the example of docs/post-hoc.md."""
    from matplotlib import pyplot

    rng = np.random.default_rng(0)
    z = rng.standard_normal(10_000)
    z[:1000] += rng.choice([-3.5, 3.5], 1000)
    change = z * rng.uniform(0.15, 0.5, 10_000)
    post = PostHocController().fit(2 * stats.norm.sf(abs(z)))
    canvas, (left, right) = pyplot.subplots(1, 2, figsize=(12, 4.4), layout="constrained")
    DiscoveryCurveDisplay.from_estimator(post, left)
    VolcanoDisplay.from_estimator(post, change, right, max_pvalue=0.001, min_effect=1)
    canvas.savefig(Path(__file__).parents[1] / "docs" / "post_hoc.png", dpi=90)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    parts = {part.__name__: part for part in (speed, coverage, shuffles, real, figure)}
    on_real_data = ["shuffles", "real"] if "SKMULTITEST_DATA" in os.environ else []
    for part in sys.argv[1:] or ["speed", "coverage", *on_real_data]:
        parts[part]()
