"""Exact order statistics of a large family, without sorting it; and its full order, quickly.

A range of p-values is described by cells with exact ranks. A search keeps the cells that may
hold its answer, and looks at those more closely until it can afford their single values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.questions import Question
from skmultitest._family.values import bits
from skmultitest._shared.types import Array, PerFamily

_BIN_BITS = 14
# A range that a sample suggests reaches this many standard errors to each side.
_BRACKET_DEVIATIONS = 3.5
# The first histogram spends its bins on this many halvings below its top; one cell takes the rest.
_FIRST_OCTAVES = 30


class Cells(NamedTuple):
    """Rising, non-empty cells: the p-values of ranks `before` + 1 to `through` lie in each."""

    low: Array
    high: Array
    before: Array
    through: Array

    def around(self, rank: float, margin: float, ceiling: float) -> tuple[float, float]:
        """Return a range for the ranks within a margin of this one, with a cell to spare below."""
        first, last = np.searchsorted(self.through, [rank - margin, rank + margin])
        low = float(self.low[first - 1]) if first > 0 else 0.0
        return low, float(self.high[last]) if last < len(self.high) else ceiling


class Found(NamedTuple):
    """A p-value, and the ranks `before` + 1 to `through` that hold it."""

    value: float
    before: int
    through: int


class Cutoff(NamedTuple):
    """The largest rejected p-value (-inf if none), and the number at or below it."""

    threshold: PerFamily
    n_rejected: PerFamily


# Which cells may hold a wanted p-value, and which must. The two agree where low == high.
Test = Callable[[Cells], tuple[Array, Array]]


def rank_margin(variance: float) -> float:
    """Return how far to look on each side of a rank that a sample gives with this variance."""
    return _BRACKET_DEVIATIONS * variance**0.5 + 2


def holds_rank(rank: int, cells: Cells) -> tuple[Array, Array]:
    """Test cells for the p-value of a rank."""
    holds = (cells.before < rank) & (rank <= cells.through)
    return holds, holds


def ends_by_rank(n: int, cells: Cells) -> tuple[Array, Array]:
    """Test cells for a p-value whose tied group ends at or before rank n."""
    must = cells.through <= n
    return must | ((cells.before < n) & (cells.low < cells.high)), must


@dataclass(frozen=True)
class _Range(Question):
    low: float
    high: float
    column: int | None

    def split(self, block: Array) -> tuple[int, Array]:
        """Return the number of p-values below the range, and those in it."""
        block = block if self.column is None else block[:, self.column]
        below = block < self.low
        return int(np.count_nonzero(below)), np.compress(below ^ (block <= self.high), block)


@dataclass(frozen=True)
class Histogram(_Range):
    """Counts in bins of equal width in the floats' bits, so about equal on a log scale.

    With a stride it counts only one row in so many, and so can suggest a range but not prove one.
    """

    stride: int = 1

    def _bins(self, dtype: np.dtype) -> tuple[Any, Any]:
        first, last = bits(np.array([self.low, self.high], dtype=dtype))
        return first, type(first)(max(int(last - first).bit_length() - _BIN_BITS, 0))

    def bin_width(self, dtype: np.dtype) -> int:
        return 2 ** int(self._bins(dtype)[1])

    def answer(self, block: Array) -> Any:
        n_below, inside = self.split(block[:: self.stride])
        if inside.size == 0:
            return n_below, 0, np.inf, -np.inf
        first, shift = self._bins(block.dtype)
        keys = bits(np.abs(inside, out=inside))  # -0.0 has other bits than 0.0
        least, greatest = inside.min(), inside.max()
        keys -= first
        keys >>= shift
        counts = np.bincount(keys.view(f"i{keys.itemsize}"), minlength=2**_BIN_BITS)
        return n_below, counts, least, greatest

    def merge(self, first: Any, second: Any) -> Any:
        return (
            first[0] + second[0],
            first[1] + second[1],
            min(first[2], second[2]),
            max(first[3], second[3]),
        )

    def cells(self, answer: Any, dtype: np.dtype) -> Cells:
        n_below, counts, least, greatest = answer
        counts = np.atleast_1d(counts)
        filled = np.flatnonzero(counts)
        first, shift = self._bins(dtype)
        low = first + (filled.astype(first.dtype) << shift)
        high = low + first.dtype.type(self.bin_width(dtype) - 1)
        through = n_below + np.cumsum(counts[filled])
        return Cells(
            np.maximum(low.view(dtype), dtype.type(least)),
            np.minimum(high.view(dtype), dtype.type(greatest)),
            through - counts[filled],
            through,
        )

    def cells_from_zero(self, answer: Any, dtype: np.dtype) -> Cells:
        """Return the cells, after one that holds all the p-values below the range."""
        cells, n_below, zero = self.cells(answer, dtype), answer[0], dtype.type(0)
        if not n_below:
            return cells
        bottom = (zero, np.nextafter(dtype.type(self.low), zero), 0, n_below)
        return Cells(*(np.insert(c, 0, b) for c, b in zip(cells, bottom, strict=True)))


class _Gathered(NamedTuple):
    n_below: int
    size: int
    loose: tuple[Array, ...]
    tallied: tuple[tuple[Array, Array], ...]

    def tally(self) -> tuple[Array, Array]:
        """Return the distinct values, and how often each occurs."""
        tables = list(self.tallied)
        if self.loose:
            tables.append(np.unique(np.concatenate(self.loose), return_counts=True))
        if len(tables) == 1:
            return tables[0]
        values, counts = (np.concatenate(parts) for parts in zip(*tables, strict=True))
        values, slot = np.unique(values, return_inverse=True)
        return values, np.bincount(slot, counts).astype(np.int64)


@dataclass(frozen=True)
class Values(_Range):
    """The single values in a range, or None where more than about `limit` are distinct."""

    limit: int

    def answer(self, block: Array) -> Any:
        n_below, inside = self.split(block)
        return self._within_limit(_Gathered(n_below, inside.size, (inside,), ()))

    def merge(self, first: Any, second: Any) -> Any:
        if first is None or second is None:
            return None
        return self._within_limit(_Gathered(*(a + b for a, b in zip(first, second, strict=True))))

    def _within_limit(self, gathered: _Gathered) -> _Gathered | None:
        if gathered.size <= self.limit:
            return gathered
        values, counts = gathered.tally()
        if values.size > self.limit // 2:
            return None
        return _Gathered(gathered.n_below, values.size, (), ((values, counts),))

    @staticmethod
    def cells(answer: _Gathered) -> Cells:
        values, counts = answer.tally()
        through = answer.n_below + np.cumsum(counts)
        return Cells(values, values, through - counts, through)


def first_histogram(ceiling: float, dtype: np.dtype, column: int | None) -> Histogram:
    return Histogram(float(dtype.type(ceiling * 2.0**-_FIRST_OCTAVES)), ceiling, column)


@dataclass(frozen=True)
class Search:
    """Searches one column. `ask` makes a pass, and at most `limit` values are ever gathered."""

    ask: Callable[..., list[Any]]
    dtype: np.dtype
    column: int | None
    limit: int

    def find(self, test: Test, ceiling: float, *, largest: bool) -> Found | None:
        """Return the largest (or smallest) wanted p-value at or below the ceiling."""
        histogram = first_histogram(ceiling, self.dtype, self.column)
        [answer] = self.ask(histogram)
        cells = histogram.cells_from_zero(answer, self.dtype)
        return self.among(cells, test, largest=largest)

    def among(self, cells: Cells, test: Test, *, largest: bool) -> Found | None:
        may, must = test(cells)
        queue = np.flatnonzero(may)[:: -1 if largest else 1]
        if must[queue].any():
            queue = queue[: np.argmax(must[queue]) + 1]
        return self._work_through(cells, queue, test, largest) if queue.size else None

    def _work_through(self, cells: Cells, queue: Array, test: Test, largest: bool) -> Found | None:
        if cells.low[head := queue[0]] == cells.high[head]:
            return Found(float(cells.low[head]), int(cells.before[head]), int(cells.through[head]))
        first, last = queue.min(), queue.max()
        bounds = (float(cells.low[first]), float(cells.high[last]), self.column)
        values, histogram = Values(*bounds, self.limit), Histogram(*bounds)
        if cells.through[last] - cells.before[first] <= self.limit:
            return self.among(Values.cells(*self.ask(values)), test, largest=largest)
        # Each look must at least halve the widest cell, so that the search ends.
        widest = int((bits(cells.high[queue]) - bits(cells.low[queue])).max()) + 1
        if 2 * histogram.bin_width(self.dtype) > widest:
            found = (
                self._work_through(cells, half, test, largest) for half in np.array_split(queue, 2)
            )
            return next(filter(None, found), None)
        gathered, counted = self.ask(values, histogram)
        closer = (
            histogram.cells(counted, self.dtype) if gathered is None else Values.cells(gathered)
        )
        return self.among(closer, test, largest=largest)


# Counting, gathering and masking in the pass that validates


class Sieve(Question):
    """Marks what lies below a narrow range, and notes what lies in it. Blocks must come in order.

    It gives up past `limit` values in the range. Ranks are exact, so a wrong range shows.
    """

    def __init__(self, low: float, high: float, size: int, limit: int):
        self._low, self._high, self._room = low, high, limit
        self._mask, self._n_read = np.empty(size, dtype=bool), 0
        self._rows: list[Array] = []
        self._values: list[Array] = []

    def answer(self, block: Array) -> int:
        """Return the number of p-values below the range."""
        if self._room < 0:
            return 0
        start, self._n_read = self._n_read, self._n_read + len(block)
        below = np.less(block, self._low, out=self._mask[start : self._n_read])
        inside = block <= self._high
        inside ^= below
        [rows] = inside.nonzero()
        self._values.append(block.take(rows))
        self._rows.append(rows + start)
        self._room -= len(rows)
        return int(np.count_nonzero(below))

    def keep_smallest(self, n: int, n_below: int) -> tuple[Cutoff, Array] | None:
        """Return the decision with its mask, or None if the cut is not within the range."""
        values, rank = np.concatenate(self._values), n - n_below
        if self._room < 0 or not 0 < rank < len(values):
            return None
        split = np.partition(values, rank)
        kept = values < split[rank]
        if not (n_kept := np.count_nonzero(kept)):
            return None
        self._mask[np.concatenate(self._rows)] = kept
        threshold = (split[:rank] if n_kept == rank else values[kept]).max()
        return Cutoff(np.float64(threshold), np.int64(n_below + n_kept)), self._mask


# The order of a whole family, which only adjusted p-values need

_PACK_FROM = 2**12


def sort_with_order(values: Array) -> tuple[Array, Array]:
    """Return the p-values sorted down the rows, NaN last, and the rows that they came from."""
    if values.ndim == 1 and len(values) >= _PACK_FROM:
        return _sort_packed(values)
    order = np.argsort(values, axis=0)
    return np.take_along_axis(values, order, axis=0), order


def _sort_packed(values: Array) -> tuple[Array, Array]:
    """Sort integers that hold a p-value's leading bits above its row: far quicker than argsort."""
    row_bits = np.uint64((len(values) - 1).bit_length())
    row_mask = (np.uint64(1) << row_bits) - np.uint64(1)
    # The top two bits are 0 throughout [0, 1], and without them NaN still comes last.
    keys = np.left_shift(bits(values), np.uint64(66 - 8 * values.itemsize), dtype=np.uint64)
    keys &= ~row_mask
    keys |= np.arange(len(values), dtype=np.uint64)
    keys.sort()
    order = (keys & row_mask).view(np.int64)
    ordered = values.take(order)

    # P-values that differ only in the bits given up are in row order. Sort those runs again.
    descents = np.flatnonzero(ordered[1:] < ordered[:-1])
    if descents.size:
        prefixes = np.unique(keys[descents] & ~row_mask)
        starts = np.searchsorted(keys, prefixes)
        lengths = np.searchsorted(keys, prefixes | row_mask, "right") - starts
        slots = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
        slots += np.arange(len(slots))
        mended = slots[np.argsort(ordered[slots])]
        order[slots], ordered[slots] = order[mended], ordered[mended]
    return ordered, order
