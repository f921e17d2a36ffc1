"""A score function that we can only call."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.feature_selection import chi2

from skmultitest._family.values import to_floats
from skmultitest._inputs.permutations import checked_row
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn
from skmultitest.scores._design import covariate_terms
from skmultitest.scores._matrix import check_finite, column_blocks

# An F statistic is a ratio of differences. Rounding can turn 0 and infinity into these.
_ABOUT_ZERO, _ABOUT_INFINITE = -1e-3, -1e6


def name_of(score_func: Callable[..., Any]) -> str:
    return getattr(getattr(score_func, "func", score_func), "__name__", "score_func")


def constant_and_incomplete(X: Any) -> tuple[Array, Array]:
    """Return the masks of the columns whose values do not vary, and of those with missing cells."""
    constant, incomplete = np.ones(X.shape[1], dtype=bool), np.zeros(X.shape[1], dtype=bool)
    for columns, values in column_blocks(X):
        if sparse.issparse(values):
            constant[columns[values.indices[values.data != 0]]] = False
        else:
            check_finite(values)
            constant[columns] = ~(np.fmin.reduce(values) < np.fmax.reduce(values))
            incomplete[columns] = np.isnan(values).any(axis=0)
    return constant, incomplete


def _in_64_bits(X: Any) -> Any:
    fits_int64 = X.dtype.kind != "f" and (X.dtype != np.uint64 or X.max() < 2**63)
    return X.astype(np.int64 if fits_int64 else np.float64, copy=False)


class CalledTest:
    """The function gets X in 64 bits: in fewer, sums of squares give noise tiny p-values."""

    def __init__(self, score_func: Callable[..., Any], X: Any, y: Array, covariates: Any = None):
        self.score_func, self.X, self.y, self.name = score_func, X, y, name_of(score_func)
        self.keywords = {} if covariates is None else {"covariates": covariates}
        self.constant, self.incomplete = constant_and_incomplete(X)

    def result(self) -> tuple[Array, Array]:
        # chi2 takes each column by itself, so a single call needs no copy of X.
        blocks = column_blocks(self.X) if self.score_func is chi2 else [(slice(None), self.X)]
        scores, pvalues = np.empty((2, self.X.shape[1]))
        for columns, values in blocks:
            scores[columns], own = self._call(_in_64_bits(values), self.y)
            pvalues = pvalues.astype(own.dtype, copy=False)
            pvalues[columns] = own
        scores[self.constant] = pvalues[self.constant] = np.nan
        with_gaps = pvalues[self.incomplete & ~self.constant]
        if with_gaps.size and np.isnan(with_gaps).all():
            warn(
                f"{self.name} gave no p-value for any of the {with_gaps.size:,} features with "
                "missing cells, so they are not tests. Those of skmultitest.scores leave out just "
                "the missing samples."
            )
        return scores, pvalues

    def keep_within(self, groups: Array) -> bool:
        """Prepare for permutations within these numbered groups, which must be exact."""
        firsts = np.unique(groups, return_index=True)[1][groups]
        for name, term in covariate_terms(self.keywords.get("covariates"), len(groups)):
            if (term != term[firsts]).any():
                raise ValueError(
                    f"Permuting y would break its link with {name}. Pass groups within which the "
                    "covariates are constant, or use score_func=scores.f_linear or "
                    "scores.f_moderated, which can permute residuals."
                )
        self.X = _in_64_bits(self.X)
        return True

    def pvalues(self, order: Array) -> Array:
        row = self._call(self.X, self.y[order])[1]
        return checked_row(row, self.constant, "A permutation's result")

    def _call(self, X: Any, y: Array) -> tuple[Array, Array]:
        with warnings.catch_warnings(), np.errstate(divide="ignore", invalid="ignore"):
            warnings.filterwarnings("ignore", r"(?s)Features .* are constant")
            result = self.score_func(X, y, **self.keywords)
        if hasattr(result, "pvalue"):
            result = result.statistic, result.pvalue
        if not isinstance(result, tuple | list) or len(result) != 2 or result[1] is None:
            raise ValueError(
                f"{self.name} gives no p-values. score_func must return (scores, pvalues), as "
                "f_classif, f_regression and chi2 do."
            )
        scores, pvalues = np.asarray(result[0], dtype=np.float64), to_floats(result[1])
        if not scores.shape == pvalues.shape == X.shape[1:]:
            raise ValueError(
                f"{self.name} must give a score and a p-value for each of the {X.shape[1]} "
                f"features; got shapes {scores.shape} and {pvalues.shape}."
            )
        perfect = np.isnan(pvalues) & (scores < _ABOUT_INFINITE)
        useless = np.isnan(pvalues) & (scores < 0) & (scores > _ABOUT_ZERO)
        return np.select([perfect, useless], [np.inf, 0], scores), np.where(
            perfect | useless, useless, pvalues
        )
