"""The stepwise procedures. Each docstring gives the critical value of rank i."""

from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._rules.rounding import floor
from skmultitest._rules.stepwise import StepDown, StepUp
from skmultitest._shared.types import PerFamily


def benjamini_hochberg(m: PerFamily, pi0: PerFamily) -> StepUp:
    """i alpha / (m pi0)."""
    return StepUp(lambda p, i: p * (m * pi0 / i))


def benjamini_yekutieli(m: PerFamily) -> StepUp:
    """i alpha / (m (1 + 1/2 + ... + 1/m))."""
    return benjamini_hochberg(m, 1 + (special.digamma(m + 1) - special.digamma(2)))


def two_stage(family: Family, alpha: float) -> tuple[StepUp, PerFamily]:
    """i alpha / ((1 + alpha) m0), where m0 tests survive BH at alpha / (1 + alpha).

    Also returns m0 / m. A first stage that rejects everything is final.
    """
    m = family.m
    m0 = m - benjamini_hochberg(m, 1 + alpha).decide(family, alpha).n_rejected
    pi0 = np.where(m0 > 0, m0 / m, 1.0)
    return benjamini_hochberg(m, (1 + alpha) * pi0), pi0


def gavrilov_benjamini_sarkar(m: PerFamily) -> StepDown:
    """i alpha / (m + 1 - i (1 - alpha))."""

    def level(p: Any, i: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.divide(p, 1 - p) * (np.maximum(m + 1 - i, 1) / i)

    return StepDown(level)


def bonferroni(m: PerFamily, k: int = 1) -> StepUp:
    """k alpha / m, whatever the rank."""
    return StepUp(lambda p, i: p * (m / k))


def holm(m: PerFamily, k: int = 1) -> StepDown:
    """k alpha / (m + k - max(i, k))."""
    return StepDown(lambda p, i: p * ((m + k - np.maximum(i, k)) / k))


def hochberg(m: PerFamily) -> StepUp:
    """Holm's critical values, stepping up."""
    return StepUp(holm(m).level)


def sidak(m: PerFamily) -> StepUp:
    """1 - (1 - alpha) ** (1 / m), whatever the rank."""
    return StepUp(lambda p, i: _chance_of_any(p, m))


def holm_sidak(m: PerFamily) -> StepDown:
    """1 - (1 - alpha) ** (1 / (m + 1 - i))."""
    return StepDown(lambda p, i: _chance_of_any(p, m + 1 - i))


def _chance_of_any(p: Any, n: Any) -> Any:
    """1 - (1 - p) ** n, without losing a tiny p. Ranks past m belong to missing p-values."""
    with np.errstate(divide="ignore"):
        return np.where(n > 1, -np.expm1(np.maximum(n, 1) * np.log1p(-p)), p)


def exceedance(m: PerFamily, xi: float) -> StepDown:
    """(floor(xi i) + 1) alpha / (m + floor(xi i) + 1 - i)."""

    def level(p: Any, i: Any) -> Any:
        k = floor(xi * i, xi * i) + 1
        return p * ((m + k - i) / k)

    return StepDown(level)
