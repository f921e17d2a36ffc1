"""The selector's parameters, chosen by cross-validation with all the shared work done once."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, Self, TypeVar

import numpy as np
from scipy import stats
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.exceptions import FitFailedWarning
from sklearn.metrics import check_scoring
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import Tags, get_tags
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.interface import revise_guarantee
from skmultitest._controllers.nse import NSEController
from skmultitest._results import Guarantee, ShowsResult
from skmultitest._selection.folds import FoldJob, FoldScores, Routes, SearchData, wanted_by
from skmultitest._selection.procedures import is_of_the_test, procedure_of
from skmultitest._selection.routing import n_rows
from skmultitest._selection.selector import UNUSED_GROUPS, SelectSignificant
from skmultitest._shared.estimators import (
    MetaEstimatorMixin,
    SelectorMixin,
    StorableEstimator,
    all_or_nothing,
)
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import collected, warn

_Method = TypeVar("_Method", bound=Callable[..., object])

# The levels of the default grid.
_GAMMAS = [0.001, 0.005, 0.01, 0.05, 0.1]
_ALPHAS = [0.01, 0.05, 0.1, 0.2]
_VOID = Guarantee(
    "none: chosen by a search",
    "The parameters were chosen by their results on these data, which voids the controller's "
    "guarantee. To report one, fit a SelectSignificant whose parameters were fixed in advance, or "
    "one with NSEGridController or PostHocController, whose bounds survive a choice of gamma.",
)


def _if_the_estimator_has_it(method: _Method) -> _Method:
    """Hide a method of the search unless its estimator has one of that name."""

    def estimator_has_it(search: "SelectSignificantCV") -> bool:
        return hasattr(getattr(search, "estimator_", search.estimator), method.__name__)

    return available_if(estimator_has_it)(method)


class SelectSignificantCV(ShowsResult, MetaEstimatorMixin, SelectorMixin, StorableEstimator):
    """Choose the selector's controller and its levels by an estimator's cross-validated score.

    The results are those of ``GridSearchCV`` on a Pipeline of the selector and the estimator. But
    in each fold the features are tested, their correlation is measured and the permutations are
    drawn only once, and the estimator is fitted once for each distinct selection.

    The search voids the guarantee of the controller that it picks, and ``best_score_`` is
    optimistic. To estimate the score, cross-validate the search itself.

    Parameters
    ----------
    estimator : estimator
        The model that is fitted to the selected features.
    param_grid : dict or list of dicts, optional
        As in ``GridSearchCV``, over the parameters of ``selector``. The default compares NSE at γ
        of 0.001, 0.005, 0.01, 0.05 and 0.1 with BH and adaptive BH at α of 0.01, 0.05, 0.1 and 0.2.
    selector : SelectSignificant, optional
        The default is ``SelectSignificant(min_features=1)``.
    cv, scoring, n_jobs : optional
        As in ``GridSearchCV``, with a single score. The folds run in parallel.

    Attributes
    ----------
    cv_results_ : dict
        The keys of ``GridSearchCV``, and ``mean_n_features``. Work that candidates share is spread
        evenly over their times.
    best_params_ : dict
        The first candidate with the best mean score.
    best_score_ : float
        That score.
    best_index_ : int
        Its place in ``cv_results_``.
    selector_ : SelectSignificant
        That candidate, fitted to all the data.
    estimator_ : estimator
        Fitted to its selection.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skmultitest import SelectSignificantCV
    >>> grid = {"controller": ["bh"], "controller__alpha": [1e-40, 1e-20, 0.05]}
    >>> search = SelectSignificantCV(GaussianNB(), grid).fit(*load_wine(return_X_y=True))
    >>> search.cv_results_["mean_n_features"].round().tolist()
    [1.0, 7.0, 13.0]
    """

    cv_results_: dict[str, Any]
    best_params_: dict[str, Any]
    best_score_: float
    best_index_: int
    selector_: SelectSignificant
    estimator_: Any

    def __init__(
        self,
        estimator: object,
        param_grid: Mapping[str, Iterable[object]] | Sequence[object] | None = None,
        *,
        selector: SelectSignificant | None = None,
        cv: object = None,
        scoring: str | Callable[..., object] | None = None,
        n_jobs: int | None = None,
    ):
        self.estimator = estimator
        self.param_grid = param_grid
        self.selector = selector
        self.cv = cv
        self.scoring = scoring
        self.n_jobs = n_jobs

    def fit(
        self, X: MatrixLike, y: Targets, groups: Targets | None = None, **params: object
    ) -> Self:
        """Score each candidate in each fold, and fit the best to all the data.

        Parameters
        ----------
        X, y
            As in :meth:`SelectSignificant.fit`.
        groups : array-like of shape (n_samples,), optional
            For the splitter, and for the selector's permutations.
        **params
            ``covariates`` and the controllers' inputs, as in :meth:`SelectSignificant.fit`.
            ``sample_weight``, and any name after the prefix ``estimator__``, go to the estimator.
            With metadata routing, each input, ``groups`` too, goes to those who request it.
        """
        grid = list(ParameterGrid(_default_grid() if self.param_grid is None else self.param_grid))
        candidates = self._candidates(grid)
        routes = self._routes(params if groups is None else {**params, "groups": groups})
        data = SearchData.of(X, y, candidates)
        splitter = check_cv(self.cv, data.y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(np.empty((n_rows(X), 0)), data.y, **routes.splitter))
        sharing = _sharing_a_test(grid)
        job = FoldJob(self.estimator, self._scorer(), candidates, sharing, data, routes)
        folds = []
        with progress_bar(len(splits), "fold") as bar:
            for fold in in_order(job.run, splits, self.n_jobs):
                folds.append(fold)
                bar.update()
        if all(np.isnan(fold.n_features).all() for fold in folds):
            # No selector could be fitted. An error about all the data is clearer than a fold's.
            with collected():
                clone(candidates[0]).fit(X, data.y, **wanted_by(candidates[0], routes.selector))
        _report_failures(folds)
        with all_or_nothing(self):
            self.cv_results_ = _results(grid, folds)
            self.best_index_ = int(self.cv_results_["rank_test_score"].argmin())
            self.best_params_ = grid[self.best_index_]
            self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
            self._refit(clone(candidates[self.best_index_]), X, data, routes)
        return self

    def _refit(
        self, selector: SelectSignificant, X: MatrixLike, data: SearchData, routes: Routes
    ) -> None:
        """Fit the winning selector to all the data, and the estimator to its selection."""
        with collected() as notes:
            selector.fit(X, data.y, **wanted_by(selector, routes.selector))
        # The splitter has had a use for the groups.
        warn(*(note for note in notes if note != UNUSED_GROUPS))
        selector._notes = [note for note in selector._notes if note != UNUSED_GROUPS]
        revise_guarantee(selector.controller_, _VOID)
        selected = data.selected(data.X, selector.get_support())
        self.estimator_ = clone(self.estimator).fit(selected, data.y, **routes.estimator)
        self.selector_ = selector
        self.n_features_in_ = selector.n_features_in_
        vars(self).pop("feature_names_in_", None)
        if hasattr(selector, "feature_names_in_"):
            self.feature_names_in_ = selector.feature_names_in_

    def _candidates(self, grid: Sequence[Mapping[str, object]]) -> list[SelectSignificant]:
        """Return an unfitted selector for each cell of the grid."""
        return [clone(self._selector()).set_params(**clone(cell, safe=False)) for cell in grid]

    def _selector(self) -> SelectSignificant:
        if self.selector is None:
            return SelectSignificant(min_features=1)
        if not isinstance(self.selector, SelectSignificant):
            raise ValueError(f"selector must be a SelectSignificant; got {self.selector!r}.")
        return self.selector

    def _scorer(self) -> Callable[..., float]:
        if isinstance(self.scoring, list | tuple | set | dict):
            raise ValueError("scoring must be one score, by its name or as a function.")
        return check_scoring(self.estimator, self.scoring)

    def _routes(self, params: dict[str, object]) -> Routes:
        """Sort the keywords of `fit` by their requests, or without routing by their names."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", **params)
            return Routes(
                selector=dict(routed["selector"]["fit"]),
                estimator=dict(routed["estimator"]["fit"]),
                splitter=dict(routed["splitter"]["split"]),
                scorer=dict(routed["scorer"]["score"]),
            )
        routes = Routes({}, {}, splitter={"groups": params.get("groups")}, scorer={})
        for name, value in params.items():
            if name == "sample_weight" or name.startswith("estimator__"):
                routes.estimator[name.removeprefix("estimator__")] = value
            else:
                routes.selector[name] = value
        return routes

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routes to the selector, the estimator, the splitter and the scorer."""

        def calling(**callees: str) -> MethodMapping:
            mapping = MethodMapping()
            for caller, callee in callees.items():
                mapping.add(caller=caller, callee=callee)
            return mapping

        return (
            MetadataRouter(owner=type(self).__name__)
            .add(selector=self._selector(), method_mapping=calling(fit="fit"))
            .add(estimator=self.estimator, method_mapping=calling(fit="fit", score="score"))
            .add(splitter=check_cv(self.cv), method_mapping=calling(fit="split"))
            .add(scorer=self._scorer(), method_mapping=calling(fit="score"))
        )

    # The fitted model

    def transform(self, X: MatrixLike) -> Any:
        """Return the columns that ``selector_`` keeps."""
        return self._selected(X)

    def _selected(self, X: MatrixLike) -> MatrixLike:
        check_is_fitted(self)
        return self.selector_.transform(X)

    def _get_support_mask(self) -> Array:
        check_is_fitted(self)
        return self.selector_.get_support()

    @_if_the_estimator_has_it
    def predict(self, X: MatrixLike) -> Array:
        """Predict from the selected features."""
        selected = self._selected(X)
        return self.estimator_.predict(selected)

    @_if_the_estimator_has_it
    def predict_proba(self, X: MatrixLike) -> Array:
        """Return the estimator's probabilities of the classes."""
        selected = self._selected(X)
        return self.estimator_.predict_proba(selected)

    @_if_the_estimator_has_it
    def predict_log_proba(self, X: MatrixLike) -> Array:
        """Return their logarithms."""
        selected = self._selected(X)
        return self.estimator_.predict_log_proba(selected)

    @_if_the_estimator_has_it
    def decision_function(self, X: MatrixLike) -> Array:
        """Return the estimator's decision function."""
        selected = self._selected(X)
        return self.estimator_.decision_function(selected)

    def score(self, X: MatrixLike, y: Targets, **params: object) -> float:
        """Return the score by which the search chose."""
        selected = self._selected(X)
        if get_config()["enable_metadata_routing"]:
            params = process_routing(self, "score", **params)["estimator"]["score"]
        return float(self._scorer()(self.estimator_, selected, y, **params))

    @property
    def classes_(self) -> Array:
        """The classes of ``estimator_``."""
        return self.estimator_.classes_

    def summary(self) -> str:
        """Say which candidate won and what it selects, and that no guarantee comes with it."""
        lines = [f"{name}: {fact}." for name, fact in self._facts().items()]
        return "\n".join([*lines, self.selector_.summary()])

    def _facts(self) -> dict[str, str]:
        check_is_fitted(self)
        chosen = ", ".join(f"{name}={value!r}" for name, value in self.best_params_.items())
        return {
            f"Best of {len(self.cv_results_['params']):,} candidates": chosen or "the selector",
            "Its mean score": f"{self.best_score_:.4g}, which is optimistic, as it is the best",
        }

    def _result_html(self) -> str:
        facts = self._facts()
        return self.selector_._result_html(type(self).__name__, facts)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        inner = deepcopy(get_tags(self.estimator))
        own = get_tags(self.selector or SelectSignificant())
        tags.target_tags.required = True
        tags.estimator_type = inner.estimator_type
        tags.classifier_tags = inner.classifier_tags
        tags.regressor_tags = inner.regressor_tags
        if tags.classifier_tags is not None:
            tags.classifier_tags.multi_label = False
        tags.input_tags.sparse = inner.input_tags.sparse and own.input_tags.sparse
        tags.input_tags.allow_nan = inner.input_tags.allow_nan and own.input_tags.allow_nan
        return tags


def procedures_of(search: SelectSignificantCV) -> list[str]:
    """Return the name of the procedure of each candidate of a fitted search."""
    grid = search.cv_results_["params"]
    return list(map(procedure_of, search._candidates(grid), grid))


def _default_grid() -> list[dict[str, Sequence[object]]]:
    by_fdr = [BHController(), BHController(pi0_estimator="storey")]
    return [
        {"controller": [NSEController()], "controller__gamma": _GAMMAS},
        {"controller": by_fdr, "controller__alpha": _ALPHAS},
    ]


def _sharing_a_test(grid: Sequence[Mapping[str, object]]) -> list[list[int]]:
    """Group the places of the cells that agree in the test and its permutations."""
    places_by_test = defaultdict(list)
    for place, cell in enumerate(grid):
        test = tuple(
            (name, value if isinstance(value, Hashable) else id(value))
            for name, value in cell.items()
            if is_of_the_test(name)
        )
        places_by_test[test].append(place)
    return list(places_by_test.values())


def _report_failures(folds: list[FoldScores]) -> None:
    """Raise the first error if every fit failed, and warn if only some did."""
    errors = [error for fold in folds for error in fold.errors]
    n_fits = len(folds) * len(folds[0].score)
    if len(errors) == n_fits:
        raise errors[0]
    if errors:
        warnings.warn(
            f"{len(errors):,} of the {n_fits:,} fits failed, and their scores are NaN. Where "
            "nothing is selected, give the selector min_features. The first error was: "
            f"{errors[0]}",
            FitFailedWarning,
            stacklevel=3,
        )


