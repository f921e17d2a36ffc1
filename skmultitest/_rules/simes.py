"""Closed testing with Simes' test: Hommel's procedure, and a bound on the real effects.

Both rest on k(alpha), the size of the largest set of p-values that Simes' test does not reject.
Hommel rejects where k p <= alpha. See Goeman and Solari 2011, and Meijer, Krebs and Goeman 2019.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._rules.bounds import Bound
from skmultitest._rules.envelope import Envelope, effects_among_smallest
from skmultitest._rules.rounding import passes_at, snap_adjusted
from skmultitest._shared.types import Array, PerFamily

# An answer that changes within this share of alpha is a tie on paper, or close to one.
_BORDERLINE = {4: 1e-6, 8: 1e-9}


def _largest_unrejected(family: MemoryFamily, ordered: Array, alpha: float) -> PerFamily:
    """Return k, the largest i with i p(m - i + j) > j alpha for all j <= i.

    A p-value below alpha, with s tests after it, breaks this for each i > s that has
    i (alpha - p) >= s alpha.
    """
    s = family.m - family.ranks(len(ordered))
    with np.errstate(divide="ignore", invalid="ignore"):
        first_broken = np.maximum(s + 1, np.ceil(s * (alpha / (alpha - ordered))))
    least = np.where(ordered < alpha, first_broken, np.inf).min(axis=0, initial=np.inf)
    return np.minimum(least - 1, family.m)


def _null_limits(p: Array, k: PerFamily, alpha: float) -> Array:
    """Return u - 1 for the least u >= 1 with k p <= u alpha: the most nulls at or below p."""
    return np.maximum(np.ceil(k * p / alpha), 1) - 1


def simes_envelopes(family: MemoryFamily, ordered: Array, alpha: float) -> list[Envelope]:
    """Return each limit with its largest p-value. Those above alpha add to no subset's bound."""
    # What is a tie on paper passes, despite the rounding of the p-values and of the arithmetic.
    alpha *= 1 + float(np.finfo(family.dtype).eps) + 8 * float(np.finfo(np.float64).eps)
    columns = ordered.reshape(len(ordered), -1).T
    small = [p[: np.searchsorted(p, alpha)] for p in columns]
    k = _largest_unrejected(family, ordered[: max(map(len, small))], alpha)
    envelopes = []
    for p, own in zip(small, np.ravel(k), strict=True):
        limits = _null_limits(p, own, alpha)
        is_last = np.diff(limits, append=np.inf) > 0
        envelopes.append(Envelope(p[is_last], limits[is_last].astype(np.int64)))
    return envelopes


def _count_despite_rounding(
    family: MemoryFamily,
    alpha: float,
    cut: float,
    count: Callable[[Array, PerFamily, float], Array],
    count_by_levels: Callable[[], Array],
) -> Array:
    """Return count(sorted p-values, k, alpha), or count_by_levels() where rounding could tip it."""
    margin = _BORDERLINE[family.dtype.itemsize]
    low, high = alpha * (1 - margin), alpha * (1 + margin)
    ordered = family.sorted_below(max(high, cut)).astype(np.float64)
    fewer, more = (count(ordered, _largest_unrejected(family, ordered, a), a) for a in (low, high))
    return fewer if np.array_equal(fewer, more) else count_by_levels()


class Hommel:
    """Decides and adjusts as a stepwise procedure does."""

    def decide(self, family: Family, alpha: float) -> Cutoff:
        held = family.in_memory("Hommel's procedure")
        n_rejected = _count_despite_rounding(
            held,
            alpha,
            alpha,
            lambda ordered, k, a: (np.maximum(k, 1) * ordered <= a).sum(axis=0),
            lambda: passes_at(self.adjust(held), alpha).sum(axis=0),
        )
        return held.keep_smallest(n_rejected, 1.0)

    def adjust(self, family: MemoryFamily) -> Array:
        def adjust_sorted(ordered: Array) -> Array:
            adjusted = np.full_like(ordered, np.nan)
            for index in np.ndindex(family.batch):
                p = ordered[: family.n_listed[index], *index]
                adjusted[: len(p), *index] = _least_alpha(p, p, family.m[index], family.dtype)
            return adjusted

        return family.map_sorted(adjust_sorted)


