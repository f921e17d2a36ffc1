"""Are the tests dependent? The order of the rows can show it, and permutations can."""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from skmultitest._family import Family
from skmultitest._family.questions import Question, ShortList
from skmultitest._rules.distribution import z_score
from skmultitest._rules.warning_signs import SURPRISE
from skmultitest._shared.types import Array, MatrixLike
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

    def answer(self, block: Array) -> Stretch:
        p = np.compress(block.ravel() > self.floor, block).astype(np.float64, copy=False)
        return Stretch(self._sums(p), p[: self._reach].copy(), p[-self._reach :].copy())

    def merge(self, first: Stretch, second: Stretch) -> Stretch:
        # The groups that span the two stretches lie where they meet, and in neither end alone.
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
        """Return shape (n_lags, 3)."""
        sums = []
        for lag in self.lags:
            distances = np.abs(p[lag:] - p[:-lag])
            sum_of_squares = np.einsum("i,i", distances, distances)
            sums.append((len(distances), distances.sum(), sum_of_squares))
        return np.array(sums)


@dataclass(frozen=True)
class Directions(_Nearby):
    """The numbers of rises, falls, two like steps in a row, turns, and turns within `middle`."""

    floor: float
    middle: tuple[float, float]

    @property
    def _reach(self) -> int:
        return 2

    def _sums(self, p: Array) -> Array:
        rises = p[1:] > p[:-1]
        falls = p[1:] < p[:-1]
        straight = (rises[1:] & rises[:-1]) | (falls[1:] & falls[:-1])
        turns = (rises[1:] & falls[:-1]) | (falls[1:] & rises[:-1])
        in_middle = turns & (p[1:-1] > self.middle[0]) & (p[1:-1] < self.middle[1])
        return np.array(list(map(np.count_nonzero, (rises, falls, straight, turns, in_middle))))


# The checks

# Real effects may well stand together, so the smallest p-values are passed over.
_FLOOR = 0.05
_DISTANCES = Distances(_FLOOR, lags=(1, 4, 12, 32))
_DIRECTIONS = Directions(_FLOOR, middle=(0.25, 0.75))
# Only a list this short is searched for a plateau.
_SHORT_LIST = ShortList(limit=1000)
# Unrelated null p-values above the floor are 0.32 apart on average.
_UNRELATED = 0.25
# Adjacent p-values must be closer than distant ones by this share, to be worth a finding.
_LEAST_LIKENESS = 0.05
# The share of a list over which a trend, as from sorting by fold change, is slight.
_SLIGHT = 1 / 30
# A plateau is a run of rows with nearly equal z-scores. It is set off from the rows around it by
# a jump in z, has at most this range, and holds at least this many distinct values.
_JUMP = 0.5
_WIDTH = 0.25
_FEWEST_IN_PLATEAU = 5


def questions() -> list[Question]:
    """Return what the checks will ask of the family, so that one pass can answer it all."""
    return [_DISTANCES, _DIRECTIONS, _SHORT_LIST]


def neighbours(family: Family) -> str | None:
    """Return a message if adjacent rows are more alike than independent tests would be."""
    found = _closer_than_distant_rows(family, SURPRISE, _LEAST_LIKENESS) or _plateau(family)
    if not found:
        return None
    return (
        f"Adjacent rows are alike: {found}. So neighbouring tests look dependent, as SNPs in "
        "linkage are, and a bound that assumes independence is too high too often."
    )


def hints_at_neighbours(family: Family) -> bool:
    """Return whether a weaker sign is there, enough to withhold advice that needs independence."""
    return bool(_closer_than_distant_rows(family, 0.01, _LEAST_LIKENESS / 2))


