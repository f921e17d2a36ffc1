"""Exact order statistics of a large family, found by narrowing histograms.

A range of p-values is described by cells with exact ranks. A search keeps the cells that may
hold its answer, and looks at those more closely until it can afford their single values.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.questions import Question
from skmultitest._family.validation import bits
from skmultitest._shared.types import Array

_BIN_BITS = 14
# The first histogram spends its bins on this many halvings below its top; one cell takes the rest.
_FIRST_OCTAVES = 30


class Cells(NamedTuple):
    """Rising, non-empty cells: the p-values of ranks `before` + 1 to `through` lie in each."""

    low: Array
    high: Array
    before: Array
    through: Array


class Found(NamedTuple):
    """A p-value, and the ranks `before` + 1 to `through` that hold it."""

    value: float
    before: int
    through: int


# Which cells may hold a wanted p-value, and which must. The two agree where low == high.
Test = Callable[[Cells], tuple[Array, Array]]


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
    """Counts in bins of equal width in the floats' bits, so about equal on a log scale."""

    def _bins(self, dtype: np.dtype) -> tuple[Any, Any]:
        first, last = bits(np.array([self.low, self.high], dtype=dtype))
        return first, type(first)(max(int(last - first).bit_length() - _BIN_BITS, 0))

    def bin_width(self, dtype: np.dtype) -> int:
        return 2 ** int(self._bins(dtype)[1])

    def answer(self, block: Array) -> Any:
        n_below, inside = self.split(block)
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
        cells = histogram.cells(answer, self.dtype)
        if n_below := answer[0]:
            zero = self.dtype.type(0)
            bottom = (zero, np.nextafter(self.dtype.type(histogram.low), zero), 0, n_below)
            cells = Cells(*(np.insert(c, 0, b) for c, b in zip(cells, bottom, strict=True)))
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
