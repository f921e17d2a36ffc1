"""Kruskal and Wallis's test, as a linear model of each feature's ranks."""

import numpy as np

from skmultitest._data.matrix import Derived, Features, Matrix, Sparse, check_finite
from skmultitest._resampling.statistics import DegreesOfFreedom, FStatistics
from skmultitest._shared.types import Array
from skmultitest.scores._design import LinearDesign
from skmultitest.scores._least_squares import SumsOfSquares
from skmultitest.scores._linear import LinearTest


class KruskalTest(LinearTest):
    """H, with the correction for ties, is (n - 1) R² of the ranks.

    Its law is χ², so H / df1 is an F statistic whose df2 is infinite.
    """

    def __init__(self, X: Features, design: LinearDesign):
        super().__init__(Derived(X, _ranks), design)
        self.name = "the Kruskal–Wallis test"

    def _denominators(
        self, columns: Array | slice, sums: SumsOfSquares
    ) -> tuple[Array, DegreesOfFreedom]:
        """Here s² is the variance of all the ranks, with df1 + df2 = n - 1 degrees of freedom."""
        total = sums.explained + sums.residual
        share = np.where(sums.df2 > 0, sums.df1 / (sums.df1 + sums.df2), np.nan)
        return total * share, np.inf

    def _scores(self, statistics: FStatistics) -> Array:
        return statistics.values * statistics.df1


def _ranks(values: Matrix) -> Matrix:
    """Rank each column of a block, up to a constant. Missing cells stay missing."""
    if isinstance(values, np.ndarray):
        return _dense_ranks(values)
    return _sparse_ranks(values)


def _dense_ranks(values: Array) -> Array:
    check_finite(values)
    by_row = np.ascontiguousarray(values.T)
    missing = np.isnan(by_row)
    if not missing.any():
        return _row_ranks(by_row).T
    # As infinities, the missing cells come last, and leave the others' ranks alone.
    ranks = _row_ranks(np.where(missing, np.inf, by_row))
    return np.where(missing, np.nan, ranks).T


def _row_ranks(values: Array) -> Array:
    """Rank each row from 0, with ties at their mean. SciPy's `rankdata` is several times slower."""
    n_rows, n = values.shape
    # The positions in the flattened array that sort each row, one row after another.
    row_starts = n * np.arange(n_rows)[:, np.newaxis]
    order = (np.argsort(values, axis=1) + row_starts).ravel()
    rising = values.ravel()[order]
    # Marks the first of each run of equal values. A new row always starts a run.
    is_first = np.append(True, rising[1:] != rising[:-1])
    is_first[::n] = True

    ranks = np.empty(values.size)
    if is_first.all():
        ranks[order.reshape(n_rows, n)] = np.arange(n)
    else:
        firsts = np.flatnonzero(is_first)
        n_tied = np.diff(firsts, append=values.size)
        mean_ranks = firsts % n + (n_tied - 1) / 2
        ranks[order] = np.repeat(mean_ranks, n_tied)
    return ranks.reshape(n_rows, n)


def _sparse_ranks(values: Sparse) -> Sparse:
    """Return the ranks less that of 0, which changes no test and keeps the zeros."""
    values = values.copy()
    values.eliminate_zeros()
    if values.nnz == 0:
        return values
    n, width = values.shape
    # For each stored value:
    column = values.indices
    is_negative = values.data < 0
    # For each column:
    n_stored = np.bincount(column, minlength=width)
    n_zeros = n - n_stored
    n_negative = np.bincount(column[is_negative], minlength=width)
    stored_before = np.cumsum(n_stored) - n_stored
    rank_of_zero = n_negative + (n_zeros - 1) / 2

    # One sort ranks every column, on a key that puts the columns one after another.
    key = _row_ranks(values.data[np.newaxis]) + column * float(values.nnz)
    among_stored = _row_ranks(key)[0] - stored_before[column]
    zeros_below = np.where(is_negative, 0, n_zeros[column])
    values.data = among_stored + zeros_below - rank_of_zero[column]
    return values
