"""Bounds from permutations (Hemerik and Goeman 2018; Hemerik, Solari and Goeman 2019)."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from skmultitest._rules.bounds import NullCountLaw, least_passing
from skmultitest._shared.types import Array, PerFamily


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

    def simultaneous_effects(self, gammas: Array, m: PerFamily, alpha: float) -> Array:
        """Return bounds that hold at all the gammas at once.

        Each permutation is scored by its most surprising count along the grid. The score is fixed
        in advance and rises with the count, so the real effects can only raise the cut. Ranks
        among the permutations lack that property, and under-cover when there are effects.
        """

        def surprise(count: Array) -> Array:
            share = count / m
            divergence = special.rel_entr(share, gammas) + special.rel_entr(1 - share, 1 - gammas)
            return np.sign(share - gammas) * divergence

        S = self.n_significant
        cut = upper_quantile(surprise(self.counts).max(axis=1), surprise(S).max(axis=0), alpha)
        return S - least_passing(lambda c: surprise(np.minimum(c + 1, m)) > cut, S // 2, S)
