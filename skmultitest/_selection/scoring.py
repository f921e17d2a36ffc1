"""From a score function to a test of each feature: by matrix products, if it is one we know."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import chi2, f_classif, f_regression
from sklearn.utils import check_array, check_consistent_length

from skmultitest import scores
from skmultitest._selection.calling import CalledTest, name_of
from skmultitest._shared.types import Array
from skmultitest.scores import _setup
from skmultitest.scores._base import FeatureTest
from skmultitest.scores._design import make_design, target_columns, warn_of_many_classes
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._matrix import column_blocks, near_zero

_REGRESS = "a continuous y needs score_func=f_regression"
# A product costs more with each class, and a call of f_classif does not.
_MANY_CLASSES = 100

_OWN_TESTS: list[tuple[Callable[..., Any], Callable[..., FeatureTest]]] = [
    (scores.f_linear, _setup.linear_test),
    (scores.f_moderated, _setup.moderated_test),
    (scores.f_welch, _setup.welch_test),
    (scores.kruskal, _setup.kruskal_test),
]


def unwrapped(score_func: Callable[..., Any]) -> tuple[Callable[..., Any], dict[str, Any]]:
    """Return the function inside a `partial`, and its keywords."""
    if isinstance(score_func, partial) and not score_func.args:
        return score_func.func, score_func.keywords
    return score_func, {}


def takes_missing(score_func: Callable[..., Any]) -> bool:
    """Any function may, but for those known not to."""
    return all(unwrapped(score_func)[0] is not f for f in (f_classif, f_regression, chi2))


def check_y(X: Any, y: Any) -> Array:
    """Return a dense y, in double precision if it is of floats. It may have several columns."""
    y = check_array(y, accept_sparse=True, ensure_2d=False, dtype=None, input_name="y")
    check_consistent_length(X, y)
    y = y.toarray() if hasattr(y, "toarray") else y
    y = y.ravel() if y.shape[1:] == (1,) else y
    if (y == y[0]).all():
        raise ValueError("y has only one class or value: there is nothing to test against.")
    return y.astype(np.float64) if y.dtype.kind == "f" else y


def make_test(
    score_func: Callable[..., Any], X: Any, y: Array, covariates: Any
) -> FeatureTest | CalledTest:
    function, keywords = unwrapped(score_func)
    if covariates is not None:
        _check_takes_covariates(score_func)
        keywords = {**keywords, "covariates": covariates}
    for public, make in _OWN_TESTS:
        if function is public:
            return make(X, y, **keywords)
    if function is f_regression and keywords.get("center", True) and y.ndim == 1:
        return _CompleteTest(X, make_design(target_columns(y, as_classes=False)))
    if function is f_classif and y.ndim == 1:
        n_classes = len(pd.unique(y))
        if n_classes == len(y):
            raise ValueError(f"For f_classif each sample is a class of its own: {_REGRESS}.")
        warn_of_many_classes(y, "f_classif", _REGRESS)
        if n_classes > _MANY_CLASSES:
            return CalledTest(_f_classif_by_blocks, X, y)
        return _CompleteTest(X, make_design(target_columns(y, as_classes=True)))
    return CalledTest(score_func, X, y, covariates)


def _check_takes_covariates(score_func: Callable[..., Any]) -> None:
    try:
        inspect.signature(score_func).bind_partial(covariates=None)
    except TypeError:
        raise ValueError(
            f"{name_of(score_func)} takes no covariates. Use score_func=scores.f_linear or "
            "scores.f_moderated, or leave them out."
        ) from None


class _CompleteTest(LinearTest):
    """f_classif or f_regression, without their rounding errors and their copies of X."""

    def _check_samples(self, n_present: Array) -> None:
        if (n_present < self.X.shape[0]).any():
            raise ValueError(
                "X contains NaN, which f_classif and f_regression do not take. With "
                "score_func=scores.f_linear, the same tests leave missing cells out."
            )


def _f_classif_by_blocks(X: Any, y: Array) -> tuple[Array, Array]:
    statistics, pvalues = np.empty((2, X.shape[1]))
    for columns, values in column_blocks(X):
        statistics[columns], pvalues[columns] = f_classif(near_zero(values), y)
    return statistics, pvalues
