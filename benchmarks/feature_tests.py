"""What the tests of features find on real data, and their coverage where batches have an effect.

Usage: python benchmarks/feature_tests.py [power] [batches]
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from skmultitest import MultipleTestingWarning, NSEController, SelectSignificant, reject, scores

N_DRAWS, N_TRIALS = 200, 1000
TESTS = {name: getattr(scores, name) for name in scores.__all__}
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


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    parts = {part.__name__: part for part in (power, batches)}
    for name in sys.argv[1:] or parts:
        parts[name]()
