"""Are the tests dependent? The order of the rows can show it, and permutations can."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._family.questions import Question, ShortList
from skmultitest._rules.distribution import z_score
from skmultitest._rules.warning_signs import SURPRISE
from skmultitest._shared.types import Array
from skmultitest._side_inputs import NullPValues

# Questions about the order of the rows. No answer depends on where blocks end.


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


# The checks

# Real effects may well stand together, so the smallest p-values are passed over.
_FLOOR = 0.05
_DISTANCES = Distances(_FLOOR, lags=(1, 4, 12, 32))
_DIRECTIONS = Directions(_FLOOR, middle=(0.25, 0.75))
_SHORT_LIST = ShortList(limit=1000)
# Unrelated null p-values above the floor are 0.32 apart on average.
_UNRELATED = 0.25
_LEAST_LIKENESS = 0.05
# The share of a list over which a trend, as from sorting by fold change, is slight.
_SLIGHT = 1 / 30
# In units of z: the jump that sets a plateau off from the rows around it, and its greatest width.
_JUMP, _WIDTH = 0.5, 0.25


def questions() -> list[Question]:
    return [_DISTANCES, _DIRECTIONS, _SHORT_LIST]


def neighbours(family: Family) -> str | None:
    if not (
        found := _closer_than_distant_rows(family, SURPRISE, _LEAST_LIKENESS) or _plateau(family)
    ):
        return None
    return (
        f"Adjacent rows are alike: {found}. So neighbouring tests look dependent, as SNPs in "
        "linkage are, and a bound that assumes independence is too high too often."
    )


def hints_at_neighbours(family: Family) -> bool:
    """Whether there is sign enough to withhold advice that needs independence, if no finding."""
    return bool(_closer_than_distant_rows(family, 0.01, _LEAST_LIKENESS / 2))


def _closer_than_distant_rows(family: Family, chance: float, least: float) -> str | None:
    """Compare adjacent rows with rows a little apart, so that a slow trend cancels."""
    n, total, total_square = family.ask(_DISTANCES)[0].sums.T
    lags = [lag for lag in _DISTANCES.lags[1:] if lag <= _SLIGHT * n[0]]
    if not lags or _is_sorted_in_groups(family):
        return None
    mean = total / n
    variance = np.maximum(total_square / n - mean**2, 0) / n
    critical = -special.ndtri(chance / len(lags))
    for far, lag in enumerate(lags, 1):
        gain = mean[far] - mean[0]
        if (
            mean[far] > _UNRELATED  # in a sorted list, rows a little apart are close too
            and gain > least * mean[far]
            and gain > critical * np.sqrt(variance[0] + variance[far])
        ):
            return f"their p-values are {gain / mean[far]:.0%} closer than those {lag} rows apart"
    return None


def _is_sorted_in_groups(family: Family) -> bool:
    rises, falls, straight, turns, middle_turns = family.ask(_DIRECTIONS)[0].sums
    # Dependence looks the same from both ends of the list, and sorting by p does not.
    has_direction = abs(rises - falls) > max(0.1 * (rises + falls), 2 * np.sqrt(rises + falls))
    # Sorted by a signed statistic, p-values run straight and turn only near 0 and 1.
    return bool(has_direction or (straight > turns and middle_turns < turns / 4))


def _plateau(family: Family) -> str | None:
    """In a short list, find a block of nearly equal statistics, unsorted, between two jumps."""
    [p] = family.ask(_SHORT_LIST)
    if p is None:
        return None
    p = p[p > 0]
    z = z_score(p)
    for start, stop in pairwise(np.flatnonzero(np.abs(np.diff(z)) > _JUMP) + 1):
        # Sorting by a signed statistic gathers the large p-values in the middle.
        if stop - start < 5 or p[start] > 0.5 or (width := np.ptp(z[start:stop])) > _WIDTH:
            continue
        steps, n_distinct = np.diff(z[start:stop]), len(set(z[start:stop]))
        # Whatever its effect, an independent |z| has a density of at most sqrt(2 / pi). Equal
        # values count once, as discrete tests give them.
        chance = len(z) * n_distinct * (width * np.sqrt(2 / np.pi)) ** (n_distinct - 1)
        if n_distinct >= 5 and chance < SURPRISE and steps.min() < 0 < steps.max():
            block = p[start:stop]
            return f"{len(block)} in a row lie between {block.min():.3g} and {block.max():.3g}"
    return None


def permuted(family: Family, null_pvalues: Any, gamma: float) -> str | None:
    counts = NullPValues().read(null_pvalues, family.in_memory("diagnose")).counts_below(gamma)
    if len(counts) < 2:
        raise ValueError("diagnose needs at least 2 rows of null_pvalues to measure their spread.")
    observed, implied = counts.var(ddof=1), family.m.item() * gamma * (1 - gamma)
    freedom = len(counts) - 1
    if (
        observed <= 1.5 * implied
        or special.chdtrc(freedom, freedom * observed / implied) >= SURPRISE
    ):
        return None
    return (
        f"Under permutation, the number of p-values at or below {gamma:g} has standard "
        f"deviation {np.sqrt(observed):.1f}, where independence implies {np.sqrt(implied):.1f}. "
        "The tests are dependent."
    )