def _results(grid: Sequence[Mapping[str, object]], folds: list[FoldScores]) -> dict[str, Any]:
    """Return `cv_results_`, with its keys in the order of GridSearchCV's."""
    # Each has the shape (n_candidates, n_folds).
    fit_times = np.column_stack([fold.fit_time for fold in folds])
    score_times = np.column_stack([fold.score_time for fold in folds])
    scores = np.column_stack([fold.score for fold in folds])
    n_features = np.column_stack([fold.n_features for fold in folds])

    names = dict.fromkeys(name for cell in grid for name in cell)
    means = scores.mean(axis=1)
    failed_last = np.where(np.isnan(means), -np.inf, means)
    return {
        "mean_fit_time": fit_times.mean(axis=1),
        "std_fit_time": fit_times.std(axis=1),
        "mean_score_time": score_times.mean(axis=1),
        "std_score_time": score_times.std(axis=1),
        **{f"param_{name}": _column_of(name, grid) for name in names},
        "params": grid,
        **{f"split{number}_test_score": column for number, column in enumerate(scores.T)},
        "mean_test_score": means,
        "std_test_score": scores.std(axis=1),
        "rank_test_score": stats.rankdata(-failed_last, method="min").astype(np.int32),
        "mean_n_features": n_features.mean(axis=1),
    }


def _column_of(name: str, grid: Sequence[Mapping[str, object]]) -> np.ma.MaskedArray:
    """Return a parameter's value in each cell of the grid, masked where the cell has none."""
    values = {place: cell[name] for place, cell in enumerate(grid) if name in cell}
    are_numbers = all(isinstance(value, int | float | np.number) for value in values.values())
    dtype = np.array(list(values.values())).dtype if are_numbers else object
    column = np.ma.masked_all(len(grid), dtype)
    for place, value in values.items():
        column[place] = value
    return column
