"""The selector's parameters, chosen by cross-validation with all the shared work done once."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from copy import deepcopy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.base import clone, is_classifier
from sklearn.metrics import check_scoring
from sklearn.model_selection import ParameterGrid, check_cv
from sklearn.utils import Tags, get_tags, indexable
from sklearn.utils.metadata_routing import MetadataRouter, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.interface import revise_guarantee
from skmultitest._controllers.nse import NSEController
from skmultitest._results import Guarantee, ShowsResult
from skmultitest._selection.comparison import (
    Baselines,
    Entry,
    baseline_entries,
    comparison_of,
    ladder,
    verdicts,
)
from skmultitest._selection.dropped import HOLM_FINDS_SOME
from skmultitest._selection.folds import FoldJob, FoldResult, SearchData
from skmultitest._selection.procedures import describe, is_of_the_test
from skmultitest._selection.routing import n_rows
from skmultitest._selection.search_results import (
    baselines_of,
    held_out_ratio,
    report_failures,
    results_of,
)
from skmultitest._selection.search_routes import (
    UNWEIGHTED_SCORE,
    Routes,
    router_for,
    routes_by_name,
    routes_by_request,
)
from skmultitest._selection.selector import UNUSED_GROUPS, SelectSignificant
from skmultitest._shared.estimators import (
    MetaEstimatorMixin,
    SelectorMixin,
    StorableEstimator,
    all_or_nothing,
)
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import as_one_warning, collected, warn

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
        BH often predicts best at a larger α, so search wider to compare the procedures.
    selector : SelectSignificant, optional
        The default is ``SelectSignificant(min_features=1)``.
    cv, scoring, n_jobs : optional
        As in ``GridSearchCV``, with a single score. The folds run in parallel.
    baselines : bool, default=False
        Also score the top k features by the winner's test, for k of 1, 2, 4 and so on, and all the
        features. They are shown in ``comparison_``, and never chosen.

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
    >>> from sklearn.datasets import load_breast_cancer
    >>> from sklearn.naive_bayes import GaussianNB
    >>> from skmultitest import SelectSignificantCV
    >>> grid = {"controller": ["bh"], "controller__alpha": [1e-80, 1e-20, 0.05]}
    >>> search = SelectSignificantCV(GaussianNB(), grid).fit(*load_breast_cancer(return_X_y=True))
    >>> search.cv_results_["mean_n_features"].round().tolist()
    [5.0, 18.0, 25.0]
    """

    cv_results_: dict[str, Any]
    best_params_: dict[str, Any]
    best_score_: float
    best_index_: int
    selector_: SelectSignificant
    estimator_: Any

    # The rest of a fit, in plain values. The defaults serve in pickles from before they existed.
    # Each candidate's procedure and level, in words.
    _described: list[tuple[str, str]] | None = None
    _baselines: Baselines | None = None
    # The number of held-out rows over that of the training rows.
    _test_to_train = np.nan

    def __init__(
        self,
        estimator: object,
        param_grid: Mapping[str, Iterable[object]] | Sequence[object] | None = None,
        *,
        selector: SelectSignificant | None = None,
        cv: object = None,
        scoring: str | Callable[..., object] | None = None,
        n_jobs: int | None = None,
        baselines: bool = False,
    ):
        self.estimator = estimator
        self.param_grid = param_grid
        self.selector = selector
        self.cv = cv
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.baselines = baselines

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
            ``sample_weight`` goes to the estimator and to the scorer, and not to the features'
            test. Any name after the prefix ``estimator__`` goes to the estimator alone.
            With metadata routing, each input, ``groups`` too, goes to those who request it.
        """
        if not isinstance(self.baselines, bool | np.bool_):
            raise ValueError(f"baselines must be True or False; got {self.baselines!r}.")
        grid = self._grid()
        candidates = self._candidates(grid)
        if groups is not None:
            params["groups"] = groups
        with all_or_nothing(self), as_one_warning():
            routes = self._routes(candidates, params)
            data = SearchData.of(X, y, candidates)
            splits = self._splits(X, data.y, routes)
            steps = ladder(data.n_features) if self.baselines else np.empty(0, dtype=int)
            sharing = _sharing_a_test(grid)
            job = FoldJob(self.estimator, self._scorer(), candidates, sharing, steps, data, routes)
            folds = self._run(job, splits, X)

            self.cv_results_ = results_of(grid, [fold.candidates for fold in folds])
            self.best_index_ = int(self.cv_results_["rank_test_score"].argmin())
            self.best_params_ = grid[self.best_index_]
            self.best_score_ = float(self.cv_results_["mean_test_score"][self.best_index_])
            self._described = describe(candidates, grid)
            self._baselines = baselines_of(self.best_index_, job, folds)
            self._test_to_train = held_out_ratio(splits, n_rows(X))
            self._refit(clone(candidates[self.best_index_]), X, data, routes)
        return self

    def _splits(self, X: MatrixLike, y: Targets, routes: Routes) -> list[tuple[Array, Array]]:
        """Return the training rows and the held-out rows of each fold."""
        splitter = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        splits = list(splitter.split(indexable(X)[0], y, **routes.splitter))
        if not splits:
            raise ValueError(
                "cv gave no folds. If it is a generator, an earlier fit has used it up: pass the "
                "splitter itself, or a list of the folds."
            )
        return splits

    def _run(
        self, job: FoldJob, splits: list[tuple[Array, Array]], X: MatrixLike
    ) -> list[FoldResult]:
        """Score the candidates in every fold, and report what failed."""
        folds: list[FoldResult] = []
        with progress_bar(len(splits), "fold") as bar:
            for fold in in_order(job.run, splits, self.n_jobs):
                folds.append(fold)
                bar.update()
        if all(np.isnan(fold.candidates.n_features).all() for fold in folds):
            # No selector could be fitted. An error about all the data is clearer than a fold's.
            with collected():
                clone(job.candidates[0]).fit(X, job.data.y, **job.routes.selectors[0])
        report_failures([fold.candidates for fold in folds])
        if not all(fold.is_weighted for fold in folds):
            warn(UNWEIGHTED_SCORE)
        return folds

    def _refit(
        self, selector: SelectSignificant, X: MatrixLike, data: SearchData, routes: Routes
    ) -> None:
        """Fit the winning selector to all the data, and the estimator to its selection."""
        with collected() as notes:
            selector.fit(X, data.y, **routes.selectors[self.best_index_])
        # The splitter has had a use for the groups, and the scores have judged what is dropped.
        warn(*(note for note in notes if note.kind not in (UNUSED_GROUPS.kind, HOLM_FINDS_SOME)))
        selector._notes = [note for note in selector._notes if note != UNUSED_GROUPS]
        revise_guarantee(selector.controller_, _VOID)
        selected = data.selected(data.X, selector.get_support())
        self.estimator_ = clone(self.estimator).fit(selected, data.y, **routes.estimator)
        self.selector_ = selector
        self.n_features_in_ = selector.n_features_in_
        vars(self).pop("feature_names_in_", None)
        if hasattr(selector, "feature_names_in_"):
            self.feature_names_in_ = selector.feature_names_in_

    def _grid(self) -> list[dict[str, object]]:
        """Return the cells of the grid, each with the parameters of one candidate."""
        grid = list(ParameterGrid(_default_grid() if self.param_grid is None else self.param_grid))
        if not grid:
            raise ValueError("param_grid has no cells. Pass {} to score the selector as it is.")
        return grid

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

    def _routes(self, candidates: list[SelectSignificant], params: dict[str, object]) -> Routes:
        """Sort the keywords of `fit` by their requests, or without routing by their names."""
        if get_config()["enable_metadata_routing"]:
            return routes_by_request(self, len(candidates), params)
        scorer = self._scorer()
        if self.scoring is None:
            scorer = getattr(self.estimator, "score", scorer)
        return routes_by_name(candidates, scorer, params)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return the routes to each candidate, the estimator, the splitter and the scorer."""
        candidates = self._candidates(self._grid())
        return router_for(type(self).__name__, candidates, self.estimator, self.cv, self._scorer())

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose the container that ``transform`` returns, and that the estimator gets.

        As in a Pipeline, the choice goes to the selector, and to the estimator if that transforms.
        Both are replaced by clones, so that other users of them are not affected.
        """
        if transform is not None:
            self.selector = clone(self._selector()).set_output(transform=transform)
            if hasattr(self.estimator, "set_output"):
                self.estimator = clone(self.estimator).set_output(transform=transform)
        return super().set_output(transform=transform)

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
            params = process_routing(self, "score", **params)["scorer"]["score"]
        return float(self._scorer()(self.estimator_, selected, y, **params))

    @property
    def classes_(self) -> Array:
        """The classes of ``estimator_``."""
        return self.estimator_.classes_

    # The comparison

    @property
    def comparison_(self) -> pd.DataFrame:
        """A row for each procedure at its best cell, and for "top k" and "all features" if scored.

        The columns are ``params``, ``mean_test_score``, ``mean_n_features``, ``difference`` and
        ``difference_se``. The difference is the row's score less the winner's, fold by fold. Its
        standard error allows for the overlap of the folds, by Nadeau and Bengio's correction, which
        is approximate. It does not allow for each row being the best of its cells.
        """
        check_is_fitted(self)
        results = self.cv_results_
        scores = np.column_stack([results[key] for key in results if key.startswith("split")])
        procedures = [procedure for procedure, _ in self._descriptions()]
        entries = list(
            map(Entry, procedures, results["params"], scores, results["mean_n_features"])
        )
        if self._baselines is not None:
            entries += baseline_entries(self._baselines)
        return comparison_of(entries, entries[self.best_index_], self._test_to_train)

    def _descriptions(self) -> list[tuple[str, str]]:
        """Return each candidate's procedure and level, which an old pickle does not hold."""
        grid = self.cv_results_["params"]
        return self._described or describe(self._candidates(grid), grid)

    def summary(self) -> str:
        """Say which procedure won, which others cannot be told from it, and what it selects.

        A procedure is told from the winner if a 95% t interval about its ``difference`` in
        ``comparison_`` excludes 0. That is a guide, and no test with a guarantee.
        """
        lines = [f"{name}: {fact}." for name, fact in self._facts().items()]
        return "\n".join([*lines, self.selector_.summary()])

    def _facts(self) -> dict[str, str]:
        """Return the headings of the summary, each with its text."""
        check_is_fitted(self)
        procedure, level = self._descriptions()[self.best_index_]
        winner = f"{procedure} at {level}" if level else procedure
        n_folds = sum(key.startswith("split") for key in self.cv_results_)
        score = f"{self.best_score_:.4g}, which is optimistic, as it is the best"
        if np.isnan(self.best_score_):
            score = "NaN, as for every candidate, so it is merely the first"
        return {
            f"Best of {len(self.cv_results_['params']):,} candidates": winner,
            "Its mean score": score,
            **verdicts(self.comparison_, procedure, n_folds),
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


class Curves(NamedTuple):
    """What a display draws of a search. The frames have `n_features`, `score` and `std`."""

    # A row for each candidate, with its `procedure` and its level as `label`.
    candidates: pd.DataFrame
    # A row for each k, if the search scored baselines.
    top_k: pd.DataFrame | None


def curves_of(search: SelectSignificantCV) -> Curves:
    """Return the mean number of features and the score of all that a fitted search has tried."""
    results, baselines = search.cv_results_, search._baselines
    candidates = pd.DataFrame(search._descriptions(), columns=["procedure", "label"]).assign(
        n_features=results["mean_n_features"],
        score=results["mean_test_score"],
        std=results["std_test_score"],
    )
    if baselines is None:
        return Curves(candidates, None)
    top_k = {
        "n_features": baselines["k"],
        "score": baselines["scores"].mean(axis=1),
        "std": baselines["scores"].std(axis=1),
    }
    return Curves(candidates, pd.DataFrame(top_k))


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
