"""Questions about repeated values in one family."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.questions import Question
from skmultitest._family.validation import bits
from skmultitest._shared.types import Array

# Each of this many halvings below 1 is cut into 2**9 cells.
_OCTAVES = 32
_CELL_SHIFT = 14


class Tally(NamedTuple):
    """Distinct values, and a count for each."""

    values: Array
    counts: Array


@dataclass(frozen=True)
class Frequent(Question):
    """Candidates for the positive values that make up at least 1 / `one_in` of the family.

    This is the summary of Misra and Gries: no such value is missed, and no count is short by as
    much as that share. `Occurrences` gives the true counts.
    """

    one_in: int

    def answer(self, block: Array) -> Any:
        ordered = np.sort(np.compress(block.ravel() > 0, block))
        if len(ordered) > self.one_in and (ordered[1:] != ordered[:-1]).all():
            return Tally(ordered[:0].copy(), np.zeros(0, dtype=np.int64))
        return self._thinned(*np.unique(ordered, return_counts=True))

    def merge(self, first: Any, second: Any) -> Any:
        values, slot = np.unique(np.append(first.values, second.values), return_inverse=True)
        counts = np.bincount(slot, np.append(first.counts, second.counts))
        return self._thinned(values, counts.astype(np.int64))

    def _thinned(self, values: Array, counts: Array) -> Tally:
        if len(values) > self.one_in:
            counts = counts - np.sort(counts)[-self.one_in - 1]
        return Tally(values[counts > 0], counts[counts > 0])


@dataclass(frozen=True)
class Occurrences(Question):
    """How often each of some values occurs."""

    values: tuple[float, ...]

    def answer(self, block: Array) -> Any:
        values = np.array(self.values, dtype=block.dtype)
        if len(values) == 1:
            return np.array([np.count_nonzero(block == values[0])])
        ordered = np.sort(block, axis=None)
        return np.searchsorted(ordered, values, "right") - np.searchsorted(ordered, values)


@dataclass(frozen=True)
class FineCounts(Question):
    """Counts in narrow cells on a log scale, without 1 and the tiniest values.

    Two values that differ only by rounding error almost always share a cell.
    """

    def answer(self, block: Array) -> Any:
        first, end = bits(np.array([2.0**-_OCTAVES, 1], dtype=np.float32)) >> _CELL_SHIFT
        cells = (bits(block.astype(np.float32).ravel()) >> _CELL_SHIFT) - first
        # What lies below the first cell has wrapped around, and so joins 1 and NaN at the end.
        return np.bincount(np.minimum(cells, end - first), minlength=end - first + 1)[:-1]
