"""F statistics with their degrees of freedom. Every test here has this form."""

from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skmultitest._shared.types import Array

# The margin of a critical value for its rounding, and the df beyond which that would not do.
_MARGIN, _MANY_DF = 1e-7, 1e6


class FStatistics(NamedTuple):
    """The degrees of freedom broadcast against the values. With df2 infinite, df1 F is χ²."""

    values: Array
    df1: Any
    df2: Any

    def at(self, index: Any) -> "FStatistics":
        df1, df2 = (
            np.broadcast_to(df, self.values.shape)[index] if np.ndim(df) else df
            for df in (self.df1, self.df2)
        )
        return FStatistics(self.values[index], df1, df2)

    def pvalues(self) -> Array:
        values, df1, df2 = np.broadcast_arrays(*self)
        pvalues, limit = np.full(values.shape, np.nan), np.isinf(df2)
        is_test = ~np.isnan(values)
        pvalues[is_test & ~limit] = special.fdtrc(
            *(a[is_test & ~limit] for a in (df1, df2, values))
        )
        pvalues[is_test & limit] = special.chdtrc(
            df1[is_test & limit], (df1 * values)[is_test & limit]
        )
        return pvalues

    def critical_range(self, cuts: Array) -> tuple[Array, Array]:
        """Return, for each rising cut, values below which p > cut and from which p <= cut.

        A p-value costs a hundred times as much as its statistic, and only those between the two
        need one. For cuts up to a half the critical value falls as df2 rises, so the ends of the
        range of df2 are enough.
        """
        (least1, most1), (least2, most2) = _ends(self.df1), _ends(self.df2)
        df1 = np.arange(max(least1, 1), max(most1, 1) + 1)[:, np.newaxis]
        low = _critical(cuts, df1, most2 if most2 <= _MANY_DF else np.inf).min(axis=0)
        high = _critical(cuts, df1, least2 if np.isinf(least2) else min(least2, _MANY_DF)).max(0)
        unknown = np.isnan(low) | np.isnan(high) | ((cuts > 0.5) & (least2 < most2))
        low, high = np.where(unknown, 0, low), np.where(unknown, np.inf, high)
        return np.minimum.accumulate(low) * (1 - _MARGIN), high * (1 + _MARGIN)


def _ends(df: Any) -> tuple[float, float]:
    """Return the range of the degrees of freedom. NaN marks what is no test."""
    least, most = float(np.fmin.reduce(df, axis=None)), float(np.fmax.reduce(df, axis=None))
    return (1.0, 1.0) if np.isnan(least) else (least, most)


def _critical(cuts: Array, df1: Array, df2: float) -> Array:
    if np.isinf(df2):
        return special.chdtri(df1, cuts) / df1
    unexplained = special.betaincinv(df2 / 2, df1 / 2, cuts)
    with np.errstate(divide="ignore", over="ignore"):
        return special.betainccinv(df1 / 2, df2 / 2, cuts) / unexplained * (df2 / df1)
