"""The law of the true variances, fitted to the residual ones (Smyth 2004, section 6.2)."""

from typing import Any

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline
from scipy.linalg import orth

from skmultitest._shared.types import Array

# Variances are raised to this share of their median, as one of 0 has no logarithm.
_LEAST_SHARE = 1e-5
# The trend gains a degree of freedom at each of these numbers of features.
_TREND_STEPS = (3, 6, 30)
_NEWTON_STEPS = 50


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
