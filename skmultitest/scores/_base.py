"""What the selector asks of a test that it can permute by matrix products."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.scores._statistics import FStatistics

TILE_VALUES = 2**17
_LEAST_ROWS, _LEAST_WIDTH = 32, 256
_KEPT_VALUES = 2**21

# Under permutation a residual sum of squares is a difference. It is lowered by this share of what
# it is taken from, so that rounding never breaks a tie with the observed statistic in its favour.
ROUNDING = 1e-13


class Tile(NamedTuple):
    """The statistics of some features under consecutive permutations, a row for each.

    A test may score each permutation in several ways, of which the more extreme counts.
    """

    first_row: int
    columns: Array
    statistics: FStatistics
    way: int = 0


class FeatureTest(ABC):
    """One test for each column of X."""

    X: Any
    n_ways = 1

    @abstractmethod
    def _observed(self) -> Iterator[tuple[Array, FStatistics]]:
        """Yield columns with their statistics. Those that never come are not tests."""

    @abstractmethod
    def permuted(self, orders: Array) -> Iterator[Tile]:
        """Yield the statistics for y[order], for each row of `orders`, in any order of columns."""

    def keep_within(self, groups: Array) -> bool:
        """Prepare for permutations within these numbered groups. Return whether they are exact."""
        return True

    def result(self) -> tuple[Array, Array]:
        scores, pvalues = np.full((2, self.X.shape[1]), np.nan)
        for columns, statistics in self._observed():
            scores[columns], pvalues[columns] = self._score(statistics), statistics.pvalues()
        return scores, pvalues

    def _score(self, statistics: FStatistics) -> Array:
        return statistics.values


class PermutedColumns:
    """Some columns of a design under each permutation. If they are few, they are made only once."""

    def __init__(self, columns: Array, orders: Array):
        self.vectors, self.orders = columns.T, orders
        is_small = len(self.vectors) * orders.size <= _KEPT_VALUES
        self._kept = self.vectors.take(orders, axis=1) if is_small else None

    def batches(self, width: int, copies: int = 1) -> Iterator[tuple[int, Array]]:
        """Yield first rows, and arrays of shape (columns, permutations, samples).

        That many copies of their products with a block of this width stay in the cache.
        """
        n_rows = max(TILE_VALUES // max(width, self.orders.shape[1], _LEAST_WIDTH), _LEAST_ROWS)
        size = max(n_rows // (len(self.vectors) * copies), 1)
        for start in range(0, len(self.orders), size):
            if self._kept is None:
                yield start, self.vectors.take(self.orders[start : start + size], axis=1)
            else:
                yield start, self._kept[:, start : start + size]


def products(rows: Array, values: Any) -> Array:
    """Return rows @ values, for rows with any leading axes, as one matrix product."""
    flat = np.ascontiguousarray(rows.reshape(-1, rows.shape[-1]) @ values)
    return flat.reshape(*rows.shape[:-1], -1)
