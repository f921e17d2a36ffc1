"""How often a study points out an unused column: falsely, and rightly.

Usage: python benchmarks/unused.py false | true | cost
"""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
from real_data import MATRICES, counts, matrix

from skmultitest import LogCPM
from skmultitest._study.unused import unused_columns

N_RUNS = 100
N_FEATURES = 500


def notes(X, y, unused):
    basis = np.linalg.qr(pd.get_dummies(y).to_numpy(float))[0]
    samples = SimpleNamespace(
        y=pd.Series(y, dtype="category"), unused=unused, subjects=None, covariates=[]
    )
    return list(unused_columns(samples, X - basis @ (basis.T @ X), basis))


def noise(rng, n, n_columns):
    """Return factors that are even, uneven or rare, and numbers with light or heavy tails."""
    makers = [
        lambda: rng.permutation(np.arange(n) % rng.integers(2, n // 2 + 1)).astype(str),
        lambda: rng.integers(0, rng.integers(2, 6), n).astype(str),
        lambda: rng.permutation(np.arange(n) < rng.integers(1, 3)),
        lambda: rng.normal(size=n),
        lambda: rng.lognormal(0, 3, n),
    ]
    return pd.DataFrame({f"c{i}": makers[rng.integers(5)]() for i in range(n_columns)})


def real_matrices(rng):
    matrices = [matrix(name)[0].to_numpy() for name in MATRICES]
    matrices += [
        np.asarray(LogCPM().fit_transform(counts(name)[0])) for name in ("yeast", "pickrell")
    ]
    return [X[:, rng.permutation(X.shape[1])[:N_FEATURES]] for X in matrices]


def draw(rng, matrices, n):
    """Return n real samples. Where none has so many, mix those of one and add noise."""
    large = [X for X in matrices if len(X) >= n]
    if large:
        return rng.permutation(large[rng.integers(len(large))])[:n]
    X = matrices[rng.integers(len(matrices))][:, :300]
    rows = X[rng.integers(len(X), size=n)]
    return rows + rng.normal(size=rows.shape) * X.std(axis=0) / 2


def false():
    """The classes are random, so the real classes are strong hidden groups."""
    rng = np.random.default_rng(0)
    matrices = real_matrices(rng)
    print("| Samples | 1 column | 10 | 1, with an outlier | 10 |")
    for n in (6, 8, 12, 40, 150):
        rates = []
        for outlier in (0, 10):
            for n_columns in (1, 10):
                n_alarms = 0
                n_runs = N_RUNS if n_columns == 1 else N_RUNS // 2
                for _ in range(n_runs):
                    X = draw(rng, matrices, n)
                    X[0] += outlier * X.std(axis=0) * rng.normal(size=X.shape[1])
                    n_alarms += len(notes(X, np.arange(n) % 2, noise(rng, n, n_columns)))
                rates.append(f"{n_alarms} of {n_runs}")
        print(f"| {n} | {' | '.join(rates)} |", flush=True)


def true():
    """Each level shifts each feature by a normal amount, in units of its standard deviation."""
    rng = np.random.default_rng(0)
    matrices = real_matrices(rng)
    designs = {
        "2 batches of 4": (np.arange(8) // 4, np.arange(8) % 2),
        "2 batches of 6": (np.arange(12) // 6, np.arange(12) % 2),
        "3 batches of 8": (np.arange(24) // 8, np.arange(24) % 2),
        "6 pairs": (np.arange(12) // 2, np.arange(12) % 2),
        "6 donors of 3 replicates": (np.arange(18) // 3, np.arange(18) // 9),
        "8 donors of 30 cells": (np.arange(240) // 30, np.arange(240) // 120),
    }
    print("| Left out, beside 4 columns of noise | Shift of 0.25 | 1 |")
    for design, (levels, y) in designs.items():
        rates = []
        for size in (0.25, 1):
            n_found = 0
            for _ in range(N_RUNS // 4):
                X = draw(rng, matrices, len(y))
                X += size * X.std(axis=0) * rng.normal(size=(levels.max() + 1, X.shape[1]))[levels]
                unused = noise(rng, len(y), 4).assign(hidden=levels.astype(str))
                n_found += any("'hidden'" in note for note in notes(X, y, unused))
            rates.append(f"{n_found / (N_RUNS // 4):.0%}")
        print(f"| {design} | {' | '.join(rates)} |", flush=True)


def cost():
    rng, n = np.random.default_rng(0), 50_000
    donors = np.arange(n) % 20
    X = rng.normal(size=(n, 200)) + 0.1 * rng.normal(size=(20, 200))[donors]
    unused = noise(rng, n, 99).assign(donor=donors.astype(str))
    start = time.process_time()
    print(*notes(X, donors % 2, unused))
    print(f"{time.process_time() - start:.1f} s of CPU for {n:,} cells and 100 columns")


if __name__ == "__main__":
    {"false": false, "true": true, "cost": cost}[sys.argv[1]]()
