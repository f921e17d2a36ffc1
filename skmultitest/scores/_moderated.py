"""The test with each variance shrunk towards those of the other features (Smyth 2004).

Each draw is scored twice, and the more cautious result counts.

0. With a prior fitted to the draw. The draw is then treated just as the data is, which is exact if
   no feature has an effect. But permuting turns real effects into variance. This prior spreads that
   to the null features, whose permuted statistics then come out too small.
1. With the data's own prior. That is free of the effects, and right in the limit of many features.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from skmultitest._data.matrix import Features
from skmultitest._resampling.statistics import DegreesOfFreedom, Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import TILE_VALUES, LinearDesign
from skmultitest.scores._doubts import doubts_of_scale
from skmultitest.scores._least_squares import SumsOfSquares
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._prior import Prior, Trend, fit_prior, single_if_equal

# A draw's prior needs the sums of all the features. One pass over X gathers this many of them.
_HELD_VALUES = 3 * 2**20
# However wide X is, a pass serves this many draws, or reading X would take most of the time.
_LEAST_HELD_ROWS = 8


class ModeratedTest(LinearTest):
    n_scorings = 2

    def __init__(
        self, X: Features, design: LinearDesign, has_trend: bool, means: Array | None = None
    ):
        super().__init__(X, design, means)
        self.name = f"the moderated {self._letter} test"
        if has_trend:
            self.name += " with a trend"
        self.has_trend = has_trend
        self._last_trend: Trend | None = None

    @cached_property
    def prior(self) -> Prior:
        """The data's own prior. Its fields are single numbers, but a trend has the shape (m,)."""
        as_one_row = _select(self.fit.sums, np.newaxis)
        d0, s0_squared, pooled_df = self._fit_prior(np.arange(self.X.shape[1]), as_one_row)
        return Prior(np.squeeze(d0), np.squeeze(s0_squared), np.squeeze(pooled_df))

    def _denominators(
        self, columns: Array | slice, sums: SumsOfSquares
    ) -> tuple[Array, DegreesOfFreedom]:
        return self.prior.at(columns).denominators(sums, is_t=self.design.rank == 1)

    def caveats(self) -> list[str]:
        return [
            *super().caveats(),
            "The features share a prior, so if some have effects, this holds in the limit of many "
            "features.",
        ]

    def doubts(self, pvalues: Array) -> list[Note]:
        return self.doubts_of_scale() or super().doubts(pvalues)

    def doubts_of_scale(self) -> list[Note]:
        return doubts_of_scale(self.X, np.flatnonzero(self.fit.sums.df2 > 0))

    def resampled(self, draws: Array) -> Iterator[Tile]:
        per_pass = max(_HELD_VALUES // self.X.shape[1], _LEAST_HELD_ROWS)
        for start in range(0, len(draws), per_pass):
            yield from self._one_pass(start, draws[start : start + per_pass])

    def _one_pass(self, first_row: int, draws: Array) -> Iterator[Tile]:
        """Yield both scorings of as many draws as can be held, the first of which has that row."""
        columns, all_sums = self._whole_rows(draws)
        prior_of_data = self.prior.at(columns)
        # Draws can be fitted together only if the same features have residuals in each.
        has_residual = np.asarray(all_sums.df2) > 0
        are_alike = (has_residual == has_residual[0]).all()
        per_tile = max(TILE_VALUES // len(columns), 1) if are_alike else 1

        for start in range(0, len(draws), per_tile):
            sums = _select(all_sums, slice(start, start + per_tile))
            prior_of_draws = self._fit_prior(columns, sums)
            sums = sums._replace(df1=single_if_equal(sums.df1), df2=single_if_equal(sums.df2))
            for scoring, prior in enumerate([prior_of_draws, prior_of_data]):
                denominators, df2 = prior.denominators(sums, is_t=self.design.rank == 1)
                with np.errstate(divide="ignore", invalid="ignore"):
                    statistics = self._ratio(sums, denominators, df2)
                yield Tile(first_row + start, columns, statistics, scoring)

    def _whole_rows(self, draws: Array) -> tuple[Array, SumsOfSquares]:
        """Gather the sums of all the features under each draw, of shape (draws, features).

        The features stay in the order in which their blocks came, and constant ones are left out.
        So their positions in X are returned first.
        """
        n, m = self.X.shape
        explained, residual = np.empty((2, len(draws), m))
        # The smallest signed type that holds n.
        df1, df2 = np.empty((2, len(draws), m), np.min_scalar_type(-n - 1))
        positions = np.empty(m, dtype=np.intp)
        end = 0
        for first_row, columns, sums in self._resampled_sums(draws):
            starts_a_block = first_row == 0
            if starts_a_block:
                end += len(columns)
            places = slice(end - len(columns), end)
            positions[places] = columns
            tile = (slice(first_row, first_row + len(sums.explained)), places)
            explained[tile], residual[tile], df1[tile], df2[tile] = sums
        gathered = SumsOfSquares(explained[:, :end], residual[:, :end], df1[:, :end], df2[:, :end])
        return positions[:end], gathered

    def _fit_prior(self, columns: Array, sums: SumsOfSquares) -> Prior:
        """Fit a prior to each row of sums, of shape (rows, features), at these positions of X.

        The same features must have residuals in every row. Only those are used.
        """
        residual, df = sums.residual, np.asarray(sums.df2)
        used = df[0] > 0
        if not used.all():
            residual, df = residual[:, used], df[:, used]
        trend = None
        if used.any():
            df = np.asarray(single_if_equal(df))
            if self.has_trend:
                trend = self._trend_through(columns, used)
        pooled_df = df.sum(axis=1, keepdims=True) if df.ndim else int(df) * residual.shape[1]
        d0, s0_squared = fit_prior(residual / df, df, trend)
        return Prior(d0, s0_squared, pooled_df)

    def _trend_through(self, columns: Array, used: Array) -> Trend:
        """Return the spline of these features' means. Most draws can reuse the last one."""
        means = np.nan_to_num(self.means[columns])
        trend = self._last_trend
        if trend is None or not trend.is_for(means, used):
            trend = Trend(means, used)
            self._last_trend = trend
        return trend


def _select(sums: SumsOfSquares, index: slice | None) -> SumsOfSquares:
    """Index the first axis of sums whose four fields are all arrays of one shape."""
    return SumsOfSquares(*(np.asarray(part)[index] for part in sums))
