"""The test with each variance shrunk towards those of the other features (Smyth 2004).

Each draw has two scorings. With a prior fitted to it, it is treated just as the data is, which is
exact if no feature has an effect. But permuting turns real effects into variance. That prior
spreads it to the null features, whose permuted statistics then come out too small. The data's own
prior is free of the effects, and is right in the limit of many features.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.linalg import orth

from skmultitest._resampling.statistics import Tile
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.scores._design import TILE_VALUES, LinearDesign
from skmultitest.scores._doubts import doubts_of_scale
from skmultitest.scores._least_squares import SumsOfSquares
from skmultitest.scores._linear import LinearTest

# A prior needs all the features, so whole rows are held: this many values, or rows, for each pass
# over X.
_HELD_VALUES, _LEAST_HELD_ROWS = 3 * 2**20, 8
# Variances are raised to this share of their median, as one of 0 has no logarithm.
_LEAST_SHARE = 1e-5
# The trend gains a degree of freedom at each of these numbers of features.
_TREND_STEPS = (3, 6, 30)
_NEWTON_STEPS = 50


class Prior(NamedTuple):
    """The law of the true variances. Its fields broadcast against the sums of its fit."""

    d0: Any
    s0_squared: Any
    # The degrees of freedom of all the residuals together.
    pooled_df: Any

    def at(self, columns: Any) -> "Prior":
        """Take the prior of one row."""
        has_trend = np.size(self.s0_squared) > 1
        return self._replace(s0_squared=self.s0_squared[columns]) if has_trend else self

    @np.errstate(divide="ignore", invalid="ignore")
    def denominators(self, sums: SumsOfSquares, is_t: bool) -> tuple[Array, Any]:
        """Return df1 times the moderated variances, and their degrees of freedom."""
        df1, total_df = _single_if_equal(sums.df1), self.d0 + _single_if_equal(sums.df2)
        variances = sums.residual * (df1 / total_df)
        variances += np.where(np.isinf(self.d0), 1, self.d0 / total_df) * df1 * self.s0_squared
        if is_t:
            # As in limma's t test, no variance is known better than from all the residuals.
            total_df = np.minimum(total_df, self.pooled_df)
        return variances, np.where(total_df > 0, total_df, np.nan)


def _single_if_equal(df: Any) -> Any:
    first = np.ravel(df)[0] if np.ndim(df) < 2 else df[0, 0]
    return first if np.all(df == first) else df


class ModeratedTest(LinearTest):
    n_scorings = 2
    _kind = "moderated "

    def __init__(self, X: Any, design: LinearDesign, has_trend: bool):
        super().__init__(X, design)
        self.has_trend, self.name = has_trend, self.name + " with a trend" * has_trend
        self._trend: Trend | None = None

    @cached_property
    def prior(self) -> Prior:
        one_row = SumsOfSquares(*(part[np.newaxis] for part in self.fit.sums))
        fitted = self._fit_prior(np.arange(self.X.shape[1]), one_row)
        return Prior(*map(np.squeeze, fitted))

    def _denominators(self, columns: Any, sums: SumsOfSquares) -> tuple[Array, Any]:
        return self.prior.at(columns).denominators(sums, self.design.rank == 1)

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
        size = max(_HELD_VALUES // self.X.shape[1], _LEAST_HELD_ROWS)
        for start in range(0, len(draws), size):
            yield from self._one_pass(start, draws[start : start + size])

    def _one_pass(self, first_row: int, draws: Array) -> Iterator[Tile]:
        columns, sums = self._whole_rows(draws)
        of_the_data, used = self.prior.at(columns), sums.df2 > 0
        size = max(TILE_VALUES // len(columns), 1) if (used == used[0]).all() else 1
        for start in range(0, len(draws), size):
            rows = SumsOfSquares(*(part[start : start + size] for part in sums))
            priors = [self._fit_prior(columns, rows), of_the_data]
            rows = rows._replace(df1=_single_if_equal(rows.df1), df2=_single_if_equal(rows.df2))
            for scoring, prior in enumerate(priors):
                with np.errstate(divide="ignore", invalid="ignore"):
                    statistics = self._ratio(rows, *prior.denominators(rows, self.design.rank == 1))
                yield Tile(first_row + start, columns, statistics, scoring)

    def _whole_rows(self, draws: Array) -> tuple[Array, SumsOfSquares]:
        """Return the features in the order in which they came, and their sums under each draw."""
        (n, m), height = self.X.shape, len(draws)
        whole = [*np.empty((2, height, m)), *np.empty((2, height, m), np.min_scalar_type(-n - 1))]
        order, end = np.empty(m, dtype=np.intp), 0
        for first_row, columns, sums in self._resampled_sums(draws):
            end += len(columns) if first_row == 0 else 0
            places = slice(end - len(columns), end)
            order[places] = columns
            for target, part in zip(whole, sums, strict=True):
                target[first_row : first_row + len(sums.explained), places] = part
        return order[:end], SumsOfSquares(*(part[:, :end] for part in whole))

    def _fit_prior(self, columns: Array, sums: SumsOfSquares) -> Prior:
        """Take rows in which the same features have residuals."""
        used = sums.df2[0] > 0
        residual, df = sums.residual, sums.df2
        if not used.all():
            residual, df = residual[:, used], df[:, used]
        df = _single_if_equal(df) if used.any() else df
        pooled = df.sum(axis=1, keepdims=True) if df.ndim else int(df) * residual.shape[1]
        trend = self._trend_through(columns, used) if self.has_trend and used.any() else None
        return Prior(*fit_prior(residual / df, df, trend), pooled)

    def _trend_through(self, columns: Array, used: Array) -> "Trend":
        means, trend = np.nan_to_num(self.means[columns]), self._trend
        if trend is None or not trend.is_for(means, used):
            self._trend = trend = Trend(means, used)
        return trend


# The law of the true variances, fitted to the residual ones (Smyth 2004, section 6.2)


class Trend:
    """Least squares on a natural cubic spline of the means, with knots at their quantiles."""

    def __init__(self, means: Array, used: Array):
        n_knots = 1 + sum(used.sum() >= step for step in _TREND_STEPS)
        n_knots = min(n_knots, len(np.unique(means[used])))
        knots = np.unique(np.quantile(means[used], np.linspace(0, 1, n_knots)))
        if len(knots) == 1:
            basis = np.ones((len(means), 1))
        else:
            spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
            inside = np.clip(means, knots[0], knots[-1])
            basis = spline(inside) + (means - inside)[:, np.newaxis] * spline(inside, 1)
        self._means, self.used, self._own = means, used, orth(basis[used])
        self._everywhere = basis @ np.linalg.pinv(self._own.T @ basis[used])
        self.n_parameters = self._own.shape[1]

    def is_for(self, means: Array, used: Array) -> bool:
        return np.array_equal(self._means, means) and np.array_equal(self.used, used)

    def fitted(self, values: Array) -> Array:
        """Fit each row of values of the used features, and return the curve at all features."""
        return (values @ self._own) @ self._everywhere.T


def fit_prior(variances: Array, df: Any, trend: Trend | None) -> tuple[Array, Array]:
    """Return d0 and s0² for each row of variances, by the moments of their logarithms."""
    n_parameters = 1 if trend is None else trend.n_parameters
    if variances.shape[1] <= n_parameters:
        return np.zeros((len(variances), 1)), np.zeros((len(variances), 1))
    variances = _floored(variances)
    bias, spread = _log_chi2_moments(np.arange(1, int(np.max(df)) + 1))
    logs = np.log(variances) - bias[df - 1]
    if trend is None:
        centre = at_used = logs.mean(axis=1, keepdims=True)
    else:
        centre = trend.fitted(logs)
        at_used = centre if trend.used.all() else centre[:, trend.used]
    logs -= at_used
    excess = np.einsum("ij,ij->i", logs, logs) / (logs.shape[1] - n_parameters)
    excess -= np.atleast_2d(spread[df - 1]).mean(axis=1)
    varies = excess[:, np.newaxis] > 0
    d0 = 2 * _inverse_trigamma(np.where(varies, excess[:, np.newaxis], 1))
    common = variances.mean(axis=1, keepdims=True) if trend is None else np.exp(centre)
    scale = np.exp(centre + _log_chi2_moments(d0)[0])
    return np.where(varies, d0, np.inf), np.where(varies, scale, common)


def _floored(variances: Array) -> Array:
    # The median is slow, and at most twice the mean.
    if (variances.min(axis=1) > 2 * _LEAST_SHARE * variances.mean(axis=1)).all():
        return variances
    median = np.median(variances, axis=1, keepdims=True)
    return np.maximum(variances, _LEAST_SHARE * np.where(median > 0, median, 1))


def _log_chi2_moments(df: Array) -> tuple[Array, Array]:
    """Return the mean and variance of log(χ² / df)."""
    return special.digamma(df / 2) - np.log(df / 2), special.zeta(2, df / 2)


def _inverse_trigamma(x: Array) -> Array:
    """Use Newton's method on 1 / trigamma, which is convex and nearly straight."""
    y = 0.5 + 1 / x
    for _ in range(_NEWTON_STEPS):
        trigamma = special.zeta(2, y)
        step = trigamma * (trigamma / x - 1) / (2 * special.zeta(3, y))
        y = y + step
        if (np.abs(step) < 1e-12 * y).all():
            break
    return y
