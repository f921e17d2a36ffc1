"""Signs that a list of p-values was filtered, or that a side input is the test itself."""

from typing import Any

import numpy as np
from scipy import special, stats

from skmultitest._family import Family, MemoryFamily
from skmultitest._family.questions import Count, CountFrom, Largest, Question, SumsBelow
from skmultitest._shared.types import Array, PerFamily, any_of

# A check speaks only if clean data would look like this less often than once in 10,000 times.
SURPRISE = 1e-4

# The cuts at which a long list may break off: the usual ones, and a ladder for those between.
_CLIFFS = np.unique([0.001, 0.01, 0.05, 0.1, 0.2, *2 ** (np.arange(-40, -3) / 2)])
_CUTS = np.union1d(_CLIFFS, _CLIFFS / 2)
_STRAGGLERS = 0.05  # the largest share of a list that may lie beyond a cliff


def looks_filtered(p: Array) -> bool:
    """Whether an array of p-values lacks the large ones that a complete list would have."""
    return p.size > 0 and bool(lacks_large_pvalues(MemoryFamily(p.ravel(), fitting=False)))


def filtering_questions() -> list[Question]:
    """Return all that `lacks_large_pvalues` asks of a complete list, to share a pass."""
    return [Largest(), Count(float(_CLIFFS[-1]))]


def lacks_large_pvalues(family: Family) -> PerFamily:
    """Whether each family lacks the large p-values that a complete list would have."""
    largest, n_small = family.ask(*filtering_questions())
    n = family.n_listed
    if not any_of((largest < 0.95) | (n - n_small <= _STRAGGLERS * n)):
        return np.zeros(family.batch, dtype=bool)
    counts, n_top = family.ask(SumsBelow(tuple(_CUTS)), CountFrom(tuple(np.ravel(largest / 2))))

    def count(cuts: Any) -> Array:
        return counts[np.searchsorted(_CUTS, cuts)]

    return (
        _ends_abruptly(n, largest, n_top)
        | _breaks_off(n, count(_CLIFFS / 2), count(_CLIFFS))
        | _is_top_hits(n, largest, count(0.001), count(0.05))
    )


def _ends_abruptly(n: PerFamily, largest: PerFamily, n_top: PerFamily) -> PerFamily:
    # Were the density flat above largest / 2, this is the chance that none there lies higher.
    return (n >= 5) & (largest < 0.95) & ((largest / (2 - largest)) ** n_top < SURPRISE)


def _breaks_off(n: PerFamily, through_half_cut: Array, through_cut: Array) -> PerFamily:
    """Whether many p-values lie just under some cut, and only a few stragglers above it."""
    n_above = n - through_cut
    # Even where all the tests are effects, (cut / 2, cut] holds at most about twice as many
    # p-values as lie above the cut.
    chance = special.bdtr(n_above, n - through_half_cut, 1 / 3)
    return ((n_above <= _STRAGGLERS * n) & (chance < SURPRISE)).any(axis=0)


def _is_top_hits(
    n: PerFamily, largest: PerFamily, n_strong: PerFamily, n_significant: PerFamily
) -> PerFamily:
    """Whether nearly all of a list is significant. In a short one this is a sign, and no test."""
    # A few nulls among strong effects can all be small by chance, but leave a gap below them.
    has_no_gap = n_significant - n_strong >= 2
    return (n >= 10) & (largest <= 0.3) & (n_significant >= 0.8 * n) & (has_no_gap | (n >= 100))


def stops_below(gamma: float, largest: PerFamily, n_unlisted: PerFamily) -> PerFamily:
    """Whether a partial list was cut below gamma, and so leaves out some p <= gamma.

    A list cut at gamma ends a little below it too. But the unlisted tests lie above the largest
    listed p-value, and even as nulls they would hardly all miss a wide gap between it and gamma.
    """
    misses_gap = (1 - gamma) / (1 - np.minimum(largest, gamma, dtype=np.float64))
    return misses_gap**n_unlisted < SURPRISE


# A useful covariate goes with the p-values too, through the effects. The signs of a circular one
# are what effects do not bring about: a link among the large p-values, which are nearly all null,
# or a perfect order.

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
