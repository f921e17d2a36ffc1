"""The feature selector."""

from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    Literal,
    Self,
    TypeAlias,
    TypedDict,
    Unpack,
    cast,
    overload,
)

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.feature_selection import f_classif
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRequest
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.grid import NSEGridController
from skmultitest._controllers.interface import result_of, revise_guarantee
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._data.matrix import check_matrix
from skmultitest._results import ShowsResult
from skmultitest._selection.dropped import is_geometric, note_on_dropped
from skmultitest._selection.foreign import ScoreFunction, recipe_for
from skmultitest._selection.routing import (
    FORWARDED,
    PREFIX,
    controller_inputs,
    n_rows,
    requests_for,
)
from skmultitest._selection.tested import TestedFeatures, best_first, permutes
from skmultitest._shared.estimators import (
    SelectorMixin,
    StorableEstimator,
    all_or_nothing,
    check_features,
    with_names_of,
)
from skmultitest._shared.labels import is_anndata, is_polars_frame
from skmultitest._shared.params import check_count
from skmultitest._shared.types import Array, MatrixLike, Seed, Targets
from skmultitest._shared.warnings import Note, as_one_warning, collected
from skmultitest._tools.methods import as_controller

# To a type checker the selector is generic in its controller, so that it knows the attributes of
# `controller_`. Before Python 3.13, only the checkers' own TypeVar takes a default.
if TYPE_CHECKING:
    from typing_extensions import TypeVar

    _Controller = TypeVar(
        "_Controller", bound=BaseController, covariant=True, default=BaseController
    )
else:
    from typing import TypeVar

    _Controller = TypeVar("_Controller", bound=BaseController, covariant=True)

NameOfNSE: TypeAlias = Literal[
    "nse", "asymptotic", "plugin", "exact", "simes", "correlated", "permutation"
]


class _Options(TypedDict, total=False):
    """The selector's keyword parameters, which all the overloads of its constructor share."""

    min_features: int
    n_permutations: int
    random_state: Seed
    n_jobs: int | None


_NONE_SELECTED = Note(
    "none_selected",
    "No features were selected, as none is significant. Set min_features to keep the best all the "
    "same.",
)
UNUSED_GROUPS = Note(
    "unused_groups",
    "groups only shape the permutations, and this fit makes none, so they change nothing. To "
    "adjust for batches or pairs, pass them as covariates to scores.f_linear or "
    "scores.f_moderated.",
    brief="groups only shape the permutations, and this fit makes none. To adjust for batches or "
    "pairs, pass them as covariates.",
)


