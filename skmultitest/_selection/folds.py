"""The work of a search in one fold: each test once, and one fit for each distinct selection."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import column_or_1d, indexable

from skmultitest._data.matrix import check_matrix
from skmultitest._data.samples import read_targets
from skmultitest._selection.routing import controller_inputs, n_rows
from skmultitest._selection.search_routes import Routes
from skmultitest._selection.selector import SelectSignificant, takes_any_column
from skmultitest._selection.tested import TestedFeatures, best_first
from skmultitest._shared.estimators import check_features
from skmultitest._shared.labels import is_anndata, labels_of
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import collected
from skmultitest._tools.methods import as_controller


@dataclass
class SearchData:
    """X and y in the form that is quickest to cut, and the way to cut X's columns."""

    X: MatrixLike
    y: Targets
    n_features: int
    # The names of the features, which X may have lost.
    labels: pd.Index | None
    # None if the estimator gets plain arrays. Else a selector that knows X's columns, and whose
    # `transform` gives the container that the estimator would get in a Pipeline.
    transformer: SelectSignificant | None

    @classmethod
    def of(cls, X: MatrixLike, y: Targets, candidates: list[SelectSignificant]) -> Self:
        read_targets(y, n_rows(X))  # to refuse a wrong y before the splitter sees it
        [y] = indexable(y)
        if isinstance(y, np.ndarray) and y.shape[1:] == (1,):
            y = column_or_1d(y, warn=True)
        labels = labels_of(X, 1)

        transformer = _as_if_fitted(candidates[0])
        # No public call tells what `set_output` has chosen, so one cell is transformed.
        gives_arrays = isinstance(transformer.transform([[0.0]]), np.ndarray)
        keeps_container = is_anndata(X) or any(map(takes_any_column, candidates))
        if gives_arrays and not keeps_container:
            with collected():  # the last fit will say the same
                values = check_matrix(X)
            return cls(indexable(values)[0], y, values.shape[1], labels, None)
        check_features(transformer, X, reset=True)
        return cls(indexable(X)[0], y, transformer.n_features_in_, labels, transformer)

    def selected(self, X: Any, support: Array) -> MatrixLike:
        """Return the columns in the mask `support`, of some rows of `self.X`."""
        if self.transformer is None:
            return X[:, support]
        transformer = copy(self.transformer)
        transformer._support = support
        return transformer.transform(X)


def _as_if_fitted(selector: SelectSignificant) -> SelectSignificant:
    """Return a clone that has tested nothing, but transforms an X of one column."""
    blank = clone(selector)
    vars(blank).update(controller_=None, _support=np.ones(1, dtype=bool), n_features_in_=1)
    return blank


def _rows(value: Any, rows: Array, n_samples: int) -> Any:
    """Take some rows of what has a row for each sample. Anything else is returned as it is."""
    if isinstance(value, dict):
        return {name: _rows(column, rows, n_samples) for name, column in value.items()}
    if not hasattr(value, "__len__") or isinstance(value, str) or n_rows(value) != n_samples:
        return value
    if isinstance(value, list | tuple | range):
        return [value[row] for row in rows]
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows]
    if sparse.issparse(value):
        return value.tocsr()[rows]
    return value[rows]


class Scores:
    """What one fold found of some selections: arrays with a value for each, and the errors.

    One that failed has the score NaN. Times are in seconds.
    """

    def __init__(self, n_selections: int):
        self.score = np.full(n_selections, np.nan)
        self.n_features = np.full(n_selections, np.nan)
        self.fit_time = np.zeros(n_selections)
        self.score_time = np.zeros(n_selections)
        self.errors: list[Exception] = []


@dataclass
class FoldResult:
    candidates: Scores
    # For each list of candidates that share a test: its top k features, along the ladder of k.
    baselines: list[Scores]
    # False if the scorer turned out to take no `sample_weight`.
    is_weighted: bool = True


@dataclass
class FoldJob:
    """All that a worker needs to score the candidates in any fold."""

    estimator: object
    scorer: Callable[..., float]
    candidates: list[SelectSignificant]
    # The places in `candidates`, in lists that share one test of the features.
    sharing_a_test: list[list[int]]
    # The k of the baselines, which is empty if there are none.
    ladder: Array
    data: SearchData
    routes: Routes

    def run(self, train: Array, test: Array) -> FoldResult:
        """Select and fit on the rows `train`, and score on the rows `test`."""
        return _Fold(self, train, test).run()


