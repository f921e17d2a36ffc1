"""Estimators that tune themselves on the data, and so are not means."""

from functools import cache

import numpy as np
from scipy import optimize

from skmultitest._family import Family
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._rules.rounding import floor
from skmultitest._shared.types import Array, PerFamily

_LAMBDAS = np.arange(1, 20) / 20
_SPLINE_FREEDOM = 3


class _AlongLambda(Pi0Estimator):
    """Reads an estimate off Storey's at lam = 0.05, 0.10 ... 0.95."""

    def _estimate(self, family: Family) -> PerFamily:
        lam = family.along(_LAMBDAS)
        W = family.n_listed - family.count(lam)
        storey = W / (family.m * (1 - lam))
        estimate = self._read_off(storey, W, family.m, lam)
        # A curve that ends at 0 drags the estimate down, whatever pi0 is.
        return np.where(W[-1] > 0, estimate, 0)

    def _read_off(self, storey: Array, W: Array, m: PerFamily, lam: Array) -> PerFamily:
        """Return each family's estimate. W counts the p-values above each lam.

        `storey` and W have the shape (lambdas, *families).
        """
        raise NotImplementedError

    def _why_it_failed(self) -> str:
        return f"too few p-values are above 0.95 for {type(self).__name__} ('storey' needs none)"


class SmootherPi0(_AlongLambda):
    """Storey and Tibshirani's smoother, the default of R's qvalue.

    It fits a cubic smoothing spline with 3 degrees of freedom to Storey's estimates at
    λ = 0.05 … 0.95, and reads it at 0.95. If no p-value is above 0.95, π0 is 1, with a warning.
    """

    def _read_off(self, storey: Array, W: Array, m: PerFamily, lam: Array) -> PerFamily:
        return _spline_weights() @ storey


@cache
def _spline_weights() -> Array:
    """Return the weights that give the spline's last value: it is linear in the data."""
    n = len(_LAMBDAS)
    second_differences = np.diff(np.eye(n), 2, axis=0)
    overlaps = (4 * np.eye(n - 2) + np.eye(n - 2, k=1) + np.eye(n - 2, k=-1)) / 6
    roughness = second_differences.T @ np.linalg.solve(overlaps, second_differences)

    def smoother(penalty: float) -> Array:
        return np.linalg.inv(np.eye(n) + penalty * roughness)

    # The degrees of freedom of a linear smoother are its trace.
    penalty = optimize.brentq(lambda x: smoother(x).trace() - _SPLINE_FREEDOM, 0, 1e6)
    return smoother(penalty)[-1]


class BootstrapPi0(_AlongLambda):
    """Storey's estimate at the λ with the least estimated squared error, as in R's qvalue.

    The bootstrap has a closed form, so nothing is random. If no p-value is above 0.95, π0 is 1,
    with a warning.
    """

    def _read_off(self, storey: Array, W: Array, m: PerFamily, lam: Array) -> PerFamily:
        variance = W * (1 - W / m) / (m * (1 - lam)) ** 2
        error = variance + (storey - np.quantile(storey, 0.1, axis=0)) ** 2
        return np.take_along_axis(storey, error.argmin(axis=0)[np.newaxis], axis=0)[0]


class LeastSlopePi0(Pi0Estimator):
    """The lowest slope estimator of Benjamini and Hochberg (2000). It is cautious.

    With the slopes (1 − p(i)) / (m + 1 − i), the number of nulls is ⌊1 / slope⌋ + 1 at the first
    slope that falls (at the last, if none does). It sorts the whole family.
    """

    def _estimate(self, family: Family) -> PerFamily:
        family = family.in_memory(type(self).__name__)
        m, n = family.m, family.n_listed
        i = family.ranks(int(n.max()))
        slopes = (1 - family.smallest(len(i)).astype(np.float64)) / np.maximum(m + 1 - i, 1)
        falls = np.diff(slopes, axis=0, prepend=0) < -1e-12 * slopes  # by more than rounding
        stops = falls | (i == n)
        slope = np.take_along_axis(slopes, stops.argmax(axis=0)[np.newaxis], axis=0)[0]
        nulls = 1 / np.maximum(slope, 1 / m)
        return (floor(nulls, nulls) + 1) / m
