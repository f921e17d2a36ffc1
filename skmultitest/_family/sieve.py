"""Count, gather and mask in the pass that validates, around a cut that a sample suggests."""

import numpy as np

from skmultitest._family.base import Decision
from skmultitest._family.questions import Question
from skmultitest._shared.types import Array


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

    def keep_smallest(self, n: int, n_below: int) -> tuple[Decision, Array] | None:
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
        return Decision(np.float64(threshold), np.int64(n_below + n_kept)), self._mask
