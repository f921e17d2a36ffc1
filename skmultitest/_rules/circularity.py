"""Signs that a side input is the test itself.

A useful covariate goes with the p-values too, through the effects. These signs are what effects do
not bring about: a link among the large p-values, which are nearly all null, or a perfect order.
"""

from typing import Any

import numpy as np
from scipy import special, stats

from skmultitest._rules.filtering import SURPRISE
from skmultitest._shared.types import Array

_SAMPLE = 5000
# Among large p-values, mean counts reach about 0.35 through discreteness. A statistic has 1.
_STRONG_CORRELATION = 0.8
_MANY_STEPS = 5
_ENOUGH = 25


def is_circular(p: Array, x: Array, is_numeric: bool, are_groups: bool) -> bool:
    """Whether x restates one family's p-values. Categories and groups come as codes."""
    known = ~(np.isnan(p) | np.isnan(x))
    p, x = _sample(p[known], x[known])
    if len(p) < 2 or x.min() == x.max():
        return False
    if not is_numeric:
        in_last = x == x[p.argmax()]
        # The tests of a group may be alike, so it is no sign that one has the largest p-values.
        return (not are_groups or in_last.mean() > 0.5) and _is_in_order(p, 1.0 * in_last)
    is_in_order = _is_in_order(p, x) or _is_in_order(p, -x)
    return is_in_order or _follows_the_nulls(p, x) or _vanishes_at_one(p, x)


def _sample(p: Array, x: Array) -> tuple[Array, Array]:
    """Keep evenly spaced rows, and the smallest p-values, where alone adjusted ones may differ."""
    if len(p) <= 2 * _SAMPLE:
        return p, x
    rows = np.union1d(np.arange(0, len(p), len(p) // _SAMPLE), np.argpartition(p, 100)[:100])
    return p[rows], x[rows]


def _is_in_order(p: Array, x: Array) -> bool:
    """Whether x never falls as p rises, like an adjusted p-value or a mark of significance."""
    order = np.lexsort((x, p))
    p, x = p[order], x[order]
    if (x[1:] < x[:-1]).any():
        return False
    new_x, new_p = x[1:] != x[:-1], p[1:] != p[:-1]
    steps, ties, both = map(_run_lengths, (new_x, new_p, new_x | new_p))
    # The share of the arrangements of x that are in order.
    log_chance = _log_factorials(steps, ties) - _log_factorials(both, [len(p)])
    # A class of strong effects is in order too, but leaves the nulls their own small p-values.
    lacks_small_nulls = (1 - p[-steps[-1]]) ** steps[-1] < SURPRISE
    return log_chance < np.log(SURPRISE) and (len(steps) >= _MANY_STEPS or lacks_small_nulls)


def _run_lengths(changes: Array) -> Array:
    return np.diff(np.flatnonzero(np.r_[True, changes, True]))


def _log_factorials(*counts: Any) -> float:
    return special.gammaln(np.concatenate(counts) + 1).sum()


def _follows_the_nulls(p: Array, x: Array) -> bool:
    """Whether x, or its distance from its middle, ranks the large p-values."""
    large = (p > 0.5) & (p < 1)
    if (n := np.count_nonzero(large)) < 2:
        return False
    least = max(_STRONG_CORRELATION, -special.ndtri(SURPRISE / 4) / np.sqrt(n - 1))
    p_ranks, x_ranks = (stats.rankdata(values[large]) - (n + 1) / 2 for values in (p, x))
    distances = np.abs(x_ranks) - np.abs(x_ranks).mean()
    return any(
        abs(p_ranks @ ranks) > least * np.sqrt((p_ranks @ p_ranks) * (ranks @ ranks))
        for ranks in (x_ranks, distances)
    )


def _vanishes_at_one(p: Array, x: Array) -> bool:
    """Whether x is always small where p is near 1, like an estimate of the effect."""
    near_one, middling = np.abs(x[(p > 0.98) & (p < 1)]), np.abs(x[(p > 0.5) & (p < 0.8)])
    if min(len(near_one), len(middling)) < _ENOUGH:
        return False
    return np.sort(near_one)[-1 - len(near_one) // 100] < np.sort(middling)[len(middling) // 2]
