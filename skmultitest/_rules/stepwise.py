"""The step-up and step-down mechanisms, and the procedures that are made of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._rules.rounding import floor, passes_at, snap_adjusted
from skmultitest._shared.types import Array, PerFamily


@dataclass(frozen=True)
class Stepwise:
    """A procedure is its critical values, solved for alpha.

    `level(p, i)` is the least alpha at which p is at most the critical value of rank i. It must
    not fall as p rises, nor rise as i does.
    """

    level: Callable[[Any, Any], Any]

    def decide(self, family: Family, alpha: float) -> Cutoff:
        raise NotImplementedError

    def _make_monotone(self, levels: Array) -> None:
        raise NotImplementedError

    def adjust(self, family: MemoryFamily) -> Array:
        return family.map_sorted(partial(self.adjust_sorted, family))

    def adjust_sorted(self, family: MemoryFamily, ordered: Array) -> Array:
        levels = family.by_rank(partial(self._level, family.dtype), ordered)
        self._make_monotone(levels)
        return np.minimum(levels, 1, out=levels)

    def _level(self, dtype: np.dtype, p: Any, i: Any) -> Array:
        p = np.asarray(p, dtype=np.float64)
        return snap_adjusted(self.level(p, i), p, dtype)

    def _passes(self, family: Family, alpha: float) -> Callable[[Any, Any], Array]:
        return lambda p, i: passes_at(self._level(family.dtype, p, i), alpha)


class StepUp(Stepwise):
    """Reject up to the last p-value that is at most its critical value."""

    def decide(self, family: Family, alpha: float) -> Cutoff:
        return family.through_last_pass(self._passes(family, alpha))

    def _make_monotone(self, levels: Array) -> None:
        np.fmin.accumulate(levels[::-1], axis=0, out=levels[::-1])


class StepDown(Stepwise):
    """Reject until the first p-value that exceeds its critical value."""

    def decide(self, family: Family, alpha: float) -> Cutoff:
        return family.before_first_failure(self._passes(family, alpha))

    def _make_monotone(self, levels: Array) -> None:
        np.fmax.accumulate(levels, axis=0, out=levels)


# The procedures. Each docstring gives the critical value of rank i.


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


# Selection of groups, and then of tests within them (Benjamini and Bogomolov 2014). BH on the
# groups' Simes p-values selects R of the G groups. BH within each runs at alpha R / G.


def adjust_in_groups(p: Array, groups: Array) -> Array:
    """Return the least alpha that rejects each test of one family. Groups are whole numbers."""
    order = np.lexsort((p, groups))
    starts = np.flatnonzero(np.diff(groups[order], prepend=-1))
    within = _adjusted_within(p[order].astype(np.float64), starts)
    # A group's Simes p-value is its least adjusted one. R reaches r at alpha = selects[r - 1].
    G = len(starts)
    selects = benjamini_hochberg(G, 1.0).adjust(MemoryFamily(np.sort(within[starts])))
    # A test is rejected once some r has selects[r - 1] <= alpha and within <= alpha r / G, which
    # also selects its group. As r rises the first gets harder and the second easier.
    last = np.searchsorted(selects * (np.arange(1, G + 1) / G), within, side="right")
    by_within = np.where(last > 0, within * (G / np.maximum(last, 1)), 1)
    levels = np.minimum(by_within, np.append(selects, 1)[last])
    adjusted = np.empty_like(p)
    adjusted[order] = snap_adjusted(levels, p[order], p.dtype)
    return adjusted


def _adjusted_within(p: Array, starts: Array) -> Array:
    """Return BH's adjusted values in each run of sorted p-values."""
    sizes = np.diff(starts, append=len(p))
    start, size = np.repeat(starts, sizes), np.repeat(sizes, sizes)
    levels = benjamini_hochberg(size, 1.0).level(p, np.arange(1, len(p) + 1) - start)
    # Complex numbers compare by their real part first, so the minimum starts anew in each run.
    return np.minimum.accumulate((start + 1j * levels)[::-1])[::-1].imag
