"""What the tests of features find on real data, and the coverage of their resampling.

Usage: python benchmarks/feature_tests.py [power] [batches] [resampling]
"""

import os
import sys
import warnings
from functools import partial
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from skmultitest import MultipleTestingWarning, NSEController, SelectSignificant, reject, scores

N_DRAWS, N_TRIALS = 200, 1000
TESTS = {name: getattr(scores, name) for name in ("f_linear", "f_moderated", "f_welch", "kruskal")}
TESTS["f_moderated, trend"] = partial(scores.f_moderated, trend=True)


def load(name, *labels):
    table = pd.read_csv(Path(os.environ["SKMULTITEST_DATA"], f"{name}.csv.gz"))
    return table.drop(columns=[*labels]).to_numpy(), *(table[c].astype(str) for c in labels)


def power():
    golub, kind = load("golub", "class")
    bottomly, strain, batch = load("bottomly_logcpm", "strain", "batch")
    rng, classes = np.random.default_rng(0), kind.groupby(kind).indices.values()
    draws = [np.ravel([rng.choice(c, 5, replace=False) for c in classes]) for _ in range(N_DRAWS)]
    print("| Test | Golub | Golub, 5 against 5 | Bottomly | Bottomly, with the batch |")
    for name, test in TESTS.items():

        def found(X, y, test=test, **keywords):
            return reject(test(X, y, **keywords)[1], "bh").sum()

        few = np.mean([found(golub[rows], kind.iloc[rows]) for rows in draws])
        is_linear = name.startswith(("f_linear", "f_moderated"))
        adjusted = found(bottomly, strain, covariates=batch) if is_linear else ""
        counts = found(golub, kind), round(few), found(bottomly, strain), adjusted
        print("|", " | ".join(map(str, [name, *counts])), "|")


def batches():
    """Bottomly's two strains stand for two batches, and y is dealt unevenly within them."""
    X, batch, _ = load("bottomly_logcpm", "strain", "batch")
    ways = {
        "Ignored": (scores.f_linear, {}),
        "groups, f_welch": (scores.f_welch, {"groups": batch}),
        "groups, kruskal": (scores.kruskal, {"groups": batch}),
        "both, f_linear": (scores.f_linear, {"groups": batch, "covariates": batch}),
        "both, f_moderated": (scores.f_moderated, {"groups": batch, "covariates": batch}),
        "covariates, f_linear": (scores.f_linear, {"covariates": batch}),
        "covariates, f_moderated": (scores.f_moderated, {"covariates": batch}),
    }
    first, second = batch.groupby(batch).indices.values()
    print("| The batch is given as | Coverage |")
    for name, (test, given) in ways.items():
        rng, n_covered = np.random.default_rng(0), 0
        selector = SelectSignificant(
            NSEController(method="permutation"), test, n_permutations=99, random_state=rng
        )
        for _ in range(N_TRIALS):
            y = np.zeros(len(X), dtype=int)
            y[rng.choice(first, 2, replace=False)] = y[rng.choice(second, 8, replace=False)] = 1
            n_covered += selector.fit(X, y, **given).controller_.n_effects_ == 0
        print(f"| {name} | {n_covered / N_TRIALS:.3f} |", flush=True)


def resampling(m=300):
    """Real noise, from Golub's largest class, in designs where no tested effect is real."""
    golub, kind = load("golub", "class")
    noise, rng = golub[kind == "ALL", :m], np.random.default_rng(0)
    noise, large = noise - noise.mean(axis=0), np.linspace(-20, 20, m)
    three, four = np.arange(24) % 3, np.arange(24) % 4
    equal, unequal = (np.repeat(np.arange(12), sizes) for sizes in (4, [1, 9, 2, 7, 1, 3] * 2))

    def rows(n):
        return noise[rng.permutation(len(noise))[:n]]

    def repeated(groups):
        return rows(12)[groups] + rng.normal(0, 0.3, (len(groups), m))

    def spread(first):
        """How far a shared noise within the groups would inflate the variance of t."""
        sides = np.bincount(unequal)[list(first)], np.delete(np.bincount(unequal), first)
        return sum(side @ side / side.sum() ** 2 for side in sides) / sum(
            1 / side.sum() for side in sides
        )

    worst = max(combinations(range(12), 6), key=spread)
    designs = {
        "Sign flips, 12 paired differences": (
            lambda: np.diff(rows(24), axis=0)[::2],
            None,
            None,
            None,
        ),
        "A pair beside a third class with large effects": (
            lambda: rows(24) + np.outer(three == 2, large),
            three,
            (0, 1),
            None,
        ),
        "An interaction beside large main effects": (
            lambda: rows(24) + np.outer(four % 2, large) + np.outer(four // 2, large[::-1] ** 2),
            four,
            {0: 1, 1: -1, 2: -1, 3: 1},
            None,
        ),
        "12 whole groups of 4 rows": (lambda: repeated(equal), equal % 2, None, equal),
        "12 whole groups of 1 to 9 rows, assigned at random": (
            lambda: repeated(unequal),
            None,
            None,
            unequal,
        ),
        "The same, in the worst fixed assignment": (
            lambda: repeated(unequal),
            np.isin(unequal, worst),
            None,
            unequal,
        ),
        "The same, without `groups`": (
            lambda: repeated(unequal),
            np.isin(unequal, worst),
            None,
            None,
        ),
    }
    print("| Design | Coverage |")
    for name, (draw, y, contrast, groups) in designs.items():
        test = partial(scores.t_contrast, contrast=contrast)
        selector = SelectSignificant("permutation", test, n_permutations=99, random_state=rng)
        bounds = []
        for _ in range(N_TRIALS):
            labels = rng.permutation(12)[groups] % 2 if y is None and groups is not None else y
            bounds.append(selector.fit(draw(), labels, groups).controller_.n_effects_)
        print(f"| {name} | {np.mean(np.equal(bounds, 0)):.3f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    parts = {part.__name__: part for part in (power, batches, resampling)}
    for name in sys.argv[1:] or parts:
        parts[name]()
