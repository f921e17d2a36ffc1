"""The statistics of many tests under many draws, in a form that needs few p-values.

A p-value costs a hundred times as much as its statistic. So a statistic is compared with critical
values, and its p-value is computed only where that does not settle the matter. A *cut* is a level
with which the p-values are compared.
"""

from functools import lru_cache
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from skmultitest._shared.types import Array

# One number for all the tests, or an array that broadcasts against their statistics.
DegreesOfFreedom: TypeAlias = float | Array

# A computed critical value is trusted to within this share of itself.
_MARGIN = 1e-7
# With more degrees of freedom it is not that accurate, so it is bracketed by these and infinity.
_MANY_DF = 1e6
# Fractional degrees of freedom are rounded outwards to a grid this fine, so that they recur.
_STEPS_PER_DOUBLING = 8


class FStatistics(NamedTuple):
    """Statistics with an F law. With df2 infinite, df1 F is χ².

    In a one-sided test the values are t |t|, where a positive t favours the alternative.
    """

    values: Array
    df1: DegreesOfFreedom
    df2: DegreesOfFreedom
    is_one_sided: bool = False

    def at(self, cells: tuple[Array, Array]) -> "FStatistics":
        """Return the statistics at these rows and columns, as a vector."""

        def taken(df: DegreesOfFreedom) -> DegreesOfFreedom:
            return np.broadcast_to(df, self.values.shape)[cells] if np.ndim(df) else df

        return FStatistics(self.values[cells], taken(self.df1), taken(self.df2), self.is_one_sided)

    def pvalues(self) -> Array:
        if self.is_one_sided:
            one_tail = FStatistics(np.abs(self.values), self.df1, self.df2).pvalues() / 2
            return np.where(self.values < 0, 1 - one_tail, one_tail)
        is_chi2 = np.isinf(self.df2)
        if not is_chi2.any():
            return special.fdtrc(self.df1, self.df2, self.values)
        by_chi2 = special.chdtrc(self.df1, self.df1 * self.values)
        if is_chi2.all():
            return by_chi2
        by_f = special.fdtrc(self.df1, np.where(is_chi2, 1, self.df2), self.values)
        return np.where(is_chi2, by_chi2, by_f)

    def critical_range(self, cuts: Array) -> tuple[Array, Array]:
        """Return two limits, `low` and `high`, for each of the rising cuts.

        A statistic below `low` has p > cut, and one at `high` or above has p <= cut. Between them,
        only the p-value can tell.
        """
        two_sided = cuts.astype(np.float64)
        if self.is_one_sided:
            two_sided = 2 * two_sided
        key = np.minimum(two_sided, 1).tobytes()
        low, high = _critical_range(key, _range_of(self.df1), _range_of(self.df2))
        if not self.is_one_sided:
            return low, high
        # A one-sided cut of a half or more reaches the negative values, for which no limit is made.
        is_positive = cuts < 0.5
        return np.where(is_positive, low, -np.inf), np.where(is_positive, high, np.inf)


class PValues(NamedTuple):
    """P-values that are at hand, with the methods of `FStatistics`.

    The values are their negatives, so that a larger one is stronger evidence here too.
    """

    values: Array

    def at(self, cells: tuple[Array, Array]) -> "PValues":
        return PValues(self.values[cells])

    def pvalues(self) -> Array:
        return -self.values

    def critical_range(self, cuts: Array) -> tuple[Array, Array]:
        critical = -cuts.astype(self.values.dtype)
        return critical, critical


class Tile(NamedTuple):
    """The statistics of some features under consecutive draws, of shape (draws, features)."""

    # The number of the first of these draws, among those that the test was given.
    first_row: int
    # The features' positions in X.
    columns: Array
    statistics: FStatistics | PValues
    # A test may score a draw in several ways, of which the most extreme counts. Scoring 0 treats
    # the draw just as the data is treated.
    scoring: int = 0


def _range_of(df: DegreesOfFreedom) -> tuple[float, float]:
    """Return a range that holds the degrees of freedom, rounded so that the cache can serve it."""
    least = float(np.fmin.reduce(df, axis=None))
    most = float(np.fmax.reduce(df, axis=None))
    if np.isnan(least):  # there is no test, so any range will do
        return 1, 1
    if least.is_integer() and most.is_integer():
        return least, most
    low_step, high_step = _STEPS_PER_DOUBLING * np.log2([least, most])
    rounded_down = 2 ** (np.floor(low_step) / _STEPS_PER_DOUBLING)
    rounded_up = 2 ** (np.ceil(high_step) / _STEPS_PER_DOUBLING)
    return rounded_down, rounded_up


@lru_cache(maxsize=256)
def _critical_range(
    cut_bytes: bytes, df1_range: tuple[float, float], df2_range: tuple[float, float]
) -> tuple[Array, Array]:
    """Return each cut's lowest and highest critical value of F, over these degrees of freedom.

    The cuts come as bytes, since an array cannot be the key of a cache. Every df1 is tried. For a
    cut of up to a half, the critical value falls as df2 rises, so the ends of df2 are enough.
    """
    cuts = np.frombuffer(cut_bytes)
    least_df1, most_df1 = (max(end, 1) for end in df1_range)
    df1 = np.arange(least_df1, most_df1 + 1)[:, np.newaxis]
    least_df2, most_df2 = df2_range
    if np.isfinite(least_df2):
        least_df2 = min(least_df2, _MANY_DF)
    if most_df2 > _MANY_DF:
        most_df2 = np.inf

    low = _critical(cuts, df1, most_df2).min(axis=0)
    high = _critical(cuts, df1, least_df2).max(axis=0)
    ends_are_not_enough = (cuts > 0.5) & (least_df2 < most_df2)
    is_unknown = np.isnan(low) | np.isnan(high) | ends_are_not_enough
    low = np.where(is_unknown, 0, low)
    high = np.where(is_unknown, np.inf, high)
    # The lower limits are searched by bisection, so they must fall as the cuts rise.
    return np.minimum.accumulate(low) * (1 - _MARGIN), high * (1 + _MARGIN)


def _critical(cuts: Array, df1: Array, df2: float) -> Array:
    """Return the F whose p-value is the cut, for each df1 and cut: shape (len(df1), len(cuts))."""
    if np.isinf(df2):
        return special.chdtri(df1, cuts) / df1
    # R² and 1 - R² each come from their own beta law, as a subtraction from 1 would lose digits.
    explained = special.betainccinv(df1 / 2, df2 / 2, cuts)
    unexplained = special.betaincinv(df2 / 2, df1 / 2, cuts)
    with np.errstate(divide="ignore", over="ignore"):
        return explained / unexplained * (df2 / df1)
