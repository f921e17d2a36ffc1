"""Welch's test of equal means, where each class has a variance of its own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skmultitest._data.matrix import (
    Features,
    Matrix,
    Sparse,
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


class _Moments(NamedTuple):
    """What Welch's test needs of one class. Each has the shape (width,)."""

    size: Array
    mean: Array
    # The sum of squares about the mean, which is exactly 0 for a constant.
    squares: Array


class WelchTest(ModelTest):
    name = "Welch's test"

    def __init__(self, X: Features, design: LinearDesign):
        super().__init__(X, design)
        # Marks the samples of each class: shape (classes, n).
        self.members: Array = np.arange(design.rank + 1)[:, np.newaxis] == design.labels
        if self.members.sum(axis=1).min() < 2:
            raise ValueError(
                "f_welch needs at least 2 samples in each class of y, to estimate its variance. "
                "Leave the classes of one sample out, or use f_linear."
            )

    def result(self) -> tuple[Array, Array]:
        scores, pvalues = np.full((2, self.X.shape[1]), np.nan)
        n_undefined = 0
        for columns, values, present in self._blocks():
            by_class = [
                _moments(values[rows], None if present is None else present[rows])
                for rows in map(np.flatnonzero, self.members)
            ]
            sizes, means, squares = map(np.array, zip(*by_class, strict=True))
            statistics = welch(sizes, means, squares)
            scores[columns] = statistics.values
            pvalues[columns] = statistics.pvalues()

            has_constant_class = ((sizes > 1) & (squares == 0)).any(axis=0)
            varies = sum_of_squares(values) > 0
            n_undefined += int(np.sum(has_constant_class & varies & np.isnan(statistics.values)))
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
        # The last class's sums follow from the totals, so only the others' members are drawn.
        members = self.members[:-1].astype(np.float64)
        drawn = DrawnColumns(
            lambda some: self.scheme.apply(members, draws[some]), (len(members), *draws.shape)
        )
        n = self.X.shape[0]
        for columns, values, present in self._blocks():
            # Summed within a class, these give its size, its sum and its raw sum of squares.
            ones = np.ones((n, 1)) if present is None else present.astype(np.float64)
            squared = values * values
            total_size = ones.sum(axis=0)
            total_sum = values.sum(axis=0)
            total_squares = squared.sum(axis=0)
            rounding = ROUNDING * total_squares
            for first_row, rows in drawn.batches(len(columns), copies=2):
                sizes = _by_class(rows, ones, total_size)
                sums = _by_class(rows, values, total_sum)
                squares = _by_class(rows, squared, total_squares)
                means = sums / np.maximum(sizes, 1)
                # Take the squares about the means, and set those that are rounding error to 0.
                squares -= np.multiply(sums, means, out=sums)
                squares *= squares > rounding
                yield Tile(first_row, columns, welch(sizes, means, squares, rounding))

    def _blocks(self) -> Iterator[tuple[Array, Matrix, Array | None]]:
        """Yield positions, values near zero with 0 in the gaps, and the mask of the present cells.

        The mask is None if the block has no gaps.
        """
        for columns, values in column_blocks(self.X):
            shifted = near_zero(values)
            if sparse.issparse(values) or np.isfinite(sum_of_squares(shifted)).all():
                yield columns, shifted, None
            else:
                yield columns, *split_missing(values)


def _by_class(rows: Array, values: Matrix, total: Array) -> Array:
    """Return each class's sum under each draw: shape (classes, draws, width).

    `rows` marks the members of all the classes but the last, which gets the rest of the total.
    """
    sums = products(rows, values)
    return np.concatenate([sums, total - sums.sum(axis=0, keepdims=True)])


def _moments(values: Matrix, present: Array | None) -> _Moments:
    """Take one class's rows of a block. Each column is summed about one of its own values."""
    if not isinstance(values, np.ndarray):
        return _sparse_moments(values)
    n, width = values.shape
    if present is None:
        size = np.full(width, n)
        origin = values[0]
        shifted = values - origin
    else:
        size = present.sum(axis=0)
        first_present = present.argmax(axis=0)
        origin = values[first_present, np.arange(width)]
        shifted = (values - origin) * present
    total = shifted.sum(axis=0)
    mean = total / np.maximum(size, 1)
    return _Moments(size, origin + mean, sum_of_squares(shifted) - total * mean)


def _sparse_moments(values: Sparse) -> _Moments:
    n, width = values.shape
    column = values.indices  # of each stored value
    n_zeros = n - np.bincount(column, minlength=width)
    # The origin is 0 in a column that has zeros, and else any one of its stored values.
    origin = np.zeros(width)
    origin[column] = np.where(n_zeros[column] == 0, values.data, 0)
    shifted = values.data - origin[column]
    mean = np.bincount(column, shifted, width) / n
    squares_of_stored = np.bincount(column, (shifted - mean[column]) ** 2, width)
    return _Moments(np.full(width, n), origin + mean, squares_of_stored + n_zeros * mean**2)


@np.errstate(divide="ignore", invalid="ignore")
def welch(sizes: Array, means: Array, squares: Array, rounding: Array | None = None) -> FStatistics:
    """Return Welch's F from arrays whose first axis is the class. An empty class is left out.

    The statistic is raised by as much as `rounding` in the sums of squares could have lowered it.
    Lowering those sums themselves would change the degrees of freedom, and could break a tie.
    """
    df = np.where(sizes > 1, sizes - 1, np.nan)
    variances = squares / (sizes * df)  # of the means
    if len(sizes) == 2:
        statistics = _of_two(df, means, variances)
    else:
        statistics = _of_many(sizes, df, means, variances)
    if rounding is not None:
        least_squares = np.where(squares > 0, squares, np.inf).min(axis=0)
        np.multiply(statistics.values, 1 + rounding / least_squares, out=statistics.values)
    return statistics


def _of_many(sizes: Array, df: Array, means: Array, variances: Array) -> FStatistics:
    """Return the F of Welch (1951), for the k classes that have samples."""
    is_there = sizes > 0
    k = is_there.sum(axis=0)
    weights = np.where(is_there, 1 / variances, 0)
    shares = weights / weights.sum(axis=0)
    grand_mean = (shares * means).sum(axis=0)
    between = (weights * (means - grand_mean) ** 2).sum(axis=0) / (k - 1)
    # The allowance for the weights' being estimated.
    h = np.where(is_there, (1 - shares) ** 2 / df, 0).sum(axis=0) / (k**2 - 1)
    values = between / (1 + 2 * (k - 2) * h)
    df2 = 1 / (3 * h)
    if (k < 3).any():
        # Where missing cells leave two classes, those are the first and the last that are there.
        first = is_there.argmax(axis=0)
        last = len(sizes) - 1 - is_there[::-1].argmax(axis=0)
        pair = np.stack([first, last])
        two = _of_two(*(np.take_along_axis(part, pair, axis=0) for part in (df, means, variances)))
        values = np.select([k > 2, k == 2], [values, two.values], np.nan)
        df2 = np.where(k > 2, df2, two.df2)
    return FStatistics(values, k - 1, df2)


def _of_two(df: Array, means: Array, variances: Array) -> FStatistics:
    """Return the square of Welch's t, which unlike the general form allows a variance of 0."""
    variance = variances[0] + variances[1]
    share = variances[0] / variance
    if not variance.all():
        share[variance == 0] = 0.5
    t_squared = (means[0] - means[1]) ** 2 / variance
    satterthwaite_df = 1 / (share**2 / df[0] + (1 - share) ** 2 / df[1])
    return FStatistics(t_squared, 1, satterthwaite_df)
