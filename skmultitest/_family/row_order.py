"""Questions about the order of one family's rows. No answer depends on where blocks end."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.questions import Question
from skmultitest._shared.types import Array


@dataclass(frozen=True)
class ShortList(Question):
    """All the rows, or None if there are more than `limit`."""

    limit: int

    def answer(self, block: Array) -> Any:
        return block.flatten() if len(block) <= self.limit else None

    def merge(self, first: Any, second: Any) -> Any:
        return None if first is None or second is None else self.answer(np.append(first, second))


class Stretch(NamedTuple):
    """Sums over nearby values in a stretch of rows, and the values at its two ends."""

    sums: Array
    head: Array
    tail: Array


class _Nearby(Question):
    """Sums over groups of values at most `_reach` apart, among the p-values above `floor`."""

    floor: float

    @property
    def _reach(self) -> int:
        raise NotImplementedError

    def _sums(self, p: Array) -> Array:
        raise NotImplementedError

    def answer(self, block: Array) -> Any:
        p = np.compress(block.ravel() > self.floor, block).astype(np.float64, copy=False)
        return Stretch(self._sums(p), p[: self._reach].copy(), p[-self._reach :].copy())

    def merge(self, first: Any, second: Any) -> Any:
        seam = np.append(first.tail, second.head)
        across = self._sums(seam) - self._sums(first.tail) - self._sums(second.head)
        return Stretch(
            first.sums + second.sums + across,
            np.append(first.head, second.head)[: self._reach],
            np.append(first.tail, second.tail)[-self._reach :],
        )


@dataclass(frozen=True)
class Distances(_Nearby):
    """For each lag, the number of pairs, and the sums of |p[i + lag] - p[i]| and of its square."""

    floor: float
    lags: tuple[int, ...]

    @property
    def _reach(self) -> int:
        return max(self.lags)

    def _sums(self, p: Array) -> Array:
        distances = (np.abs(p[lag:] - p[:-lag]) for lag in self.lags)
        return np.array([(len(d), d.sum(), np.einsum("i,i", d, d)) for d in distances])


@dataclass(frozen=True)
class Directions(_Nearby):
    """The numbers of rises, falls, two like steps in a row, turns, and turns within `middle`."""

    floor: float
    middle: tuple[float, float]

    @property
    def _reach(self) -> int:
        return 2

    def _sums(self, p: Array) -> Array:
        rises, falls = p[1:] > p[:-1], p[1:] < p[:-1]
        straight = (rises[1:] & rises[:-1]) | (falls[1:] & falls[:-1])
        turns = (rises[1:] & falls[:-1]) | (falls[1:] & rises[:-1])
        in_middle = turns & (p[1:-1] > self.middle[0]) & (p[1:-1] < self.middle[1])
        return np.array(list(map(np.count_nonzero, (rises, falls, straight, turns, in_middle))))


class Runs(NamedTuple):
    """The rows at which runs start and end (one past their last), in turn."""

    edges: Array
    n_rows: int

    def n_within(self, start: Array, stop: Array) -> int:
        """Return the number of rows in runs, over all the ranges from start to stop."""
        lengths = np.diff(self.edges, prepend=0)
        lengths[::2] = 0
        before_start, before_stop = np.interp([start, stop], self.edges, np.cumsum(lengths))
        return round((before_stop - before_start).sum())


@dataclass(frozen=True)
class ZeroRuns(Question):
    """The runs of zeros, or None if there are more than about `limit`."""

    limit: int

    def answer(self, block: Array) -> Any:
        edges = np.flatnonzero(np.diff(block.ravel() == 0, prepend=False, append=False))
        return self._within_limit(Runs(edges, len(block)))

    def merge(self, first: Any, second: Any) -> Any:
        if first is None or second is None:
            return None
        edges = np.append(first.edges, first.n_rows + second.edges)
        return self._within_limit(Runs(edges, first.n_rows + second.n_rows))

    def _within_limit(self, runs: Runs) -> Runs | None:
        return runs if len(runs.edges) <= 2 * self.limit else None
