"""What rules ask of permutations, answered from tiles of statistics with few p-values."""

from collections.abc import Iterable, Iterator

import numpy as np

from skmultitest._inputs.permutations import TIE_TOLERANCE
from skmultitest._shared.types import Array
from skmultitest.scores._base import Tile

# A search for ever smaller p-values skips the statistics below the critical value of one of these.
_LADDER = 2 ** np.linspace(-40, 0, 161)
_PENDING_SPANS = 2**18


def counts_below(tiles: Iterable[Tile], n_rows: int, n_ways: int, cuts: Array) -> Array:
    """Return #{p <= cut} for each permutation and cut: the largest of any way to score it."""
    cuts, as_given = np.unique(cuts, return_inverse=True)
    counts = np.zeros((n_ways, n_rows, len(cuts) + 1), dtype=np.int64)
    for first_row, _, statistics, way in tiles:
        (height, width), (low, high) = statistics.values.shape, statistics.critical_range(cuts)
        places = np.flatnonzero(statistics.values >= low[-1])
        values, rows = statistics.values.ravel()[places], places // width
        first_cut = _first_reached(low, values)
        unsure = np.flatnonzero(values < high[first_cut])
        if unsure.size:
            pvalues = statistics.at((rows[unsure], places[unsure] % width)).pvalues()
            first_cut[unsure] = np.searchsorted(cuts, pvalues)
        target = counts[way, first_row : first_row + height]
        cells = np.bincount(rows * (len(cuts) + 1) + first_cut, minlength=target.size)
        target += cells.reshape(target.shape)
    return counts.cumsum(axis=2).max(axis=0)[:, as_given]


def _first_reached(falling: Array, values: Array) -> Array:
    """Count the limits above each value, by a bisection that has no branches to mispredict."""
    step = 2 ** (len(falling) - 1).bit_length()
    padded, count = np.append(falling, np.zeros(step)), np.zeros(len(values), dtype=np.intp)
    while step := step // 2:
        count += step * (padded[step - 1 :].take(count) > values)
    return count


def step_down_counts(tiles: Iterable[Tile], observed: Array) -> Array:
    """Return the counts of `Permutations.step_down_counts`, from columns in any order.

    List the tests from the least significant on. A permuted p-value at some place counts from
    there for as long as the observed ones are no smaller: a span. A permutation counts wherever
    one of its spans lies, and only the running minima of a tile can add to those.
    """
    m, last_first = len(observed), np.argsort(observed, kind="stable")[::-1]
    limits = np.nan_to_num(observed[last_first] * (1 + TIE_TOLERANCE[8]), nan=np.inf)
    place_of, rising = np.argsort(last_first), limits[::-1].copy()
    # The spans of all the permutations lie on one line, m + 1 apart.
    spans, n_pending = [np.empty((2, 0), dtype=np.int64)], 0
    for tile in tiles:
        places = place_of[tile.columns]
        for rows, columns, pvalues in _running_minima(tile, np.argsort(places)):
            ends = m - np.searchsorted(rising, pvalues)
            spans.append(np.stack([places[columns], ends]) + (tile.first_row + rows) * (m + 1))
            n_pending += len(rows)
        if n_pending > _PENDING_SPANS + spans[0].shape[1]:
            spans, n_pending = [_union(spans)], 0
    starts, ends = (np.bincount(edge % (m + 1), minlength=m + 1) for edge in _union(spans))
    return np.where(np.isinf(limits), 0, np.cumsum(starts - ends)[:m])[::-1]


def _running_minima(tile: Tile, order: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Yield rows, columns and p-values that include each row's running minima along `order`."""
    statistics = tile.statistics
    low, least = statistics.critical_range(_LADDER)[0], np.full(len(statistics.values), 2.0)
    for part in np.split(order, 2 ** np.arange(1, (len(order) - 1).bit_length())):
        needed = low[np.searchsorted(_LADDER[:-1], least), np.newaxis]
        rows, at = np.divmod(np.flatnonzero(statistics.values.take(part, 1) >= needed), len(part))
        pvalues = statistics.at((rows, part[at])).pvalues()
        is_less = pvalues < least[rows]
        rows, at, pvalues = rows[is_less], at[is_less], pvalues[is_less]
        np.minimum.at(least, rows, pvalues)
        yield rows, part[at], pvalues


def _union(spans: list[Array]) -> Array:
    """Return spans that cover the same places, and do not overlap."""
    starts, ends = np.hstack(spans)
    order = np.flatnonzero(starts < ends)
    order = order[np.argsort(starts[order])]
    starts, ends = starts[order], ends[order]
    starts[1:] = np.maximum(starts[1:], np.maximum.accumulate(ends)[:-1])
    return np.stack([starts, ends])[:, starts < ends]
