"""The work of a search in one fold: each test once, and one fit for each distinct selection."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import column_or_1d, indexable

from skmultitest._controllers.interface import side_inputs_of
from skmultitest._data.matrix import check_matrix
from skmultitest._data.samples import read_targets
from skmultitest._selection.routing import PREFIX, controller_inputs, n_rows
from skmultitest._selection.selector import SelectSignificant, takes_any_column
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.estimators import check_features
from skmultitest._shared.labels import is_anndata, labels_of
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import collected
from skmultitest._side_inputs import SIDE_INPUTS
from skmultitest._tools.methods import as_controller


class Routes(NamedTuple):
    """The keywords of a search's `fit`, sorted by who gets them."""

    selector: dict[str, Any]
    estimator: dict[str, object]
    splitter: dict[str, object]
    scorer: dict[str, object]


def wanted_by(selector: SelectSignificant, params: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out the side inputs that only other candidates' controllers take."""
    unwanted = SIDE_INPUTS.keys() - side_inputs_of(as_controller(selector.controller)).keys()
    return {
        name: value
        for name, value in params.items()
        if name == "groups" or name.removeprefix(PREFIX) not in unwanted
    }


@dataclass
class SearchData:
    """X and y in the form that is quickest to cut, and the way to cut X's columns."""

    X: MatrixLike
    y: Targets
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
            return cls(
                values if isinstance(values, np.ndarray) else values.tocsr(), y, labels, None
            )
        check_features(transformer, X, reset=True)
        return cls(X if is_anndata(X) else indexable(X)[0], y, labels, transformer)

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


class FoldScores:
    """What one fold found: arrays with a value for each candidate, and the errors of failed fits.

    A candidate that failed has the score NaN. Times are in seconds.
    """

    def __init__(self, n_candidates: int):
        self.score = np.full(n_candidates, np.nan)
        self.n_features = np.full(n_candidates, np.nan)
        self.fit_time = np.zeros(n_candidates)
        self.score_time = np.zeros(n_candidates)
        self.errors: list[Exception] = []


@dataclass
class FoldJob:
    """All that a worker needs to score the candidates in any fold."""

    estimator: object
    scorer: Callable[..., float]
    candidates: list[SelectSignificant]
    # The places in `candidates`, in lists that share one test of the features.
    sharing_a_test: list[list[int]]
    data: SearchData
    routes: Routes

    def run(self, train: Array, test: Array) -> FoldScores:
        """Select and fit on the rows `train`, and score on the rows `test`."""
        data, n_samples = self.data, n_rows(self.data.X)
        # A splitter may give masks or lists.
        train, test = np.arange(n_samples)[train], np.arange(n_samples)[test]
        X_train, X_test = _rows(data.X, train, n_samples), _rows(data.X, test, n_samples)
        y_train, y_test = _rows(data.y, train, n_samples), _rows(data.y, test, n_samples)
        fit_params = _rows(self.routes.estimator, train, n_samples)
        score_params = _rows(self.routes.scorer, test, n_samples)

        scores = FoldScores(len(self.candidates))
        places_by_selection = defaultdict(list)
        with collected():  # only what holds for all the data is worth a warning
            for place, support in self._selections(X_train, y_train, train, scores):
                places_by_selection[support.tobytes()].append(place)

        for selection, places in places_by_selection.items():
            support = np.frombuffer(selection, dtype=bool)
            scores.n_features[places] = support.sum()
            start = time.perf_counter()
            try:
                model = clone(self.estimator)
                model.fit(data.selected(X_train, support), y_train, **fit_params)
                fitted_at = time.perf_counter()
                score = self.scorer(model, data.selected(X_test, support), y_test, **score_params)
            except Exception as error:  # as in GridSearchCV, the candidate gets NaN
                scores.errors += [error] * len(places)
                continue
            scores.score[places] = score
            scores.fit_time[places] += (fitted_at - start) / len(places)
            scores.score_time[places] = (time.perf_counter() - fitted_at) / len(places)
        return scores

    def _selections(
        self, X: MatrixLike, y: Targets, train: Array, scores: FoldScores
    ) -> Iterator[tuple[int, Array]]:
        """Yield each candidate's place and its mask of features. X and y are the training rows.

        The times and the errors go into `scores`.
        """
        n_samples = n_rows(self.data.X)
        given = dict(self.routes.selector)
        groups = given.pop("groups", None)
        covariates = _rows(given.pop("covariates", None), train, n_samples)
        for places in self.sharing_a_test:
            start = time.perf_counter()
            tested = None
            for place in places:
                selector = self.candidates[place]
                try:
                    controller = as_controller(selector.controller)
                    inputs, sample_groups = controller_inputs(
                        controller, wanted_by(selector, given), groups, n_samples
                    )
                    if tested is None:
                        train_groups = _rows(sample_groups, train, n_samples)
                        tested = self._test_features(places, X, y, train_groups, covariates)
                    fitted = tested.decide(controller, inputs, by_name=False)
                    yield place, selector._support_of(tested, fitted)
                except Exception as error:
                    scores.errors.append(error)
            scores.fit_time[places] += (time.perf_counter() - start) / len(places)

    def _test_features(
        self,
        places: list[int],
        X: MatrixLike,
        y: Targets,
        groups: Targets | None,
        covariates: Targets | None,
    ) -> TestedFeatures:
        """Make the test that these candidates share, and plan one pass over its permutations."""
        # A clone has its own copy of a random generator, as each fit in GridSearchCV does.
        tested = clone(self.candidates[places[0]])._test_features(X, y, groups, covariates)
        tested.labels = self.data.labels
        for place in places:
            with suppress(ValueError):  # that candidate's own fit will fail
                tested.plan([as_controller(self.candidates[place].controller)])
        return tested
