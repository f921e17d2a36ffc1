"""The statistics of many tests under many draws, in a form that needs few p-values.

A p-value costs a hundred times as much as its statistic. So a reduction compares statistics with
critical values, and asks for a p-value only where that does not settle the matter.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from skmultitest._shared.types import Array

# One number for all the tests, or an array that broadcasts against their statistics.
DegreesOfFreedom: TypeAlias = float | Array

# The margin of a critical value for its rounding, and the df beyond which that would not do.
_MARGIN, _MANY_DF = 1e-7, 1e6
_STEPS_PER_DOUBLING = 8


class FStatistics(NamedTuple):
    """The degrees of freedom broadcast against the values. With df2 infinite, df1 F is χ².

    In a one-sided test the values are t |t|, where a positive t favours the alternative.
    """

    values: Array
    df1: Any
    df2: Any
    is_one_sided: bool = False

    def at(self, index: Any) -> "FStatistics":
        df1, df2 = (
            np.broadcast_to(df, self.values.shape)[index] if np.ndim(df) else df
            for df in (self.df1, self.df2)
        )
        return FStatistics(self.values[index], df1, df2, self.is_one_sided)

    def pvalues(self) -> Array:
        if self.is_one_sided:
            half = FStatistics(np.abs(self.values), self.df1, self.df2).pvalues() / 2
            return np.where(self.values < 0, 1 - half, half)
        is_limit = np.isinf(self.df2)
        if not is_limit.any():
            return special.fdtrc(self.df1, self.df2, self.values)
        pvalues = special.chdtrc(self.df1, self.df1 * self.values)
        if is_limit.all():
            return pvalues
        finite = special.fdtrc(self.df1, np.where(is_limit, 1, self.df2), self.values)
        return np.where(is_limit, pvalues, finite)

    def critical_range(self, cuts: Array) -> tuple[Array, Array]:
        """Return, for each rising cut, values below which p > cut and from which p <= cut."""
        both_tails = np.minimum(cuts.astype(np.float64) * (1 + self.is_one_sided), 1)
        low, high = _critical_range(both_tails.tobytes(), _ends(self.df1), _ends(self.df2))
        if not self.is_one_sided:
            return low, high
        return np.where(cuts < 0.5, low, -np.inf), np.where(cuts < 0.5, high, np.inf)


class PValues(NamedTuple):
    """P-values that are at hand. The values are their negatives, so that larger is stronger."""

    values: Array

    def at(self, index: Any) -> "PValues":
        return PValues(self.values[index])

    def pvalues(self) -> Array:
        return -self.values

    def critical_range(self, cuts: Array) -> tuple[Array, Array]:
        critical = -cuts.astype(self.values.dtype)
        return critical, critical


class Tile(NamedTuple):
    """The statistics of some features under consecutive draws, a row for each.

    A test may have several scorings of a draw, of which the most extreme counts. The first treats
    the draw just as the data is treated.
    """

    first_row: int
    columns: Array
    statistics: FStatistics | PValues
    scoring: int = 0


def _ends(df: Any) -> tuple[float, float]:
    """Return a range that holds the degrees of freedom, rounded so that it recurs."""
    least, most = float(np.fmin.reduce(df, axis=None)), float(np.fmax.reduce(df, axis=None))
    if np.isnan(least):
        return 1, 1
    if least.is_integer() and most.is_integer():
        return least, most
    low, high = _STEPS_PER_DOUBLING * np.log2([least, most])
    return 2 ** (np.floor(low) / _STEPS_PER_DOUBLING), 2 ** (np.ceil(high) / _STEPS_PER_DOUBLING)


@lru_cache(maxsize=256)
def _critical_range(
    cut_bytes: bytes, ends1: tuple[float, float], ends2: tuple[float, float]
) -> tuple[Array, Array]:
    """For cuts up to a half the critical value falls as df2 rises, so its ends are enough."""
    cuts, (least, most) = np.frombuffer(cut_bytes), ends2
    df1 = np.arange(max(ends1[0], 1), max(ends1[1], 1) + 1)[:, np.newaxis]
    lowest = least if np.isinf(least) else min(least, _MANY_DF)
    highest = most if most <= _MANY_DF else np.inf
    low, high = _critical(cuts, df1, highest).min(axis=0), _critical(cuts, df1, lowest).max(axis=0)
    unknown = np.isnan(low) | np.isnan(high) | ((cuts > 0.5) & (lowest < highest))
    low, high = np.where(unknown, 0, low), np.where(unknown, np.inf, high)
    return np.minimum.accumulate(low) * (1 - _MARGIN), high * (1 + _MARGIN)


def _critical(cuts: Array, df1: Array, df2: float) -> Array:
    if np.isinf(df2):
        return special.chdtri(df1, cuts) / df1
    unexplained = special.betaincinv(df2 / 2, df1 / 2, cuts)
    with np.errstate(divide="ignore", over="ignore"):
        return special.betainccinv(df1 / 2, df2 / 2, cuts) / unexplained * (df2 / df1)