class SelectSignificant(ShowsResult, SelectorMixin, StorableEstimator, Generic[_Controller]):
    """Select the features that a controller rejects.

    Each column of X is a hypothesis. The guarantee is the controller's, under its assumptions.
    Features are often correlated. For a controller that needs them, the selector makes the
    permutations, or measures the ``correlation`` from X, about the covariates.

    Parameters
    ----------
    controller : BaseController or str, optional
        The procedure, which is cloned, or a name such as "bh". The default is ``NSEController()``,
        which is for many weak effects. "nse-geometric" keeps a few strong ones too, and suits a
        pipeline better. The selector warns if a count drops features that Holm's procedure rejects.
    score_func : callable, default=f_classif
        Takes X, as float64 or int64, and y. Returns scores and p-values. ``f_classif``,
        ``f_regression`` and those of :mod:`skmultitest.scores`, also in a ``functools.partial``,
        need no copy of X, and are permuted as matrix products. A search can set one of its
        keywords, as in ``score_func__n_factors``.
    min_features : int, default=0
        Keep at least this many of the best features, so that a search goes on where nothing is
        significant. The features that this adds have no guarantee.
    n_permutations : int, default=999
        The number of permutations of y, or of sign flips, if the controller needs them.
    random_state : int or generator, optional
        The seed of the permutations.
    n_jobs : int, optional
        The number of joblib workers for the permutations.

    Attributes
    ----------
    scores_, pvalues_ : ndarray of shape (n_features,)
        NaN for a constant column, or one with too few samples, which is not a test and is never
        selected.
    controller_ : BaseController
        The fitted controller. P-values that underflowed to 0 reach it as distinct tiny numbers,
        in the order of their scores. It knows the features by the names of X's columns.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skmultitest import BHController, SelectSignificant
    >>> X, y = load_iris(return_X_y=True)
    >>> SelectSignificant(BHController(alpha=1e-20)).fit(X, y).get_support()
    array([ True, False,  True,  True])
    """

    scores_: NDArray[np.float64]
    pvalues_: NDArray[np.floating]
    controller_: _Controller

    # The rest of a fit, in plain values. The defaults serve in pickles from before they existed.
    _support: Array
    # The names of the features, if they are not the distinct text that scikit-learn records.
    _labels: Array | None = None
    _effects: Array | None = None
    # The lines that open the summary, such as ("Test", "the F test").
    _facts: Sequence[tuple[str, str]] = ()
    _notes: Sequence[str] = ()

    # None leaves the choice to `get_metadata_routing`. `groups` is most often meant for a splitter.
    __metadata_request__fit: ClassVar[dict[str, bool | None]] = {
        "covariates": True,
        **dict.fromkeys(FORWARDED),
    }

    @overload
    def __init__(
        self: "SelectSignificant[NSEController]",
        controller: NameOfNSE | None = None,
        score_func: ScoreFunction = ...,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "SelectSignificant[NSEGridController]",
        controller: Literal["nse-geometric"],
        score_func: ScoreFunction = ...,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self: "SelectSignificant[PostHocController]",
        controller: Literal["post-hoc"],
        score_func: ScoreFunction = ...,
        **options: Unpack[_Options],
    ) -> None: ...

    @overload
    def __init__(
        self,
        controller: _Controller | str | None,
        score_func: ScoreFunction = ...,
        **options: Unpack[_Options],
    ) -> None: ...

    def __init__(
        self,
        controller: BaseController | str | None = None,
        score_func: ScoreFunction = f_classif,
        *,
        min_features: int = 0,
        n_permutations: int = 999,
        random_state: Seed = None,
        n_jobs: int | None = None,
    ) -> None:
        self.controller = controller
        self.score_func = score_func
        self.min_features = min_features
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self,
        X: MatrixLike,
        y: Targets | None = None,
        groups: Targets | None = None,
        *,
        covariates: Targets | None = None,
        **fit_params: object,
    ) -> Self:
        """Test each feature, and fit the controller to the p-values.

        Parameters
        ----------
        X : array-like, memmap, sparse matrix or AnnData of shape (n_samples, n_features)
            The features. They may have NaN if ``score_func`` takes it.
        y : array-like of shape (n_samples,)
            The target. With :func:`~skmultitest.scores.t_contrast` it may be None: each feature's
            mean is then tested, and signs are flipped in place of permutations.
        groups : array-like of shape (n_samples,), optional
            Labels such as the batch, the pair or the subject. y is permuted only within them. If
            it is constant within each, whole groups are permuted or flipped. A controller's groups
            of features are ``controller__groups``.
        covariates : array-like or frame with a row for each sample, optional
            Passed to ``score_func``, as :func:`~skmultitest.scores.f_linear` describes. The
            permutations are exact if they are constant within ``groups``, and else approximate.
        **fit_params
            Passed to the controller's ``fit``, such as ``weights``, with or without the prefix
            ``controller__``. A Series is matched to the names of X's columns.
        """
        controller = self._unfitted_controller()
        check_count("min_features", self.min_features, 0)
        with all_or_nothing(self), as_one_warning() as notes:
            inputs, groups = controller_inputs(controller, fit_params, groups, n_rows(X))
            tested = self._test_features(X, y, groups, covariates)
            check_features(self, X, reset=True)
            self.scores_, self.pvalues_ = tested.scores, tested.pvalues
            self.controller_ = tested.fit(controller, inputs)
            self._support = self._support_of(tested, self.controller_)

            by_draws = permutes(controller, inputs)
            self._record(tested, by_draws)
            if groups is not None and not by_draws and _may_expect_adjustment(tested):
                notes.append(UNUSED_GROUPS)
            self._notes = [str(note) for note in dict.fromkeys(notes)]
            # The summary says the rest in its own words, so that is not among the stored notes.
            if not self._support.any():
                notes.append(_NONE_SELECTED)
            if dropped := note_on_dropped(tested, self.controller_, self._support):
                self._add_hint(dropped)
                # The geometric grid loses only a few features, which Holm barely rejects.
                if not is_geometric(controller):
                    notes.append(dropped)
        return self

    def _add_hint(self, note: Note) -> None:
        """Put a note in the summary, in place of any hint of its kind from the controller."""
        result = result_of(self.controller_)
        others = [hint for hint in result.hints if hint.kind != note.kind]
        revise_guarantee(self.controller_, result.guarantee, [*others, note])

    def _unfitted_controller(self) -> _Controller:
        """Return the controller, unfitted, also where it is given by name or left out."""
        return cast(_Controller, as_controller(self.controller))

    def _test_features(
        self, X: MatrixLike, y: Targets | None, groups: Targets | None, covariates: Targets | None
    ) -> TestedFeatures:
        return TestedFeatures(
            self.score_func,
            X,
            y,
            groups=groups,
            covariates=covariates,
            n_permutations=self.n_permutations,
            random_state=self.random_state,
            n_jobs=self.n_jobs,
        )

    def _support_of(self, tested: TestedFeatures, fitted: BaseController) -> Array:
        """Return the mask of the rejected features, and of the best `min_features`."""
        is_tested = ~np.isnan(tested.pvalues)
        support = fitted.rejected_ & is_tested
        least = check_count("min_features", self.min_features, 0)
        # A threshold rejects the best features. If those are enough, nothing need be sorted.
        has_the_best = least == 0 or (result_of(fitted).by_threshold and support.sum() >= least)
        if not has_the_best:
            support[best_first(tested.scores, tested.pvalues)[:least]] = True
        return support & is_tested

    def _record(self, tested: TestedFeatures, by_draws: bool) -> None:
        """Keep what `summary` and `to_frame` need of the test, as X itself is not kept."""
        test = tested.test
        effects = test.effects()
        self._effects = None if effects is None else effects["effect"]
        self._labels = None
        labels = tested.labels
        if labels is not None and not (hasattr(self, "feature_names_in_") and labels.is_unique):
            self._labels = np.asarray(labels, dtype=object)
        facts = [("Test", test.name), ("Design", test.design.described())]
        if by_draws:
            draws = f"{tested.n_draws:,} {tested.scheme.noun} {tested.scheme.where}"
            facts.append(("Resampling", draws.strip()))
        self._facts = facts

    def summary(self) -> str:
        """Say which test was made in which design, what was found, and what is guaranteed."""
        check_is_fitted(self, "controller_")
        lines = [f"{name}: {fact}." for name, fact in self._facts]
        lines += [f"Warning: {note}" for note in self._notes]
        return "\n".join([*lines, result_of(self.controller_).text(self._found())])

    def _found(self) -> str:
        """Say how many features were selected, and how many of those are not significant."""
        n_selected = int(self._support.sum())
        found = f"Selected {n_selected:,} of {len(self._support):,} features"
        if n_untested := int(np.isnan(self.pvalues_).sum()):
            found += f" ({n_untested:,} could not be tested)"
        if n_added := int((self._support & ~self.controller_.rejected_).sum()):
            return f"{found}. Of those, {n_added:,} only fill min_features, and have no guarantee."
        return f"{found}."

    def _result_html(self, title: str = "", more: Mapping[str, str] = {}) -> str:
        check_is_fitted(self, "controller_")
        facts = {**more, **dict(self._facts), "Controller": repr(self.controller_)}
        # The selector's notes include its controller's.
        result = replace(result_of(self.controller_), notes=())
        return result.html(title or type(self).__name__, facts, self._notes, self._found())

    def to_frame(self) -> pd.DataFrame:
        """Return ``score``, ``pvalue`` and ``selected`` for each feature, by its name.

        ``adjusted`` is there if the controller has adjusted p-values, and ``effect`` if the test
        has signed effects, as :func:`~skmultitest.scores.t_contrast` does. An adjusted value of NSE
        is no false discovery rate.
        """
        check_is_fitted(self, "controller_")
        columns = {"score": self.scores_, "pvalue": self.pvalues_, "selected": self._support}
        with collected():  # the fit has said the same
            decided = self.controller_.to_frame(self.pvalues_)
        if "adjusted" in decided:
            columns["adjusted"] = decided["adjusted"].to_numpy()
        if self._effects is not None:
            columns["effect"] = self._effects
        labels = feature_names_of(self)
        names = [f"x{i}" for i in range(len(self._support))] if labels is None else list(labels)
        return pd.DataFrame(columns, index=pd.Index(names), copy=True)

    def transform(self, X: Any) -> Any:
        """Return the selected columns.

        With :func:`~skmultitest.scores.mixed` a frame stays a frame, and its columns keep their
        types. The dense matrix of an AnnData becomes a frame with its names, where one that repeats
        gets a suffix, as from ``var_names_make_unique``.
        """
        is_frame = isinstance(X, pd.DataFrame) or is_polars_frame(X)
        stays_a_frame = is_frame and takes_any_column(self)
        if not (stays_a_frame or is_anndata(X)):
            return super().transform(X)
        kept = self.get_support(indices=True)
        check_features(self, X, reset=False)
        if is_anndata(X):
            return with_names_of(X, check_matrix(X, least_samples=1)[:, kept], kept)
        return X.iloc[:, kept] if isinstance(X, pd.DataFrame) else X[:, kept.tolist()]

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``controller__gamma`` works where the controller is a name or None."""
        if any(name.startswith(PREFIX) for name in params):
            params["controller"] = as_controller(params.get("controller", self.controller))
        # A plain function has no parameters to set, so its keywords are bound to it.
        function = params.get("score_func", self.score_func)
        of_function = [name for name in params if name.startswith("score_func__")]
        if of_function and not hasattr(function, "set_params"):
            keywords = {name.removeprefix("score_func__"): params.pop(name) for name in of_function}
            params["score_func"] = partial(function, **keywords)
        return super().set_params(**params)

    def get_metadata_routing(self) -> MetadataRequest:
        """Return the selector's requests for metadata, and where it has none its controller's."""
        request = deepcopy(super().get_metadata_routing())
        try:
            wanted = requests_for(as_controller(self.controller))
        except ValueError:  # a wrong controller is for `fit` to report
            wanted = {}
        for name, alias in (dict.fromkeys(FORWARDED, False) | wanted).items():
            if request.fit.requests.get(name) is None:
                request.fit.add_request(param=name, alias=alias)
        return request

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "controller_")
        return self._support.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        recipe, _ = recipe_for(self.score_func)
        tags.target_tags.required = recipe.needs_y
        tags.input_tags.sparse = not recipe.takes_any_column
        tags.input_tags.string = recipe.takes_any_column
        tags.input_tags.categorical = recipe.takes_any_column
        tags.input_tags.allow_nan = recipe.takes_missing
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _may_expect_adjustment(tested: TestedFeatures) -> bool:
    """Return whether a user who passed groups may wrongly think that the test adjusts for them.

    One who passed covariates knows better. A doubt of the p-values names its own fix.
    """
    return not (tested.test.design.covariates or tested.doubts)


def takes_any_column(selector: SelectSignificant) -> bool:
    """Return whether the selector's test takes text and categories too, and so a whole frame."""
    recipe, _ = recipe_for(selector.score_func)
    return recipe.takes_any_column


def effects_of(fitted: SelectSignificant) -> Array | None:
    """Return each feature's signed effect, if the selector's test has one."""
    return fitted._effects


def feature_names_of(fitted: SelectSignificant) -> Array | None:
    """Return the features' labels, also where they are not the text that scikit-learn records."""
    return getattr(fitted, "feature_names_in_", None) if fitted._labels is None else fitted._labels