class _Fold:
    """The rows of one fold, and the two steps on them: selecting, and then fitting and scoring."""

    def __init__(self, job: FoldJob, train: Array, test: Array):
        self.job = job
        self.n_samples = n = n_rows(job.data.X)
        # A splitter may give masks or lists.
        train, test = np.arange(n)[train], np.arange(n)[test]
        self.train = train
        self.X_train, self.X_test = _rows(job.data.X, train, n), _rows(job.data.X, test, n)
        self.y_train, self.y_test = _rows(job.data.y, train, n), _rows(job.data.y, test, n)
        self.fit_params = _rows(job.routes.estimator, train, n)
        self.score_params = _rows(job.routes.scorer, test, n)
        baselines = [Scores(len(job.ladder)) for _ in job.sharing_a_test]
        self.result = FoldResult(Scores(len(job.candidates)), baselines)

    def run(self) -> FoldResult:
        # From the bytes of a mask of features to all who selected it: their table, and their place.
        owners: dict[bytes, list[tuple[Scores, int]]] = defaultdict(list)
        with collected():  # only what holds for all the data is worth a warning
            for places, top_k in zip(self.job.sharing_a_test, self.result.baselines, strict=True):
                for scores, place, support in self._selections(places, top_k):
                    owners[support.tobytes()].append((scores, place))
        for selection, its_owners in owners.items():
            self._fit_and_score(np.frombuffer(selection, dtype=bool), its_owners)
        return self.result

    def _selections(self, places: list[int], top_k: Scores) -> Iterator[tuple[Scores, int, Array]]:
        """Yield the table, the place and the mask of candidates that share a test.

        Those of the test's baselines follow.
        """
        scores, start = self.result.candidates, time.perf_counter()
        # With routing, only some of the candidates may get the groups of the samples.
        test_by_has_groups: dict[bool, TestedFeatures] = {}
        for place in places:
            selector = self.job.candidates[place]
            given = dict(self.job.routes.selectors[place])
            groups, covariates = given.pop("groups", None), given.pop("covariates", None)
            try:
                controller = as_controller(selector.controller)
                inputs, groups = controller_inputs(controller, given, groups, self.n_samples)
                has_groups = groups is not None
                if has_groups not in test_by_has_groups:
                    test_by_has_groups[has_groups] = self._test_features(places, groups, covariates)
                tested = test_by_has_groups[has_groups]
                fitted = tested.decide(controller, inputs, by_name=False)
                yield scores, place, selector._support_of(tested, fitted)
            except Exception as error:  # as in GridSearchCV, the candidate gets NaN
                scores.errors.append(error)
        scores.fit_time[places] += (time.perf_counter() - start) / len(places)

        if len(self.job.ladder) and test_by_has_groups:
            tested = next(iter(test_by_has_groups.values()))
            ranks = np.argsort(best_first(tested.scores, tested.pvalues))
            for step, k in enumerate(self.job.ladder):
                yield top_k, step, ranks < k

    def _test_features(
        self, places: list[int], groups: Targets | None, covariates: Targets | None
    ) -> TestedFeatures:
        """Make the test that these candidates share, and plan one pass over its permutations."""
        groups = _rows(groups, self.train, self.n_samples)
        covariates = _rows(covariates, self.train, self.n_samples)
        # A clone has its own copy of a random generator, as each fit in GridSearchCV does.
        selector = clone(self.job.candidates[places[0]])
        tested = selector._test_features(self.X_train, self.y_train, groups, covariates)
        tested.labels = self.job.data.labels
        for place in places:
            with suppress(ValueError):  # that candidate's own fit will fail
                tested.plan([as_controller(self.job.candidates[place].controller)])
        return tested

    def _fit_and_score(self, support: Array, owners: list[tuple[Scores, int]]) -> None:
        """Score the estimator on one selection, and enter the result for all who made it."""
        selected = self.job.data.selected
        for scores, place in owners:
            scores.n_features[place] = support.sum()
        start = time.perf_counter()
        try:
            model = clone(self.job.estimator)
            model.fit(selected(self.X_train, support), self.y_train, **self.fit_params)
            fitted_at = time.perf_counter()
            score = self._score(model, selected(self.X_test, support))
        except Exception as error:
            for scores, _ in owners:
                scores.errors.append(error)
            return
        scored_at = time.perf_counter()
        for scores, place in owners:
            scores.score[place] = score
            scores.fit_time[place] += (fitted_at - start) / len(owners)
            scores.score_time[place] = (scored_at - fitted_at) / len(owners)

    def _score(self, model: object, X: MatrixLike) -> float:
        """Call the scorer. Weights that it was only offered are left out if it refuses them.

        A scorer from `make_scorer` does not tell in public whether its metric takes weights.
        """
        try:
            return self.job.scorer(model, X, self.y_test, **self.score_params)
        except TypeError:
            if not self.job.routes.scorer_may_refuse:
                raise
        score = self.job.scorer(model, X, self.y_test)
        self.result.is_weighted = False
        return score
