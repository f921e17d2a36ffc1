"""Kruskal and Wallis's test: H, with the correction for ties, is (n - 1) R² of the ranks."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._shared.types import Array
from skmultitest.scores._least_squares import Sums
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._matrix import check_finite, column_blocks
from skmultitest.scores._statistics import FStatistics


class KruskalTest(LinearTest):
    def _responses(self, wide: bool) -> Iterator[tuple[Array, Any]]:
        return ranked_blocks(self.X)

    def _statistics(self, sums: Sums) -> FStatistics:
        explained, residual, df1, df2 = sums
        with np.errstate(divide="ignore", invalid="ignore"):
            values = explained / (explained + residual)
            values *= np.where(df2 > 0, (df1 + df2) / df1, np.nan)
        return FStatistics(values, df1, np.inf)

    def _score(self, statistics: FStatistics) -> Array:
        return statistics.values * statistics.df1


def ranked_blocks(X: Any) -> Iterator[tuple[Array, Any]]:
    for columns, values in column_blocks(X):
        yield columns, (_sparse_ranks if sparse.issparse(values) else _dense_ranks)(values)


def _dense_ranks(values: Array) -> Array:
    check_finite(values)
    by_row = np.ascontiguousarray(values.T)
    missing = np.isnan(by_row)
    if not missing.any():
        return _row_ranks(by_row).T
    return np.where(missing, np.nan, _row_ranks(np.where(missing, np.inf, by_row))).T


def _row_ranks(values: Array) -> Array:
    """Rank from 0, with ties at their mean. SciPy's stable sort takes several times as long."""
    n_rows, n = values.shape
    order = (np.argsort(values, axis=1) + n * np.arange(n_rows)[:, np.newaxis]).ravel()
    rising = values.ravel()[order]
    is_first = np.append(True, rising[1:] != rising[:-1])
    is_first[::n] = True
    ranks = np.empty(values.size)
    if is_first.all():
        ranks[order.reshape(n_rows, n)] = np.arange(n)
    else:
        firsts = np.flatnonzero(is_first)
        n_tied = np.diff(firsts, append=values.size)
        ranks[order] = np.repeat(firsts % n + (n_tied - 1) / 2, n_tied)
    return ranks.reshape(n_rows, n)


def _sparse_ranks(values: Any) -> Any:
    """Return the ranks less that of 0, which changes no test and keeps the zeros."""
    values = values.copy()
    values.eliminate_zeros()
    if values.nnz == 0:
        return values
    (n, width), column, is_negative = values.shape, values.indices, values.data < 0
    n_stored = np.bincount(column, minlength=width)
    # One sort ranks every column, on a key that puts the columns one after another.
    key = _row_ranks(values.data[np.newaxis]) + column * float(values.nnz)
    ranks = _row_ranks(key)[0] - (np.cumsum(n_stored) - n_stored)[column]
    n_zeros, n_negative = n - n_stored, np.bincount(column[is_negative], minlength=width)
    values.data = ranks + ~is_negative * n_zeros[column] - (n_negative + (n_zeros - 1) / 2)[column]
    return values
