"""The law of the features' true variances, fitted to their residual ones (Smyth 2004, section 6.2).

A true variance is s0² d0 / χ², where χ² has d0 degrees of freedom. With a trend, s0² is a smooth
function of the feature's mean. Arrays have a row for the data or for each draw, and a column for
each feature.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.linalg import orth

from skmultitest._resampling.statistics import DegreesOfFreedom
from skmultitest._shared.types import Array
from skmultitest.scores._least_squares import SumsOfSquares

# Variances are raised to this share of their median, as one of 0 has no logarithm.
_LEAST_SHARE = 1e-5
# The trend gains a degree of freedom at each of these numbers of features.
_TREND_STEPS = (3, 6, 30)
# Newton's method stops at this relative step, which it reaches long before that many steps.
_NEWTON_TOLERANCE = 1e-12
_NEWTON_STEPS = 50


class Prior(NamedTuple):
    """The fitted law. Its fields broadcast against the sums of squares that it was fitted to."""

    # Infinite if the variances differ no more than by chance, and 0 if there are too few to tell.
    d0: Array
    s0_squared: Array
    # The degrees of freedom of all the residuals together.
    pooled_df: DegreesOfFreedom

    def at(self, columns: Array | slice) -> "Prior":
        """Restrict the data's own prior, which has no axis of draws, to some of the features."""
        has_trend = np.size(self.s0_squared) > 1
        return self._replace(s0_squared=self.s0_squared[columns]) if has_trend else self

    @np.errstate(divide="ignore", invalid="ignore")
    def denominators(self, sums: SumsOfSquares, is_t: bool) -> tuple[Array, Array]:
        """Return df1 times the moderated variances, and their degrees of freedom.

        A moderated variance is (residual + d0 s0²) / (df2 + d0).
        """
        df1 = single_if_equal(sums.df1)
        total_df = self.d0 + single_if_equal(sums.df2)
        share_of_prior = np.where(np.isinf(self.d0), 1, self.d0 / total_df)
        denominators = sums.residual * (df1 / total_df)
        denominators += share_of_prior * df1 * self.s0_squared
        if is_t:
            # As in limma's t test, no variance is known better than from all the residuals.
            total_df = np.minimum(total_df, self.pooled_df)
        return denominators, np.where(total_df > 0, total_df, np.nan)


def single_if_equal(df: DegreesOfFreedom) -> DegreesOfFreedom:
    """Return one number if all are the same, which makes the arithmetic with them far cheaper."""
    first = np.asarray(df).flat[0]
    return first if np.all(df == first) else df


class Trend:
    """Least squares on a natural cubic spline of the means, with knots at their quantiles.

    `means` has the shape (m,). The mask `used` marks the features that the curve is fitted to.
    """

    def __init__(self, means: Array, used: Array):
        self._means = means
        self.used = used
        basis = _spline_basis(means, used)
        # An orthonormal basis of the curves at the used features: (n_used, n_parameters).
        self._at_used = orth(basis[used])
        # The same curves at all the features: (m, n_parameters).
        self._at_all = basis @ np.linalg.pinv(self._at_used.T @ basis[used])
        self.n_parameters: int = self._at_used.shape[1]

    def is_for(self, means: Array, used: Array) -> bool:
        return np.array_equal(self._means, means) and np.array_equal(self.used, used)

    def fitted(self, values: Array) -> Array:
        """Fit each row of values of shape (rows, n_used), and return the curves: (rows, m)."""
        return (values @ self._at_used) @ self._at_all.T


def _spline_basis(means: Array, used: Array) -> Array:
    """Return, at each mean, the splines that are 1 at one knot and 0 at the others: (m, knots)."""
    n_knots = 1 + sum(used.sum() >= step for step in _TREND_STEPS)
    n_knots = min(n_knots, len(np.unique(means[used])))
    knots = np.unique(np.quantile(means[used], np.linspace(0, 1, n_knots)))
    if len(knots) == 1:
        return np.ones((len(means), 1))
    spline = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")
    # Beyond its outer knots, a natural spline goes on as a straight line.
    inside = np.clip(means, knots[0], knots[-1])
    slopes = spline(inside, 1)
    return spline(inside) + (means - inside)[:, np.newaxis] * slopes


def fit_prior(variances: Array, df: Array, trend: Trend | None) -> tuple[Array, Array]:
    """Return d0 and s0² for each row of variances, by the moments of their logarithms.

    `variances` has the shape (rows, n_used), and `df` has that shape or is a single integer. Both
    results have the shape (rows, 1), but with a trend s0² has a column for each of the m features.
    """
    n_rows, n_used = variances.shape
    n_parameters = 1 if trend is None else trend.n_parameters
    if n_used <= n_parameters:
        return np.zeros((n_rows, 1)), np.zeros((n_rows, 1))
    variances = _floored(variances)

    # A residual variance is the true one times χ² / df. The table has a row for each df from 1.
    bias, noise = _log_chi2_moments(np.arange(1, int(np.max(df)) + 1))
    logs = np.log(variances) - bias[df - 1]
    if trend is None:
        centre = logs.mean(axis=1, keepdims=True)
        logs -= centre
    else:
        centre = trend.fitted(logs)
        logs -= centre if trend.used.all() else centre[:, trend.used]

    # What the logarithms vary beyond their noise is trigamma(d0 / 2).
    spread = np.einsum("ij,ij->i", logs, logs) / (n_used - n_parameters)
    mean_noise = np.atleast_2d(noise[df - 1]).mean(axis=1)
    excess = (spread - mean_noise)[:, np.newaxis]
    has_excess = excess > 0
    d0 = 2 * _inverse_trigamma(np.where(has_excess, excess, 1))
    bias_of_prior, _ = _log_chi2_moments(d0)
    s0_squared = np.exp(centre + bias_of_prior)

    # Without an excess, the features share one true variance, or one curve.
    shared = variances.mean(axis=1, keepdims=True) if trend is None else np.exp(centre)
    return np.where(has_excess, d0, np.inf), np.where(has_excess, s0_squared, shared)


def _floored(variances: Array) -> Array:
    """Raise the variances of each row to a small share of their median."""
    # The median is slow to find, and at most twice the mean, which mostly settles the matter.
    highest_floor = 2 * _LEAST_SHARE * variances.mean(axis=1)
    if (variances.min(axis=1) > highest_floor).all():
        return variances
    median = np.median(variances, axis=1, keepdims=True)
    return np.maximum(variances, _LEAST_SHARE * np.where(median > 0, median, 1))


def _log_chi2_moments(df: Array) -> tuple[Array, Array]:
    """Return the mean and variance of log(χ² / df)."""
    return special.digamma(df / 2) - np.log(df / 2), _trigamma(df / 2)


def _trigamma(x: Array) -> Array:
    return special.zeta(2, x)


def _inverse_trigamma(x: Array) -> Array:
    """Solve trigamma(y) = x, by Newton's method on 1 / trigamma: convex, and nearly straight."""
    y = 0.5 + 1 / x
    for _ in range(_NEWTON_STEPS):
        trigamma = _trigamma(y)
        minus_slope = 2 * special.zeta(3, y)
        step = trigamma * (trigamma / x - 1) / minus_slope
        y = y + step
        if (np.abs(step) < _NEWTON_TOLERANCE * y).all():
            break
    return y
