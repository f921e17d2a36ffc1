"""From a score function to one p-value for each feature."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._family.convert import to_floats
from skmultitest._types import Array


def constant_columns(X: Any) -> Array:
    """Find them in X: rounding can give a constant a tiny p-value."""
    if sparse.issparse(X):
        return X.max(axis=0).toarray().ravel() == X.min(axis=0).toarray().ravel()
    return X.max(axis=0) == X.min(axis=0)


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
    return scores, pvalues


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
