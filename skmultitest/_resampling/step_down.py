"""Westfall and Young's step-down counts, gathered from tiles that come in any order.

List the m tests from the least significant to the most, and call a test's number in that list its
*place*. The count at a place is the number of draws in which some test, at that place or an earlier
one, has a p-value at or below the observed p-value of that place.

So one drawn p-value counts from its own place on, for as long as the observed ones are no smaller.
That range of places is its *span*, and a draw counts wherever one of its spans lies. A p-value adds
nothing if its draw has a smaller one at an earlier place, so few p-values need to be computed.
"""

from collections.abc import Iterator

import numpy as np

from skmultitest._resampling.statistics import Tile
from skmultitest._shared.types import Array
from skmultitest._side_inputs.permutations import TIE_TOLERANCE

# The cuts whose critical values screen the statistics, four to a doubling.
_LADDER = 2 ** np.linspace(-40, 0, 161)
# Spans are merged once the new ones outnumber the merged ones by this many.
_PENDING_SPANS = 2**18
# Every p-value is below this.
_ABOVE_ALL = 2.0


class StepDownCounts:
    """Takes the observed p-values, of shape (m,), and then the tiles of any number of draws."""

    def __init__(self, observed: Array):
        self._m = len(observed)
        # NaN sorts last, so the features that are no tests take the first places.
        by_place = np.argsort(observed, kind="stable")[::-1]
        self._place_of = np.argsort(by_place)
        limits = observed[by_place] * (1 + TIE_TOLERANCE[observed.itemsize])
        # The largest drawn p-value that ties with each observed one, from the smallest up.
        self._rising_limits = np.nan_to_num(limits, nan=np.inf)[::-1].copy()
        # Arrays of shape (2, spans), of starts and ends. The first holds the merged spans. The
        # spans of all the draws lie on one line, on which each draw has m + 1 places of its own.
        self._spans = [np.empty((2, 0), dtype=np.int64)]
        self._n_pending = 0

    def add(self, draws: Array, tile: Tile) -> None:
        """Take in a tile, whose rows belong to the draws with these numbers."""
        m = self._m
        places = self._place_of[tile.columns]
        for rows, columns, pvalues in _running_minima(tile, np.argsort(places)):
            starts = places[columns]
            ends = m - np.searchsorted(self._rising_limits, pvalues)
            offsets = draws[rows] * (m + 1)
            self._spans.append(np.stack([starts, ends]) + offsets)
            self._n_pending += len(rows)
        n_merged = self._spans[0].shape[1]
        if self._n_pending > n_merged + _PENDING_SPANS:
            self._spans = [_union(self._spans)]
            self._n_pending = 0

    def counts(self) -> Array:
        """Return the counts from the most significant test on, and 0 for no test: shape (m,)."""
        m = self._m
        starts, ends = _union(self._spans) % (m + 1)
        n_opened = np.bincount(starts, minlength=m + 1)
        n_closed = np.bincount(ends, minlength=m + 1)
        by_place = np.cumsum(n_opened - n_closed)[:m]
        return np.where(np.isinf(self._rising_limits), 0, by_place[::-1])


def _running_minima(tile: Tile, order: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield rows, columns and p-values that include each row's running minima along `order`.

    The columns are taken in parts that double in size. In each, a p-value is computed only if its
    statistic might beat the row's least p-value in the parts before.
    """
    statistics = tile.statistics
    low, _ = statistics.critical_range(_LADDER)
    least = np.full(len(statistics.values), _ABOVE_ALL)
    powers_of_two = 2 ** np.arange(1, (len(order) - 1).bit_length())
    for part in np.split(order, powers_of_two):
        # The first cut at or above each row's least p-value, or else the last cut, which is 1.
        rung = np.searchsorted(_LADDER[:-1], least)
        might_beat = statistics.values.take(part, axis=1) >= low[rung, np.newaxis]
        rows, in_part = np.divmod(np.flatnonzero(might_beat), len(part))
        columns = part[in_part]
        pvalues = statistics.at((rows, columns)).pvalues()
        beats = pvalues < least[rows]
        rows, columns, pvalues = rows[beats], columns[beats], pvalues[beats]
        np.minimum.at(least, rows, pvalues)
        yield rows, columns, pvalues


def _union(spans: list[Array]) -> Array:
    """Return spans that cover the same places and do not overlap: shape (2, spans)."""
    starts, ends = np.hstack(spans)
    not_empty = np.flatnonzero(starts < ends)
    order = not_empty[np.argsort(starts[not_empty])]
    starts, ends = starts[order], ends[order]
    # Each span now starts no sooner than all the earlier ones have ended, which may leave nothing.
    covered_until = np.maximum.accumulate(ends)
    starts[1:] = np.maximum(starts[1:], covered_until[:-1])
    return np.stack([starts, ends])[:, starts < ends]