def _closer_than_distant_rows(family: Family, chance: float, least: float) -> str | None:
    """Say so if adjacent p-values are closer than those a few rows apart.

    A slow trend affects both distances alike, and so cancels. The gap between them must be
    significant at level `chance`, and more than the share `least` of the larger distance.
    """
    [stretch] = family.ask(_DISTANCES)
    # Each has an entry for every lag. The first is that of adjacent rows.
    n_pairs, total, total_square = stretch.sums.T
    lags = [lag for lag in _DISTANCES.lags[1:] if lag <= _SLIGHT * n_pairs[0]]
    if not lags or _is_sorted_in_groups(family):
        return None
    mean = total / n_pairs
    variance_of_mean = np.maximum(total_square / n_pairs - mean**2, 0) / n_pairs
    critical_z = -special.ndtri(chance / len(lags))
    for far, lag in enumerate(lags, start=1):
        gap = mean[far] - mean[0]
        standard_error = np.sqrt(variance_of_mean[0] + variance_of_mean[far])
        # In a sorted list, rows a little apart are close too.
        far_are_unrelated = mean[far] > _UNRELATED
        if far_are_unrelated and gap > least * mean[far] and gap > critical_z * standard_error:
            return f"their p-values are {gap / mean[far]:.0%} closer than those {lag} rows apart"
    return None


def _is_sorted_in_groups(family: Family) -> bool:
    rises, falls, straight, turns, middle_turns = family.ask(_DIRECTIONS)[0].sums
    # Dependence looks the same from both ends of the list, and sorting by p does not.
    has_direction = abs(rises - falls) > max(0.1 * (rises + falls), 2 * np.sqrt(rises + falls))
    # Sorted by a signed statistic, p-values run straight and turn only near 0 and 1.
    runs_straight = straight > turns and middle_turns < turns / 4
    return bool(has_direction or runs_straight)


def _plateau(family: Family) -> str | None:
    """In a short list, find a block of nearly equal statistics, unsorted, between two jumps."""
    [p] = family.ask(_SHORT_LIST)
    if p is None:
        return None
    p = p[p > 0]
    z = z_score(p)
    after_jumps = np.flatnonzero(np.abs(np.diff(z)) > _JUMP) + 1
    for start, stop in pairwise(after_jumps):
        # Sorting by a signed statistic gathers the large p-values in the middle.
        if stop - start < _FEWEST_IN_PLATEAU or p[start] > 0.5:
            continue
        if _is_plateau(z[start:stop], len(z)):
            block = p[start:stop]
            return f"{len(block)} in a row lie between {block.min():.3g} and {block.max():.3g}"
    return None


def _is_plateau(z: Array, n_rows: int) -> bool:
    """Return whether these z-scores, adjacent in a list of `n_rows`, are too close for chance."""
    width = np.ptp(z)
    # Equal values count once, as discrete tests give them.
    n_distinct = len(set(z))
    if width > _WIDTH or n_distinct < _FEWEST_IN_PLATEAU:
        return False
    # Whatever its effect, an independent |z| has a density of at most sqrt(2 / pi).
    chance = n_rows * n_distinct * (width * np.sqrt(2 / np.pi)) ** (n_distinct - 1)
    steps = np.diff(z)
    is_unsorted = steps.min() < 0 < steps.max()
    return bool(chance < SURPRISE and is_unsorted)


def permuted(family: Family, null_pvalues: MatrixLike, gamma: float) -> str | None:
    """Return a message if the count at gamma varies more over permutations than a binomial one."""
    permutations = NullPValues().read(null_pvalues, family.in_memory("diagnose"))
    counts = permutations.counts_below(gamma)
    if len(counts) < 2:
        raise ValueError("diagnose needs at least 2 rows of null_pvalues to measure their spread.")
    observed = counts.var(ddof=1)
    implied = family.m.item() * gamma * (1 - gamma)
    if observed <= 1.5 * implied:
        return None
    # The chi-squared test of a variance.
    df = len(counts) - 1
    if special.chdtrc(df, df * observed / implied) >= SURPRISE:
        return None
    return (
        f"Under permutation, the number of p-values at or below {gamma:g} has standard "
        f"deviation {np.sqrt(observed):.1f}, where independence implies {np.sqrt(implied):.1f}. "
        "The tests are dependent."
    )
