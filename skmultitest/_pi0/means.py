"""Estimators that are the mean of a function h of the p-values."""

import math

import numpy as np

from skmultitest._family import Constant, Step
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Array


class StoreyPi0(Pi0Estimator):
    """Storey's estimator: the share of p-values above λ, divided by 1 − λ.

    Parameters
    ----------
    lam : float, default=0.5
        λ. A larger value has less bias and more variance.

    Examples
    --------
    >>> from skmultitest import StoreyPi0
    >>> StoreyPi0().fit([0.001, 0.01, 0.02, 0.6, 0.9]).pi0_
    0.8
    """

    def __init__(self, lam: float = 0.5):
        self.lam = lam

    @property
    def h(self) -> Step:
        """The function 1{p > λ} / (1 − λ)."""
        return Step(check_fraction("lam", self.lam, zero=True))

    def H(self, gamma: float) -> float:
        """Return max(γ − λ, 0) / (1 − λ)."""
        return max(gamma - self.lam, 0) / (1 - self.lam)

    def _why_it_failed(self) -> str:
        return f"no p-value is above lam={self.lam}"


class DalmassoPi0(Pi0Estimator):
    """The estimator of Dalmasso, Broët and Moreau: the mean of −log(1 − p).

    A p-value of exactly 1 makes it infinite, so it does not suit discrete tests.
    """

    def h(self, p: Array) -> Array:
        """Return −log(1 − p)."""
        # Without AVX-512, log1p takes three times as long as log. Adding back what rounding took
        # from 1 - p is as accurate.
        rest = np.asarray(1.0 - p)
        h = rest - 1
        h += p
        h -= np.log(rest, out=rest)
        return h

    def H(self, gamma: float) -> float:
        """Return (1 − γ) log(1 − γ) + γ."""
        return (1 - gamma) * math.log1p(-gamma) + gamma

    def _why_it_failed(self) -> str:
        return "Dalmasso's estimator fails if a p-value is 1 (use 'storey' then), or if all are 0"


class PoundsChengPi0(Pi0Estimator):
    """The estimator of Pounds and Cheng, for two-sided tests: twice the mean p-value."""

    def h(self, p: Array) -> Array:
        """Return 2p."""
        return 2 * p

    def H(self, gamma: float) -> float:
        """Return γ²."""
        return gamma**2

    def _why_it_failed(self) -> str:
        return "all the p-values are 0"


class ConstantPi0(Pi0Estimator):
    """π0 = 1: always safe, and cautious when there are many effects."""

    _is_known = True

    @property
    def h(self) -> Constant:
        """The constant function 1."""
        return Constant(1.0)

    def H(self, gamma: float) -> float:
        """Return γ."""
        return gamma


class OraclePi0(Pi0Estimator):
    """A π0 that you know, as in a simulation. Guarantees hold only if it is not too low.

    Parameters
    ----------
    pi0 : float
        The share of true nulls, in (0, 1].
    """

    _is_known = True

    def __init__(self, pi0: float):
        self.pi0 = pi0

    @property
    def h(self) -> Constant:
        """The constant function π0."""
        return Constant(check_fraction("pi0", self.pi0, one=True))

    def H(self, gamma: float) -> float:
        """Return γ π0."""
        return gamma * self.h.value
