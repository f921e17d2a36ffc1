"""The feature selector."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin, chi2, f_classif
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skmultitest._controllers.base import BaseController
from skmultitest._family import MemoryFamily
from skmultitest._selection.calling import constant_and_incomplete
from skmultitest._selection.correlation import measure_correlation
from skmultitest._selection.dispersion import warn_unless_counts
from skmultitest._selection.forwarding import (
    FORWARDED,
    as_groups_of_features,
    by_label,
    controller_inputs,
    feature_labels,
    requests_for,
)
from skmultitest._selection.orders import Orders, check_groups
from skmultitest._selection.permuting import make_permutations
from skmultitest._selection.ranking import best_first, untie_underflow
from skmultitest._selection.scoring import check_y, make_test, takes_missing, unwrapped
from skmultitest._shared.estimators import all_or_nothing
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import as_one_warning, warn
from skmultitest._tools.methods import check_controller
from skmultitest.scores._matrix import check_matrix

_UNUSED_GROUPS = (
    "groups only keep permutations within them, and this fit makes none, so they change nothing. "
    "To adjust for batches or pairs, pass them as covariates to scores.f_linear or "
    "scores.f_moderated."
)


class SelectSignificant(SelectorMixin, BaseEstimator):
    """Select the features that a controller rejects.

    Each column of X is a hypothesis. The guarantee is the controller's, under its assumptions.
    Features are often correlated. For a controller that needs them, the selector makes the
    permutations, or measures the ``correlation`` from X, about the covariates.

    Parameters
    ----------
    controller : BaseController
        The procedure. It is cloned.
    score_func : callable, default=f_classif
        Takes X, as float64 or int64, and y. Returns scores and p-values. ``f_classif``,
        ``f_regression`` and those of :mod:`skmultitest.scores`, also in a ``functools.partial``,
        need no copy of X, and are permuted as matrix products.
    min_features : int, default=0
        Keep at least this many of the best features, so that a search goes on where nothing is
        significant. The features that this adds have no guarantee.
    n_permutations : int, default=999
        The number of permutations of y, if the controller needs them.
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

    # None leaves the choice to `get_metadata_routing`. `groups` is most often meant for a splitter.
    __metadata_request__fit: ClassVar[dict[str, bool | None]] = {
        "covariates": True,
        **dict.fromkeys(FORWARDED),
    }

    def __init__(
        self,
        controller: BaseController,
        score_func: Callable[..., Any] = f_classif,
        *,
        min_features: int = 0,
        n_permutations: int = 999,
        random_state: Any = None,
        n_jobs: int | None = None,
    ):
        self.controller = controller
        self.score_func = score_func
        self.min_features = min_features
        self.n_permutations = n_permutations
        self.random_state = random_state
        self.n_jobs = n_jobs

    def fit(
        self, X: Any, y: Any, groups: Any = None, *, covariates: Any = None, **fit_params: Any
    ) -> Self:
        """Test each feature, and fit the controller to the p-values.

        Parameters
        ----------
        X : array-like, memmap or sparse matrix of shape (n_samples, n_features)
            The features. They may have NaN if ``score_func`` takes it.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels such as the batch or the pair. y is permuted only within them. A controller's
            groups of features are ``controller__groups``.
        covariates : array-like or frame with a row for each sample, optional
            Passed to ``score_func``, as :func:`~skmultitest.scores.f_linear` describes. The
            permutations are exact if they are constant within ``groups``, and else approximate.
        **fit_params
            Passed to the controller's ``fit``, such as ``weights``, with or without the prefix
            ``controller__``. A Series is matched to the names of X's columns.
        """
        controller = clone(check_controller("controller", self.controller))
        min_features = check_count("min_features", self.min_features, 0)
        n_permutations = check_count("n_permutations", self.n_permutations)
        if not callable(self.score_func):
            raise ValueError(
                f"score_func must be a function, such as f_classif; got {self.score_func!r}."
            )
        inputs = controller_inputs(controller, fit_params)
        permutes = "null_pvalues" in controller._inputs() and "null_pvalues" not in inputs
        if permutes and "n_tests" in inputs:
            raise ValueError("Permutations need all the features, so n_tests cannot be given.")

        function, keywords = unwrapped(self.score_func)
        covariates = keywords.get("covariates") if covariates is None else covariates
        with all_or_nothing(self), as_one_warning():
            given, X = X, check_matrix(X)
            validate_data(self, given, y, skip_check_array=True)
            y = check_y(X, y)
            if "groups" in controller._inputs() and "groups" not in inputs:
                inputs["groups"] = as_groups_of_features(groups, X.shape)
            test = make_test(self.score_func, X, y, covariates)
            self.scores_, self.pvalues_ = test.result()
            _check_any_tested(X, self.pvalues_)

            labels = feature_labels(given, getattr(self, "feature_names_in_", None))
            inputs = {name: by_label(value, labels) for name, value in inputs.items()}
            if permutes:
                seed = check_seed(self.random_state)
                orders = Orders(check_groups(groups, y), seed, n_permutations)
                alpha = check_fraction("alpha", getattr(controller, "alpha", 0.05))
                inputs["null_pvalues"] = make_permutations(test, y, orders, alpha, self.n_jobs)
            elif groups is not None and covariates is None and "groups" not in inputs:
                warn(_UNUSED_GROUPS)
            pvalues = untie_underflow(self.scores_, self.pvalues_)
            controller._supply_correlation(partial(measure_correlation, test), pvalues, **inputs)
            controller._fit_in_tool(
                pvalues if labels is None else pd.Series(pvalues, labels), **inputs
            )
            if pvalues is not self.pvalues_:
                controller._recognise_instead(MemoryFamily(self.pvalues_))
            self.controller_, self._support = controller, self._select(controller, min_features)
            if function is chi2 and "null_pvalues" not in inputs:
                warn_unless_counts(X, y, controller.rejected_)
        return self

    def _select(self, controller: BaseController, min_features: int) -> Array:
        support = controller.rejected_.copy()
        if min_features:
            support[best_first(self.scores_, self.pvalues_)[:min_features]] = True
        support &= ~np.isnan(self.pvalues_)
        if not support.any():
            warn(
                "No features were selected, as none is significant. Set min_features to keep the "
                "best all the same."
            )
        return support

    def get_metadata_routing(self) -> Any:
        """Return the selector's requests for metadata, and where it has none its controller's."""
        request = deepcopy(super().get_metadata_routing())
        wanted = (
            requests_for(self.controller) if isinstance(self.controller, BaseController) else {}
        )
        for name, alias in (dict.fromkeys(FORWARDED, False) | wanted).items():
            if request.fit.requests.get(name) is None:
                request.fit.add_request(param=name, alias=alias)
        return request

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "controller_")
        return self._support.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.input_tags.allow_nan = takes_missing(self.score_func)
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _check_any_tested(X: Any, pvalues: Array) -> None:
    if not np.isnan(pvalues).all():
        return
    if constant_and_incomplete(X)[0].all():
        raise ValueError("Every column of X is constant: there is nothing to test.")
    raise ValueError(
        "Every p-value is NaN, so there is nothing to select from. That happens where too many "
        "cells are missing, or score_func does not take missing cells or this kind of y."
    )
