"""SelectSignificantCV's cost, and how well the selections of each procedure predict.

Usage: python benchmarks/search.py [speed] [simulated] [real]

`speed` and `real` need the real matrices.
"""

import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measuring import best_times, header, report
from real_data import MATRICES, matrix
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.model_selection import (
    GridSearchCV,
    ParameterGrid,
    RepeatedStratifiedKFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skmultitest import NSEGridController, SelectSignificant, SelectSignificantCV

MODEL = make_pipeline(StandardScaler(), LogisticRegression())
RIDGE = RidgeClassifier(alpha=100)
GRID = {"controller__gamma": [0.001, 0.005, 0.01, 0.05], "controller__alpha": [0.01, 0.05, 0.1]}


def speed():
    """The floor is one fit of the selector in each fold, and the classifiers, with the last fit."""
    header()
    frame, y = matrix("ALL")
    X, y, cv = frame.to_numpy(), y.to_numpy(str), StratifiedKFold(5)
    for method in ("asymptotic", "correlated", "permutation"):
        selector = SelectSignificant(method, min_features=1, random_state=0)
        candidates = [clone(selector).set_params(**params) for params in ParameterGrid(GRID)]
        folds = [
            (train, test, [c.fit(X[train], y[train]).get_support() for c in candidates])
            for train, test in cv.split(X, y)
        ]

        def floor(folds=folds, selector=selector):
            for train, test, supports in folds:
                selector.fit(known := X[train], y[train])
                for kept in supports:
                    clone(MODEL).fit(known[:, kept], y[train]).score(X[test][:, kept], y[test])
            clone(MODEL).fit(selector.fit_transform(X, y), y)

        grid = {f"select__{name}": values for name, values in GRID.items()}
        plain = GridSearchCV(Pipeline([("select", selector), ("model", MODEL)]), grid, cv=cv)
        shared = SelectSignificantCV(MODEL, GRID, selector=selector, cv=cv)
        jobs = (partial(search.fit, X, y) for search in (shared, plain))
        least, ours, theirs = best_times(floor, *jobs, repeats=2)
        np.testing.assert_allclose(*(s.cv_results_["mean_test_score"] for s in (shared, plain)))
        report(f"Twelve cells, {method} ({ours:.2f} s)", ours / least, "× the floor", most=1.3)
        target = 4 if method == "permutation" else 1
        report("The same", theirs / ours, "× faster than `GridSearchCV`", least=target)


def selections(model, n_features):
    """Return the model after each way to select: five that are not tuned, three that are, none."""
    untuned = {
        "NSE": "nse",
        "BH": "bh",
        "Default grid": NSEGridController(),
        "Geometric grid": "nse-geometric",
        "Higher criticism": "higher-criticism",
    }
    models = {
        name: make_pipeline(SelectSignificant(controller, min_features=1), model)
        for name, controller in untuned.items()
    }
    gammas = {"controller__gamma": [1e-5, 1e-4, 0.001, 0.01, 0.05, 0.1, 0.2]}
    alphas = {"controller": ["bh"], "controller__alpha": [0.001, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8]}
    sizes = {"select__k": np.geomspace(2, n_features, 7).round().astype(int)}
    return models | {
        "NSE, tuned": SelectSignificantCV(model, gammas),
        "BH, tuned": SelectSignificantCV(model, alphas),
        "Top k, tuned": GridSearchCV(Pipeline([("select", SelectKBest()), ("m", model)]), sizes),
        "All features": model,
    }


def print_table(first_heading, rows):
    """Print mean accuracies. `rows` yields a name, and by method the accuracy of each trial."""
    for number, (name, accuracies) in enumerate(rows):
        table = pd.DataFrame(accuracies)
        if number == 0:
            print(f"| {first_heading} | {' | '.join(table)} | Largest SD of a trial |")
            print("|---" * (table.shape[1] + 2) + "|")
        means = " | ".join(f"{mean:.3f}" for mean in table.mean())
        print(f"| {name} | {means} | {table.std().max():.3f} |", flush=True)


def simulated():
    """Fit to 120 samples of 2,000 normal features, and score on 1,000 more, with 20 seeds."""
    n_train, n_samples, n_features = 120, 1120, 2000
    y = np.arange(n_samples) % 2
    models = selections(RIDGE, n_features)

    def trial(n_effects, size, seed):
        X = np.random.default_rng(seed).standard_normal((n_samples, n_features))
        X[y == 1, :n_effects] += size
        return {
            name: clone(model).fit(X[:n_train], y[:n_train]).score(X[n_train:], y[n_train:])
            for name, model in models.items()
        }

    signals = [(400, 0.25), (200, 0.35), (40, 0.6), (15, 0.9), (5, 1.5)]
    rows = ((f"{n} of {size}", [trial(n, size, seed) for seed in range(20)]) for n, size in signals)
    print_table("Effects, and their size", rows)


def real():
    """Score in 20 outer folds. The features are standardised, as the simulated ones are."""
    outer = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)

    def accuracies(name):
        frame, y = matrix(name)
        models = selections(make_pipeline(StandardScaler(), RIDGE), frame.shape[1])
        return {
            method: cross_val_score(model, frame.to_numpy(), y.to_numpy(str), cv=outer)
            for method, model in models.items()
        }

    print_table("Data", ((name, accuracies(name)) for name in MATRICES))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (speed, simulated, real)}
    for name in sys.argv[1:] or parts:
        parts[name]()
