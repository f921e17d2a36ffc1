"""Welch's test of equal means, where each class has a variance of its own."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import (
    column_blocks,
    near_zero,
    products,
    split_missing,
    sum_of_squares,
)
from skmultitest._resampling.statistics import FStatistics, Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn
from skmultitest.scores._design import DrawnColumns, LinearDesign
from skmultitest.scores._doubts import doubts_of_shape
from skmultitest.scores._least_squares import ROUNDING
from skmultitest.scores._linear import ModelTest


class WelchTest(ModelTest):
    name = "Welch's test"

    def __init__(self, X: Any, design: LinearDesign):
        super().__init__(X, design)
        self.members: Array = np.arange(design.rank + 1)[:, np.newaxis] == design.labels
        if self.members.sum(axis=1).min() < 2:
            raise ValueError(
                "f_welch needs at least 2 samples in each class of y, to estimate its variance. "
                "Leave the classes of one sample out, or use f_linear."
            )

    def result(self) -> tuple[Array, Array]:
        (scores, pvalues), n_undefined = np.full((2, self.X.shape[1]), np.nan), 0
        for columns, values, present in self._blocks():
            by_class = [
                _moments(values[rows], None if present is None else present[rows])
                for rows in map(np.flatnonzero, self.members)
            ]
            sizes, means, squares = map(np.array, zip(*by_class, strict=True))
            statistics = welch(sizes, means, squares)
            is_flat = ((sizes > 1) & (squares == 0)).any(axis=0) & (sum_of_squares(values) > 0)
            n_undefined += int(np.sum(is_flat & np.isnan(statistics.values)))
            scores[columns], pvalues[columns] = statistics.values, statistics.pvalues()
        if n_undefined:
            text = (
                f"f_welch left {n_undefined:,} features untested, as each is constant within a "
                "class: among three or more classes, that one would have infinite weight. "
                "kruskal can test them."
            )
            warn(Note("untested", text))
        return scores, pvalues

    def doubts(self, pvalues: Array) -> list[Note]:
        return doubts_of_shape(self.X, self.design, pvalues, pools_variance=False)

    def resampled(self, draws: Array) -> Iterator[Tile]:
        members, n = self.members[:-1].astype(np.float64), self.X.shape[0]
        drawn = DrawnColumns(
            lambda some: self.scheme.apply(members, draws[some]), (len(members), *draws.shape)
        )
        for columns, values, present in self._blocks():
            marks = np.ones((n, 1)) if present is None else present.astype(np.float64)
            powers = [(power, power.sum(axis=0)) for power in (marks, values, values * values)]
            rounding = ROUNDING * powers[2][1]
            for first_row, rows in drawn.batches(len(columns), copies=2):
                sizes, sums, squares = (_by_class(rows, *power) for power in powers)
                means = sums / np.maximum(sizes, 1)
                squares -= np.multiply(sums, means, out=sums)
                squares *= squares > rounding
                yield Tile(first_row, columns, welch(sizes, means, squares, rounding))

    def _blocks(self) -> Iterator[tuple[Array, Any, Array | None]]:
        """Yield columns, their values with 0 for missing ones, and the others' mask if any is."""
        for columns, values in column_blocks(self.X):
            shifted = near_zero(values)
            if sparse.issparse(values) or np.isfinite(sum_of_squares(shifted)).all():
                yield columns, shifted, None
            else:
                yield columns, *split_missing(values)


def _by_class(rows: Array, values: Any, total: Array) -> Array:
    """Return the sum in each class. The last is what the others leave of the total."""
    sums = products(rows, values)
    return np.concatenate([sums, total - sums.sum(axis=0, keepdims=True)])


def _moments(values: Any, present: Array | None) -> tuple[Array, Array, Array]:
    """Return each column's size, mean and sum of squares about it, which is 0 for a constant."""
    n, width = values.shape
    if sparse.issparse(values):
        column = values.indices
        n_zeros, origin = n - np.bincount(column, minlength=width), np.zeros(width)
        origin[column] = values.data * (n_zeros == 0)[column]
        stored = values.data - origin[column]
        mean = np.bincount(column, stored, width) / n
        squares = np.bincount(column, (stored - mean[column]) ** 2, width) + n_zeros * mean**2
        return np.full(width, n), origin + mean, squares
    if present is None:
        size, origin = np.full(width, n), values[0]
        shifted = values - origin
    else:
        size, origin = present.sum(axis=0), values[present.argmax(axis=0), np.arange(width)]
        shifted = (values - origin) * present
    total = shifted.sum(axis=0)
    mean = total / np.maximum(size, 1)
    return size, origin + mean, sum_of_squares(shifted) - total * mean


@np.errstate(divide="ignore", invalid="ignore")
def welch(sizes: Array, means: Array, squares: Array, rounding: Any = 0.0) -> FStatistics:
    """Take one row for each class. A class with no samples is left out of that test.

    The statistic is raised by as much as `rounding` in the sums of squares could have lowered it.
    Lowering those sums themselves would change the degrees of freedom, and could break a tie.
    """
    df = np.where(sizes > 1, sizes - 1, np.nan)
    variances = squares / (sizes * df)  # of the means
    statistics = (
        _of_two(df, means, variances) if len(sizes) == 2 else _of_many(sizes, df, means, variances)
    )
    if np.any(rounding):
        least = np.where(squares > 0, squares, np.inf).min(axis=0)
        np.multiply(statistics.values, 1 + rounding / least, out=statistics.values)
    return statistics


def _of_many(sizes: Array, df: Array, means: Array, variances: Array) -> FStatistics:
    is_there = sizes > 0
    k = is_there.sum(axis=0)
    weights = np.where(is_there, 1 / variances, 0)
    shares = weights / weights.sum(axis=0)
    between = (weights * (means - (shares * means).sum(axis=0)) ** 2).sum(axis=0) / (k - 1)
    h = np.where(is_there, (1 - shares) ** 2 / df, 0).sum(axis=0) / (k**2 - 1)
    values, df2 = between / (1 + 2 * (k - 2) * h), 1 / (3 * h)
    if (k < 3).any():
        ends = np.stack([is_there.argmax(axis=0), len(sizes) - 1 - is_there[::-1].argmax(axis=0)])
        two = _of_two(*(np.take_along_axis(a, ends, axis=0) for a in (df, means, variances)))
        values = np.select([k > 2, k == 2], [values, two.values], np.nan)
        df2 = np.where(k > 2, df2, two.df2)
    return FStatistics(values, k - 1, df2)


def _of_two(df: Array, means: Array, variances: Array) -> FStatistics:
    """Return the square of Welch's t, which unlike the general form allows a variance of 0."""
    variance = variances[0] + variances[1]
    share = variances[0] / variance
    if not variance.all():
        share[variance == 0] = 0.5
    return FStatistics(
        (means[0] - means[1]) ** 2 / variance, 1, 1 / (share**2 / df[0] + (1 - share) ** 2 / df[1])
    )
