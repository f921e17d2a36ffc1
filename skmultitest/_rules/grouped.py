"""Selection of groups, and then of tests within them (Benjamini and Bogomolov 2014).

BH on the groups' Simes p-values selects R of the G groups. BH within each runs at alpha R / G.
"""

import numpy as np

from skmultitest._family import MemoryFamily
from skmultitest._rules.critical_values import benjamini_hochberg
from skmultitest._rules.rounding import snap_adjusted
from skmultitest._shared.types import Array


def adjust(p: Array, groups: Array) -> Array:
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
