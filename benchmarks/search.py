"""SelectSignificantCV on the ALL data: its cost, and how the procedures predict.

Usage: python benchmarks/search.py [speed] [nested]
"""

import sys
import warnings
from functools import partial

import numpy as np
from measuring import best_times, header, report
from real_data import matrix
from sklearn.base import clone
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    ParameterGrid,
    RepeatedStratifiedKFold,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from skmultitest import BHController, SelectSignificant, SelectSignificantCV

MODEL = make_pipeline(StandardScaler(), LogisticRegression())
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


def nested():
    frame, y = matrix("ALL")
    alphas = {"controller__alpha": [0.01, 0.05, 0.1, 0.2]}
    top_k = Pipeline([("select", SelectKBest()), ("model", MODEL)])
    models = {
        "NSE, along γ": SelectSignificantCV(
            MODEL, {"controller__gamma": GRID["controller__gamma"]}
        ),
        "BH, along α": SelectSignificantCV(MODEL, {"controller": ["bh"], **alphas}),
        "Adaptive BH, along α": SelectSignificantCV(
            MODEL, {"controller": [BHController(pi0_estimator="storey")], **alphas}
        ),
        "The top k, along k": GridSearchCV(top_k, {"select__k": [10, 30, 100, 1000]}),
        "No selection": MODEL,
    }
    outer = RepeatedStratifiedKFold(n_splits=5, n_repeats=4, random_state=0)
    print("| Selection | Accuracy | Standard deviation over the 20 outer folds |")
    for name, model in models.items():
        found = cross_val_score(model, frame.to_numpy(), y.to_numpy(str), cv=outer)
        print(f"| {name} | {found.mean():.2f} | {found.std():.2f} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (speed, nested)}
    for name in sys.argv[1:] or parts:
        parts[name]()
