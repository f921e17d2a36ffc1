"""Bounds and a step-down procedure from permutations.

See Hemerik and Goeman 2018; Hemerik, Solari and Goeman 2019; and Westfall and Young 1993.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._rules.bounds import NullCountLaw, least_passing
from skmultitest._rules.envelope import Envelope, geometric_grid
from skmultitest._rules.rounding import passes_at
from skmultitest._shared.types import Array, PerFamily
from skmultitest._side_inputs import Permutations

_SCORED_AT_ONCE = 2**18
_TOP_GAMMA = 0.2
_STEPS_PER_HALVING = 8
_EXPONENT = 0.85
# In place of count - 2 for the counts 0, 1 and 2. Were these all 0 or less, no limit could be
# below 2, and no single test could be vouched for. They are small, so they use little of alpha.
_FIRST_WEIGHTS = np.array([0, 0.02, 0.25])


def check_enough(n_permutations: int, alpha: float) -> None:
    if 1 / (n_permutations + 1) > alpha:
        raise ValueError(
            f"{n_permutations} permutations are too few for alpha={alpha:g}: nothing could ever be "
            f"rejected. Use at least {math.ceil(1 / alpha - 1e-9) - 1}, or raise alpha."
        )


def upper_quantile(permuted: Array, observed: PerFamily, alpha: float) -> PerFamily:
    """Return the ceil((1 - alpha)(B + 1))-th smallest of B permuted values and the observed one."""
    B = len(permuted)
    check_enough(B, alpha)
    n_above = np.count_nonzero(np.arange(1, B + 1) / (B + 1) <= alpha)
    return np.sort(np.concatenate([permuted, observed[np.newaxis]]), axis=0)[B - n_above]


@dataclass
class Permuted(NullCountLaw):
    """`counts` has a row for each permutation, and S itself is one more count."""

    counts: Array

    def n_effects(self, alpha: Any) -> PerFamily:
        S = self.n_significant
        return np.maximum(S - upper_quantile(self.counts, S, alpha), 0)

    def tail(self, v: Any) -> Array:
        counts = [*self.counts, self.n_significant]
        return np.asarray(sum(count > v for count in counts) / len(counts))

    def null_limits(self, score: Callable[[Array], Array], alpha: float) -> Array:
        """Return limits on the nulls, at most S, that hold at all the gammas at once.

        Each permutation gets the largest score of its counts along the grid. The score must be
        fixed in advance and rise with the count, so that the real effects can only raise the cut.
        Ranks among the permutations lack that property, and under-cover when there are effects.
        """
        S = self.n_significant
        blocks = np.array_split(self.counts, self.counts.size // _SCORED_AT_ONCE + 1)
        largest = np.concatenate([score(block).max(axis=1) for block in blocks])
        cut = upper_quantile(largest, score(S).max(axis=0), alpha)
        return least_passing(lambda c: score(c + 1) > cut, S // 2, S)

    def simultaneous_effects(
        self, gammas: Array, is_own: Array, m: PerFamily, alpha: float
    ) -> Array:
        """Return bounds that hold at all of a family's own gammas, by the most surprising count."""

        def surprise(count: Array) -> Array:
            share = np.minimum(count, m) / m
            divergence = special.rel_entr(share, gammas) + special.rel_entr(1 - share, 1 - gammas)
            return np.where(is_own, np.sign(share - gammas) * divergence, -np.inf)

        return self.n_significant - self.null_limits(surprise, alpha)


def envelope_gammas(m: int, alpha: float) -> Array:
    return geometric_grid(m, alpha, _TOP_GAMMA, _STEPS_PER_HALVING)


def permutation_envelopes(
    family: Family, counts_below: Callable[[Array], Array], alpha: float
) -> list[Envelope]:
    """Return limits by the score (count - 2) / gamma^0.85, which spares the small gammas."""
    sizes = np.ravel(family.m)
    gammas = envelope_gammas(int(sizes.max()), alpha)
    grid = family.along(gammas)
    # Each family has the part of the grid that it would have alone.
    lengths = [len(envelope_gammas(int(m), alpha)) for m in sizes]
    starts = len(gammas) - np.array(lengths)
    is_own = family.along(np.arange(len(gammas))) >= starts.reshape(family.batch)
    scale = is_own / grid**_EXPONENT

    def score(count: Array) -> Array:
        return np.maximum(count - 2, _FIRST_WEIGHTS[np.minimum(count, 2)]) * scale

    limits = Permuted(family.count(grid), counts_below(grid)).null_limits(score, alpha)
    as_counted = gammas.astype(family.dtype).astype(np.float64)
    return [
        Envelope(as_counted[start:], own[start:])
        for start, own in zip(starts, limits.reshape(len(gammas), -1).T, strict=True)
    ]


@dataclass
class WestfallYoung:
    """Decides and adjusts as a stepwise procedure does. The data counts as one more permutation."""

    permutations: Permutations

    def decide(self, family: Family, alpha: float) -> Cutoff:
        held = family.in_memory("Westfall and Young's procedure")
        check_enough(self._counts(held)[1], alpha)
        return held.keep_smallest(passes_at(self.adjust(held), alpha).sum(axis=0), 1.0)

    def adjust(self, family: MemoryFamily) -> Array:
        counts, B = self._counts(family)
        levels = np.maximum.accumulate((counts + 1) / (B + 1), axis=0)
        return family.map_sorted(lambda ordered: levels.reshape(ordered.shape))

    def _counts(self, family: MemoryFamily) -> tuple[Array, int]:
        if family.n_tests is not None and family.is_partial.any():
            raise ValueError(
                "method='westfall-young' must match each p-value with its permutations, so it "
                "needs the whole family. List all the tests, and leave n_tests out."
            )
        return self.permutations.step_down_counts(family.values)
