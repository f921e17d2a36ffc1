"""The F test with each variance shrunk towards those of the other features (Smyth 2004).

Each permutation is scored in two ways. With a prior fitted to it, it is treated just as the data
is, which is exact if no feature has an effect. But permuting turns real effects into variance,
which that prior spreads to the nulls, so that they look too tame. The data's own prior is free of
the effects, and is right in the limit of many features.
"""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._shared.types import Array
from skmultitest.scores._base import TILE_VALUES, Tile
from skmultitest.scores._design import Design
from skmultitest.scores._least_squares import Sums
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._matrix import column_blocks
from skmultitest.scores._prior import Trend, fit_prior
from skmultitest.scores._statistics import FStatistics

# A prior needs all the features, so whole rows are held: this many values, or rows, for each pass
# over X.
_HELD_VALUES, _LEAST_HELD_ROWS = 3 * 2**20, 8


class ModeratedTest(LinearTest):
    n_ways = 2

    def __init__(self, X: Any, design: Design, trend: bool):
        super().__init__(X, design)
        self.has_trend = trend
        self._trend: Trend | None = None
        self._columns, self._sums = self._whole_rows(
            ((0, *part) for part in self._observed_sums()), 1
        )

    def _observed(self) -> Iterator[tuple[Array, FStatistics]]:
        if len(self._columns):
            yield self._columns, self._moderated(self._sums, *self._own_prior).at(0)

    @cached_property
    def _own_prior(self) -> tuple[Array, Array]:
        return self._prior(self._columns, self._sums)

    def permuted(self, orders: Array) -> Iterator[Tile]:
        size = max(_HELD_VALUES // self.X.shape[1], _LEAST_HELD_ROWS)
        for start in range(0, len(orders), size):
            yield from self._one_pass(start, orders[start : start + size])

    def _one_pass(self, first_row: int, orders: Array) -> Iterator[Tile]:
        columns, sums = self._whole_rows(self._permuted_sums(orders), len(orders))
        place = np.empty(self.X.shape[1], dtype=np.intp)
        place[self._columns] = np.arange(len(self._columns))
        d0, s0_squared = self._own_prior
        s0_squared = s0_squared[:, place[columns]] if s0_squared.size > 1 else s0_squared
        # Ties with the data must be exact: through the prior, rounding could break them.
        restated = self.design.is_restated_by(orders)
        for target, own in zip(sums, self._sums, strict=True):
            target[restated] = own[:, place[columns]]
        used = sums.df2 > 0
        size = max(TILE_VALUES // len(columns), 1) if (used == used[0]).all() else 1
        for start in range(0, len(orders), size):
            rows = Sums(*(part[start : start + size] for part in sums))
            for way, prior in enumerate([self._prior(columns, rows), (d0, s0_squared)]):
                yield Tile(first_row + start, columns, self._moderated(rows, *prior), way)

    def _whole_rows(
        self, parts: Iterable[tuple[int, Array, Sums]], n_rows: int
    ) -> tuple[Array, Sums]:
        n, m = self.X.shape
        whole = [*np.empty((2, n_rows, m)), *np.empty((2, n_rows, m), np.min_scalar_type(-n))]
        order, end = np.empty(m, dtype=np.intp), 0
        for first_row, columns, sums in parts:
            end += len(columns) if first_row == 0 else 0
            places = slice(end - len(columns), end)
            order[places] = columns
            rows = slice(first_row, first_row + len(np.atleast_2d(sums.explained)))
            for target, part in zip(whole, sums, strict=True):
                target[rows, places] = part
        return order[:end], Sums(*(part[:, :end] for part in whole))

    def _prior(self, columns: Array, sums: Sums) -> tuple[Array, Array]:
        """Take rows in which the same features have residuals."""
        used = sums.df2[0] > 0
        if used.all():
            residual, df = sums.residual, _single_if_equal(sums.df2)
        else:
            residual, df = sums.residual[:, used], sums.df2[:, used]
        trend = self._trend_through(columns, used) if self.has_trend and used.any() else None
        return fit_prior(residual / df, df, trend)

    @np.errstate(divide="ignore", invalid="ignore")
    def _moderated(self, sums: Sums, d0: Array, s0_squared: Array) -> FStatistics:
        df1, df2 = _single_if_equal(sums.df1), _single_if_equal(sums.df2)
        total_df = d0 + df2
        variances = sums.residual * (df1 / total_df)
        variances += np.where(np.isinf(d0), 1, d0 / total_df) * df1 * s0_squared
        if self.design.rank == 1:
            # As in limma's t test, no variance is known better than from all the residuals.
            pooled = df2.sum(axis=1, keepdims=True) if df2.ndim else int(df2) * variances.shape[1]
            total_df = np.minimum(total_df, pooled)
        values = np.divide(sums.explained, variances, out=variances)
        return FStatistics(values, df1, np.where(total_df > 0, total_df, np.nan))

    def _trend_through(self, columns: Array, used: Array) -> Trend:
        means, trend = self._means[columns], self._trend
        if trend is None or not trend.is_for(means, used):
            self._trend = trend = Trend(means, used)
        return trend

    @cached_property
    def _means(self) -> Array:
        means = np.empty(self.X.shape[1])
        for columns, values in column_blocks(self.X):
            if sparse.issparse(values):
                means[columns] = values.sum(axis=0) / self.X.shape[0]
            else:
                n_present = np.maximum(np.count_nonzero(~np.isnan(values), axis=0), 1)
                means[columns] = np.nansum(values, axis=0, dtype=np.float64) / n_present
        return means


def _single_if_equal(df: Array) -> Any:
    return df[0, 0] if (df == df[0, 0]).all() else df
