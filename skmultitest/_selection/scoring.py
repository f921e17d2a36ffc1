"""From a score function to one p-value for each feature."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import f_classif, f_regression

from skmultitest._family.convert import to_floats
from skmultitest._shared.types import Array

# An F statistic is a ratio of differences. Rounding can turn 0 and infinity into these.
_ABOUT_ZERO, _ABOUT_INFINITE = -1e-3, -1e6
_LARGE_OFFSET = 1e3


def is_f_test(score_func: Callable[..., Any]) -> bool:
    return score_func is f_classif or score_func is f_regression


def prepare(score_func: Callable[..., Any], X: Any) -> tuple[Any, Array]:
    """Return X in a form that rounding does not spoil, and the mask of its constant columns.

    scikit-learn's tests subtract sums of squares. In single precision, or far from 0, or for a
    constant, what is left is rounding error, and it gives pure noise tiny p-values.
    """
    X = X.astype(np.float64 if X.dtype.kind == "f" else np.int64, copy=False)
    if sparse.issparse(X):
        return X, X.max(axis=0).toarray().ravel() == X.min(axis=0).toarray().ravel()
    low, high = X.min(axis=0), X.max(axis=0)
    is_far = (np.abs(low) / _LARGE_OFFSET > high - low) & (high > low)
    return X - low * is_far if is_f_test(score_func) and is_far.any() else X, low == high


def score_features(score_func: Callable[..., Any], X: Any, y: Array) -> tuple[Array, Array]:
    with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
        warnings.filterwarnings("ignore", r"(?s)Features .* are constant")
        result = score_func(X, y)
    name = getattr(score_func, "__name__", "score_func")
    if hasattr(result, "pvalue"):
        result = result.statistic, result.pvalue
    if not isinstance(result, tuple | list) or len(result) != 2 or result[1] is None:
        raise ValueError(
            f"{name} gives no p-values. score_func must return (scores, pvalues), as f_classif, "
            "f_regression and chi2 do."
        )
    scores, pvalues = np.asarray(result[0], dtype=np.float64), to_floats(result[1])
    if not scores.shape == pvalues.shape == X.shape[1:]:
        raise ValueError(
            f"{name} must give a score and a p-value for each of the {X.shape[1]} features; got "
            f"shapes {scores.shape} and {pvalues.shape}."
        )
    suspect = np.isnan(pvalues) | is_f_test(score_func)
    perfect = suspect & (scores < _ABOUT_INFINITE)
    useless = suspect & (scores < 0) & (scores > _ABOUT_ZERO)
    return np.select([perfect, useless], [np.inf, 0], scores), np.where(
        perfect | useless, useless, pvalues
    )


def best_first(scores: Array, pvalues: Array) -> Array:
    """Order the features by p-value, and then by the size of the score. NaN comes last."""
    return np.lexsort((-np.abs(scores), pvalues))


def untie_underflow(scores: Array, pvalues: Array) -> Array:
    """Give p-values that underflowed distinct tiny values, in the order of their scores."""
    tiniest = np.finfo(pvalues.dtype).smallest_subnormal
    lost = np.flatnonzero((pvalues >= 0) & (pvalues <= tiniest * len(pvalues)))
    if len(lost) < 2:
        return pvalues
    lost = lost[best_first(scores[lost], pvalues[lost])]
    p, size = pvalues[lost], np.nan_to_num(np.abs(scores[lost]))
    untied = pvalues.copy()
    untied[lost] = np.append(0, np.cumsum((p[1:] != p[:-1]) | (size[1:] != size[:-1]))) * tiniest
    return untied
