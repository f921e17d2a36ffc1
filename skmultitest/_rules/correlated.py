"""The law of V for correlated two-sided tests, from their root mean square correlation r.

The null z-scores share one factor w: z = sqrt(rho) w + sqrt(1 - rho) Z. Given w they are
independent, so V is binomial, mixed over w. That is a model, and so rho is r times a margin.
docs/correlated.md has the evidence.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultitest._rules.bounds import Binomial, NullCountLaw
from skmultitest._shared.types import Array, PerFamily

# The least gamma at which the margin was checked.
LEAST_CHECKED_GAMMA = 0.001

_MOST_RHO = 0.999
_FACTORS = np.linspace(0, 9, 2049)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)
_AT_ONCE = 2048


def margin(gamma: float) -> float:
    """Return 1.22 at gamma = 0.05, 1.53 at 0.01 and 2.44 at 0.001.

    For one r, V spreads least if all pairs are a little correlated, as in the model, and most if
    a few are duplicates. The margin goes two thirds of the way, on a log scale.
    """
    z = -special.ndtri(gamma / 2)
    log_variance_of_duplicates = np.log(gamma * (1 - gamma))
    log_variance_of_model = np.log(z**2 / np.pi) - z**2
    return float(np.exp((log_variance_of_duplicates - log_variance_of_model) / 3))


def chance_given_factor(w: Array, gamma: float, rho: float) -> Array:
    """Return pi(w) = P(|sqrt(rho) w + sqrt(1 - rho) Z| >= z), at its peak if that comes first.

    Past rho = (w / z)^2 the chance falls again, and overstating r must never raise the bound.
    """
    z = -special.ndtri(gamma / 2)
    rho_w = np.minimum(rho, (w / z) ** 2)
    shift, spread = np.sqrt(rho_w) * w, np.sqrt(1 - rho_w)
    return special.ndtr((shift - z) / spread) + special.ndtr((-shift - z) / spread)


@dataclass
class OneFactor(NullCountLaw):
    """V is Binomial(m, max(gamma, pi(w))). At r = 0 this is the exact rule with pi0 = 1."""

    m: PerFamily
    gamma: Any
    correlation: float

    def tail(self, v: Any) -> Array:
        independent = Binomial(self.n_significant, self.m, self.gamma).tail(v)
        if self.correlation == 0:
            return independent
        v, m, gammas = np.broadcast_arrays(v, self.m, self.gamma)
        excess = np.zeros(v.shape)
        for gamma in np.unique(self.gamma):
            rho = min(margin(gamma) * self.correlation, _MOST_RHO)
            places = np.flatnonzero((gammas == gamma) & (v < m))
            for part in np.array_split(places, len(places) // _AT_ONCE + 1):
                excess.flat[part] = _excess(v.flat[part], m.flat[part], gamma, rho)
        return np.minimum(independent + excess, 1)


def _excess(v: Array, m: Array, gamma: float, rho: float) -> Array:
    """Return P(gamma < B <= pi(w)), as V > v just where a B from Beta(v + 1, m - v) is <= pi(w).

    The integral over B runs on the scale of normal quantiles, where pi is nearly a line in w.
    """
    chances = np.minimum(chance_given_factor(_FACTORS, gamma, rho), 1 - 1e-15)
    start = np.flatnonzero(np.append(True, chances[1:] <= gamma))[-1]
    quantiles = special.ndtri(np.maximum.accumulate(chances[start:]))

    a, b = (v + 1.0)[:, np.newaxis], (m - v)[:, np.newaxis]
    mean = a / (a + b)
    reach = 8 * np.sqrt(mean * (1 - mean) / (a + b))
    ends = mean - reach - 16 * mean / (a + b), mean + reach + 16 * (1 - mean) / (a + b)
    low, high = (special.ndtri(np.clip(end, gamma, max(chances[-1], gamma))) for end in ends)
    t = (high + low) / 2 + (high - low) / 2 * _NODES

    log_beta = (a - 1) * special.log_ndtr(t) + (b - 1) * special.log_ndtr(-t) - special.betaln(a, b)
    density = np.exp(log_beta - t**2 / 2) / np.sqrt(2 * np.pi)
    factor_reaches = 2 * special.ndtr(-np.interp(t, quantiles, _FACTORS[start:]))
    integral = ((high - low) / 2 * density * factor_reaches * _WEIGHTS).sum(axis=1)
    return np.maximum(integral, 2 * special.ndtr(-_FACTORS[-1]))
