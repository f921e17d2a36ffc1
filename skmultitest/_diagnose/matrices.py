"""Is the list a flattened matrix of pairwise tests, with cells that are no tests of their own?"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._family.questions import Count, Question, ShortList
from skmultitest._family.values import bits
from skmultitest._rules.warning_signs import SURPRISE
from skmultitest._shared.symmetry import is_symmetric, triangles
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import spelled

# `FineCounts` covers the p-values from 2**-32 up to 1.
_OCTAVES = 32
# Dropping 14 of a float32's 23 bits of fraction leaves 2**9 cells between two powers of 2.
_CELL_SHIFT = 14


class Runs(NamedTuple):
    """The rows at which runs start and end (one past their last), in turn."""

    edges: Array
    n_rows: int

    def n_within(self, start: Array, stop: Array) -> int:
        """Return the number of rows in runs, over all the ranges from start to stop."""
        # The stretches between the edges are in turn outside a run and inside one.
        lengths = np.diff(self.edges, prepend=0)
        lengths[::2] = 0
        # The number of rows in runs, before each start and before each stop.
        before_start, before_stop = np.interp([start, stop], self.edges, np.cumsum(lengths))
        return round((before_stop - before_start).sum())


@dataclass(frozen=True)
class ZeroRuns(Question):
    """The runs of zeros, or None if there are more than about `limit`."""

    limit: int

    def answer(self, block: Array) -> Runs | None:
        edges = np.flatnonzero(np.diff(block.ravel() == 0, prepend=False, append=False))
        return self._within_limit(Runs(edges, len(block)))

    def merge(self, first: Runs | None, second: Runs | None) -> Runs | None:
        if first is None or second is None:
            return None
        edges = np.append(first.edges, first.n_rows + second.edges)
        return self._within_limit(Runs(edges, first.n_rows + second.n_rows))

    def _within_limit(self, runs: Runs) -> Runs | None:
        return runs if len(runs.edges) <= 2 * self.limit else None


@dataclass(frozen=True)
class FineCounts(Question):
    """Counts in narrow cells on a log scale, without 1 and the tiniest values.

    Two values that differ only by rounding error almost always share a cell.
    """

    def answer(self, block: Array) -> Array:
        # The bits of positive floats are in the order of their values, so they can name a cell.
        first, end = bits(np.array([2.0**-_OCTAVES, 1], dtype=np.float32)) >> _CELL_SHIFT
        cells = (bits(block.astype(np.float32).ravel()) >> _CELL_SHIFT) - first
        # What lies below the first cell has wrapped around, and so joins 1 and NaN at the end.
        n_cells = end - first
        return np.bincount(np.minimum(cells, n_cells), minlength=n_cells + 1)[:-1]


# The cells of a matrix of up to 20 by 20 are compared one by one.
_SMALL_MATRIX = ShortList(limit=400)
_ZERO_RUNS = ZeroRuns(limit=2**20)


def questions() -> list[Question]:
    """Return what the checks will ask of every family, so that one pass can answer it all."""
    return [FineCounts(), _SMALL_MATRIX, Count(0.0)]


def symmetric(family: Family) -> str | None:
    """Return a message if every test seems to be listed twice."""
    if not (_comes_in_pairs(family) or _is_small_and_symmetric(family)):
        return None
    return (
        "The p-values come in equal pairs, as in a symmetric matrix that was flattened. Each test "
        f"then counts twice, and no guarantee holds. {_advice()} Otherwise, drop the repeated "
        "rows."
    )


def _comes_in_pairs(family: Family) -> bool:
    """Whether nearly every cell holds an even count, which needs no particular order of rows."""
    [counts] = family.ask(FineCounts())
    n_filled = np.count_nonzero(counts)
    n_odd = np.count_nonzero(counts & 1)
    # With separate tests, at least half of the cells that hold any hold an odd number.
    return bool(n_odd <= n_filled / 10 and special.bdtr(n_odd, n_filled, 0.5) < SURPRISE)


def _is_small_and_symmetric(family: Family) -> bool:
    """Whether the rows fold into a symmetric matrix. Its few pairs may not tell by their counts."""
    [values] = family.ask(_SMALL_MATRIX)
    side = _side(family)
    if values is None or side is None:
        return False
    matrix = values.reshape(side, side)
    upper, _ = triangles(matrix)
    is_varied = len(np.unique(upper[upper > 0])) >= 5
    return is_varied and is_symmetric(matrix, atol=0)


def zeros(family: Family) -> str | None:
    """Return a message if zeros fill a triangle or the diagonal of a flattened square matrix.

    Only their places can tell such placeholders from p-values that underflowed.
    """
    side = _side(family)
    n_zeros = family.count(0.0).item()
    if side is None or n_zeros < side:
        return None
    [runs] = family.ask(_ZERO_RUNS)
    if runs is None:
        return None

    # Where each part starts and stops in the list, for each row of the matrix.
    row_start = np.arange(side) * side
    diagonal = row_start + np.arange(side)
    parts = {
        "the upper triangle": (diagonal + 1, row_start + side),
        "the lower triangle": (row_start, diagonal),
        "the diagonal": (diagonal, diagonal + 1),
    }
    found = []
    n_placeholders = 0
    for name, (start, stop) in parts.items():
        size = int((stop - start).sum())
        if runs.n_within(start, stop) == size:
            found.append(name)
            n_placeholders += size

    n_cells = side**2
    # The logarithm of the chance that this many zeros, placed at random, fill those cells.
    log_chance = _log_ways(n_zeros, n_placeholders) - _log_ways(n_cells, n_placeholders)
    others_are_mostly_zero = 2 * (n_zeros - n_placeholders) >= n_cells - n_placeholders
    if log_chance >= math.log(SURPRISE) or others_are_mostly_zero:
        return None
    return (
        f"Read as a {side} by {side} matrix, the list has only zeros in {' and '.join(found)}. "
        f"These {n_placeholders:,} look like placeholders, but count as certain effects. "
        f"{_advice()}"
    )


def _advice() -> str:
    remedy = spelled(
        "pass it unflattened to adjust or reject with pairs=True",
        "give it unflattened, with --matrix",
    )
    return (
        f"If this is a matrix of pairwise tests, {remedy}, which counts each pair once and leaves "
        "out the diagonal."
    )


def _side(family: Family) -> int | None:
    """Return the side of the square that the rows fill, if they do."""
    n_rows = family.validate().n_rows
    side = math.isqrt(n_rows)
    return side if side**2 == n_rows else None


def _log_ways(n: int, k: int) -> float:
    """Return the logarithm of n! / (n - k)!, the number of ways to draw k of n in order."""
    return math.lgamma(n + 1) - math.lgamma(n - k + 1)
