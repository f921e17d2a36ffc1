"""The work of a search in one fold: each test once, and one fit for each distinct selection."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import clone
from sklearn.utils import column_or_1d, indexable

from skmultitest._controllers.interface import side_inputs_of
from skmultitest._data.matrix import check_matrix
from skmultitest._data.samples import read_targets
from skmultitest._selection.foreign import recipe_for
from skmultitest._selection.routing import controller_inputs, n_rows
from skmultitest._selection.selector import SelectSignificant
from skmultitest._selection.tested import TestedFeatures
from skmultitest._shared.estimators import check_features
from skmultitest._shared.labels import is_anndata, labels_of
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest._side_inputs import SIDE_INPUTS
from skmultitest._tools.methods import as_controller


def wanted_by(selector: SelectSignificant, params: dict[str, Any]) -> dict[str, Any]:
    """Leave out the inputs that only other candidates' controllers take."""
    own = {"covariates", *side_inputs_of(as_controller(selector.controller))}
    return {
        name: value
        for name, value in params.items()
        if (plain := name.removeprefix("controller__")) in own
        or name == "groups"
        or plain not in SIDE_INPUTS
    }


@dataclass
class Data:
    """X in the form that is quickest to cut, and what the selector would make of its columns."""

    X: Any
    y: Any
    labels: pd.Index | None
    # None if the selector gives arrays. Else a selector that knows X's columns, to transform by.
    transformer: Any

    @classmethod
    def of(cls, X: Any, y: Any, candidates: list[SelectSignificant]) -> Self:
        read_targets(y, n_rows(X))
        labels, blank = labels_of(X, 1), clone(candidates[0])
        # No public call tells what `set_output` has chosen, so one cell is transformed.
        vars(blank).update(controller_=None, _support=np.ones(1, dtype=bool), n_features_in_=1)
        takes_tables = any(recipe_for(c.score_func)[0].takes_any_column for c in candidates)
        [y] = indexable(y)
        y = column_or_1d(y, warn=True) if isinstance(y, np.ndarray) and y.shape[1:] == (1,) else y
        if not (takes_tables or is_anndata(X)) and isinstance(blank.transform([[0.0]]), np.ndarray):
            with collected():  # the last fit will say the same
                values = check_matrix(X)
            return cls(values.tocsr() if sparse.issparse(values) else values, y, labels, None)
        check_features(blank, X, reset=True)
        return cls(X if is_anndata(X) else indexable(X)[0], y, labels, blank)

    def selected(self, X: Any, support: Array) -> Any:
        if self.transformer is None:
            return X[:, support]
        transformer = copy(self.transformer)
        transformer._support = support
        return transformer.transform(X)


def _rows(value: Any, rows: Array, n_samples: int) -> Any:
    """Cut what has a row for each sample."""
    if isinstance(value, dict):
        return {name: _rows(column, rows, n_samples) for name, column in value.items()}
    if not hasattr(value, "__len__") or isinstance(value, str) or n_rows(value) != n_samples:
        return value
    if isinstance(value, list | tuple | range):
        return [value[row] for row in rows]
    if isinstance(value, pd.Series | pd.DataFrame):
        return value.iloc[rows]
    return (value.tocsr() if sparse.issparse(value) else value)[rows]


@dataclass
class Outcome:
    """A value for each candidate, in one fold."""

    score: Array
    n_features: Array
    fit_time: Array
    score_time: Array
    errors: list[Exception] = field(default_factory=list, kw_only=True)


@dataclass
class Job:
    estimator: Any
    scorer: Any
    candidates: list[SelectSignificant]
    sharing: list[list[int]]
    data: Data
    routes: dict[str, dict[str, Any]]

    def run(self, train: Array, test: Array) -> Outcome:
        data, size, n = self.data, len(self.candidates), n_rows(self.data.X)
        outcome = Outcome(*(np.full(size, start) for start in (np.nan, np.nan, 0.0, 0.0)))
        train, test = (np.arange(n)[rows] for rows in (train, test))
        X, y, params = (_rows(v, train, n) for v in (data.X, data.y, self.routes["estimator"]))
        held_X, held_y, held = (_rows(v, test, n) for v in (data.X, data.y, self.routes["scorer"]))
        with collected():  # only what holds for all the data is worth a warning
            selections = defaultdict(list)
            for number, support in self._selections(X, y, train, outcome):
                selections[support.tobytes()].append(number)
        for mask, numbers in selections.items():
            support, start = np.frombuffer(mask, dtype=bool), time.perf_counter()
            outcome.n_features[numbers] = support.sum()
            try:
                fitted = clone(self.estimator).fit(data.selected(X, support), y, **params)
                middle = time.perf_counter()
                score = self.scorer(fitted, data.selected(held_X, support), held_y, **held)
            except Exception as error:  # as in GridSearchCV, the candidate gets NaN
                outcome.errors += [error] * len(numbers)
                continue
            outcome.score[numbers] = score
            outcome.fit_time[numbers] += (middle - start) / len(numbers)
            outcome.score_time[numbers] = (time.perf_counter() - middle) / len(numbers)
        return outcome

    def _selections(
        self, X: Any, y: Any, train: Array, outcome: Outcome
    ) -> Iterator[tuple[int, Array]]:
        n, given = n_rows(self.data.X), dict(self.routes["selector"])
        groups, covariates = given.pop("groups", None), given.pop("covariates", None)
        for numbers in self.sharing:
            start, tested = time.perf_counter(), None
            for number in numbers:
                selector = self.candidates[number]
                try:
                    controller = as_controller(selector.controller)
                    inputs, own = controller_inputs(
                        controller, wanted_by(selector, given), groups, n
                    )
                    if tested is None:
                        cut = (_rows(value, train, n) for value in (own, covariates))
                        tested = self._tested(numbers, X, y, *cut)
                    fitted = tested.decide(controller, inputs, by_name=False)
                    yield number, selector._selection(tested, fitted)
                except Exception as error:
                    outcome.errors.append(error)
            outcome.fit_time[numbers] += (time.perf_counter() - start) / len(numbers)

    def _tested(self, numbers: list[int], *data: Any) -> TestedFeatures:
        # A clone has its own copy of a generator, as each fit in GridSearchCV does.
        tested = clone(self.candidates[numbers[0]])._tested(*data)
        tested.labels = self.data.labels
        for number in numbers:
            with suppress(ValueError):  # that candidate's own fit will fail
                tested.plan([as_controller(self.candidates[number].controller)])
        return tested
