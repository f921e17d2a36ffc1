"""The F test with each variance shrunk towards those of the other features (Smyth 2004)."""

from collections.abc import Iterable, Iterator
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

# Each permutation gets a prior of its own, from all the features. So whole rows are held: this
# many values, or rows, for each pass over X.
_HELD_VALUES, _LEAST_HELD_ROWS = 3 * 2**20, 8


class ModeratedTest(LinearTest):
    def __init__(self, X: Any, design: Design, trend: bool):
        super().__init__(X, design)
        self.has_trend = trend
        self._trend: Trend | None = None

    def _observed(self) -> Iterator[tuple[Array, FStatistics]]:
        for tile in self._moderate(*self._observed_row()):
            yield tile.columns, tile.statistics.at(0)

    def permuted(self, orders: Array) -> Iterator[Tile]:
        size = max(_HELD_VALUES // self.X.shape[1], _LEAST_HELD_ROWS)
        for start in range(0, len(orders), size):
            held = orders[start : start + size]
            columns, sums = self._whole_rows(self._permuted_sums(held), len(held))
            self._copy_where_restated(held, columns, sums)
            for tile in self._moderate(columns, sums):
                yield tile._replace(first_row=start + tile.first_row)
            del sums  # before the next are made

    def _observed_row(self) -> tuple[Array, Sums]:
        return self._whole_rows(((0, *part) for part in self._observed_sums()), 1)

    def _copy_where_restated(self, orders: Array, columns: Array, sums: Sums) -> None:
        """Keep ties with the data exact: through the prior, rounding could break them."""
        restated = self.design.is_restated_by(orders)
        if restated.any():
            own_columns, observed = self._observed_row()
            _, at, own = np.intersect1d(columns, own_columns, True, return_indices=True)
            for target, part in zip(sums, observed, strict=True):
                target[np.ix_(restated, at)] = part[:, own]

    def _moderate(self, columns: Array, sums: Sums) -> Iterator[Tile]:
        if len(columns) == 0:
            return
        used, n_rows = sums.df2 > 0, len(sums.df2)
        size = max(TILE_VALUES // len(columns), 1) if (used == used[0]).all() else 1
        for start in range(0, n_rows, size):
            rows = Sums(*(part[start : start + size] for part in sums))
            yield Tile(start, columns, self._moderated(columns, rows, used[start]))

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

    def _moderated(self, columns: Array, sums: Sums, used: Array) -> FStatistics:
        """Take rows in which the same features are `used` for the prior."""
        explained, residual = sums[:2]
        df1, df2 = (df[0, 0] if (df == df[0, 0]).all() else df for df in sums[2:])
        if used.all():
            variances, df = residual / df2, df2
        else:
            df = sums.df2[:, used]
            variances = residual[:, used] / df
        trend = self._trend_through(columns, used) if self.has_trend and used.any() else None
        d0, s0_squared = fit_prior(variances, df, trend)
        total_df = d0 + df2
        with np.errstate(divide="ignore", invalid="ignore"):
            prior_share = np.where(np.isinf(d0), 1, d0 / total_df)
            values = explained / (prior_share * s0_squared + residual / total_df) / df1
        if self.design.rank == 1:
            # As in limma's t test, no variance is known better than from all the residuals.
            total_df = np.minimum(total_df, sums.df2.sum(axis=1, keepdims=True))
        return FStatistics(values, df1, np.where(total_df > 0, total_df, np.nan))

    def _trend_through(self, columns: Array, used: Array) -> Trend:
        if self._trend is None:
            self._means = _column_means(self.X)
        if self._trend is None or not np.array_equal(self._trend.used, used):
            self._trend = Trend(self._means[columns], used)
        return self._trend


def _column_means(X: Any) -> Array:
    means = np.empty(X.shape[1])
    for columns, values in column_blocks(X):
        if sparse.issparse(values):
            means[columns] = values.sum(axis=0) / X.shape[0]
        else:
            n_present = np.count_nonzero(~np.isnan(values), axis=0)
            means[columns] = np.nansum(values, axis=0, dtype=np.float64) / np.maximum(n_present, 1)
    return means