@dataclass
class SimesBound(Bound):
    """N = max over u of 1 - u + #{p <= gamma : k p <= u alpha}. It holds for all gamma at once."""

    family: MemoryFamily
    largest_gamma: float

    def n_effects(self, alpha: Any) -> PerFamily:
        family, S = self.family, self.n_significant
        by_gamma = np.reshape(S, (-1, *family.batch))

        def count(ordered: Array, k: PerFamily, a: float) -> Array:
            # The count rises only at the p-values, so only their own least u can be the best.
            bounds = effects_among_smallest(_null_limits(ordered, k, a))
            return np.take_along_axis(bounds, by_gamma, axis=0)

        def count_by_levels() -> Array:
            levels = (self._levels(row) for row in by_gamma)
            return np.array([passes_at(level, alpha).sum(axis=0) for level in levels])

        return _count_despite_rounding(
            family, alpha, self.largest_gamma, count, count_by_levels
        ).reshape(np.shape(S))

    def least_alpha(self, n_effects: Array) -> Array:
        return self._levels(self.n_significant)

    def _levels(self, S: PerFamily) -> Array:
        """N reaches n once k p(r) <= (r - n + 1) alpha at some rank r from n to S."""
        family = self.family
        ordered = family.smallest(int(family.n_listed.max()))
        levels = np.ones((S.max(), *family.batch), dtype=family.dtype)
        for index in np.ndindex(family.batch):
            p = ordered[: family.n_listed[index], *index]
            q = _least_slopes(p[: S[index]])
            levels[: len(q), *index] = _least_alpha(q, p, family.m[index], family.dtype)
        return levels


def _least_alpha(q: Array, p: Array, m: int, dtype: np.dtype) -> Array:
    """Return the least alpha with k(alpha) q <= alpha, for rising q and the family's sorted p."""
    sizes = m - np.arange(len(p) + 1)
    # k(alpha) falls below a size once alpha reaches the Simes p-value of that many from the top.
    simes = np.append(np.minimum(sizes[:-1] * _least_slopes(p), 1), 1)
    # The answer is the least max(size * q, the Simes p-value of size + 1): where the two cross.
    crossings = np.maximum.accumulate(simes[:-1] / np.maximum(sizes[1:], 1))[: m - 1]
    merged = np.argsort(np.concatenate([crossings, q]), kind="stable")  # linear on two runs
    x = np.flatnonzero(merged >= len(crossings)) - np.arange(len(q))
    levels = np.minimum(sizes[x] * q.astype(np.float64), simes[x])
    return np.maximum.accumulate(snap_adjusted(levels, q, dtype))


def _least_slopes(p: Array) -> Array:
    """Return, for x = 0, 1 ..., the least p(r) / (r - x) over r > x, in linear time.

    The line from (x, 0) with that slope touches the lower convex hull of the points (r, p(r)).
    """
    slopes = np.zeros(len(p))
    heights = np.append(0.0, p[p > 0].astype(np.float64))
    n = len(heights) - 1
    if n == 0:
        return slopes
    lifted = heights * 2.0**500  # clear of underflow
    hull = isotonic_regression(np.diff(lifted))
    starts, ends = hull.blocks[:-1], hull.blocks[1:]
    # The end of an edge is touched from where that edge meets the axis, until the next edge does.
    meets_axis = np.maximum.accumulate(np.ceil(starts - lifted[starts] / hull.x[starts]))
    touched = np.repeat(ends, np.diff(meets_axis, append=n).astype(np.int64))
    slopes[len(p) - n :] = heights[touched] / (touched - np.arange(n))
    return np.maximum.accumulate(slopes)
