"""The feature selector."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.feature_selection import SelectorMixin, f_classif
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.declaration import inputs_in_use
from skmultitest._controllers.named import check_controller
from skmultitest._selection.permuting import Permuter, check_groups
from skmultitest._selection.scoring import (
    best_first,
    prepare,
    score_features,
    untie_underflow,
)
from skmultitest._shared.params import check_count, check_seed
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected, warn

_REGRESS = "a continuous y needs score_func=f_regression."


class SelectSignificant(SelectorMixin, BaseEstimator):
    """Select the features that a controller rejects.

    Each column of X is a hypothesis. The guarantee is the controller's, under its assumptions.
    Features are often correlated: ``NSEController(method="permutation")`` allows for that.

    Parameters
    ----------
    controller : BaseController
        The procedure. It is cloned.
    score_func : callable, default=f_classif
        Takes X, as float64 or int64, and y. Returns scores and p-values.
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
        NaN for a constant column, which is not a test and is never selected.
    controller_ : BaseController
        The fitted controller. P-values that underflowed to 0 reach it as distinct tiny numbers,
        in the order of their scores.

    Examples
    --------
    >>> from sklearn.datasets import load_iris
    >>> from skmultitest import BHController, SelectSignificant
    >>> X, y = load_iris(return_X_y=True)
    >>> SelectSignificant(BHController(alpha=1e-20)).fit(X, y).get_support()
    array([ True, False,  True,  True])
    """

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

    def fit(self, X: Any, y: Any, groups: Any = None, **fit_params: Any) -> Self:
        """Test each feature, and fit the controller to the p-values.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_samples, n_features)
            The features.
        y : array-like of shape (n_samples,)
            The target.
        groups : array-like of shape (n_samples,), optional
            Labels such as the batch or the pair. y is permuted only within them.
        **fit_params
            Passed to the controller's ``fit``, such as ``null_probabilities``.
        """
        controller = clone(check_controller("controller", self.controller))
        min_features = check_count("min_features", self.min_features, 0)
        n_permutations = check_count("n_permutations", self.n_permutations)
        if not callable(self.score_func):
            raise ValueError(
                f"score_func must be a function, such as f_classif; got {self.score_func!r}."
            )
        if hasattr(X, "dask"):
            raise ValueError("SelectSignificant needs X in memory. If it fits, pass X.compute().")
        permutes = "null_pvalues" in inputs_in_use(controller) and "null_pvalues" not in fit_params
        X, y = validate_data(
            self, X, y, accept_sparse=["csr", "csc"], multi_output=True, ensure_min_samples=2
        )
        y = y.ravel() if y.shape[1:] == (1,) else y
        X, constant = prepare(self.score_func, X)
        scores, pvalues = self._test_features(X, y, constant)
        if permutes:
            if fit_params.get("n_tests") is not None:
                raise ValueError("Permutations need all the features, so n_tests cannot be given.")
            fit_params["null_pvalues"] = Permuter(
                check_groups(groups, y),
                check_seed(self.random_state),
                n_permutations,
                self.n_jobs,
                self.score_func,
                X,
                y,
                constant,
            )
        with collected() as notes:
            controller.fit(untie_underflow(scores, pvalues), **fit_params)

        support = controller.rejected_.copy()
        support[best_first(scores, pvalues)[:min_features]] = True
        support &= ~np.isnan(pvalues)
        if not support.any():
            notes.append(
                "No features were selected, as none is significant. Set min_features to keep the "
                "best all the same."
            )
        if self.score_func is f_classif and 2 * len(np.unique(y)) > len(y):
            notes.append(
                f"Most values of y are distinct, and f_classif takes each as a class: {_REGRESS}"
            )
        self.scores_, self.pvalues_ = scores, pvalues
        self.controller_, self._support = controller, support
        warn(*notes)
        return self

    def _test_features(self, X: Any, y: Array, constant: Array) -> tuple[Array, Array]:
        if constant.all():
            raise ValueError("Every column of X is constant: there is nothing to test.")
        if (y == y[0]).all():
            raise ValueError("y has only one class or value: there is nothing to test against.")
        scores, pvalues = (
            np.where(constant, np.nan, a) for a in score_features(self.score_func, X, y)
        )
        if np.isnan(pvalues).all():
            raise ValueError(
                "Every p-value is NaN. With f_classif that happens when each sample is a class of "
                f"its own: {_REGRESS}"
            )
        return scores, pvalues

    def _get_support_mask(self) -> Array:
        check_is_fitted(self, "controller_")
        return self._support.copy()

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags
