"""From limits on the nulls to a bound for every subset (Blanchard, Neuvial and Roquain 2020).

Suppose that the nulls with p <= gamma_j number at most c_j, at every j at once. Then any subset R
has at least #{i in R : p_i <= gamma_j} - c_j real effects, for each j and however R was chosen.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from skmultitest._family import Family
from skmultitest._rules.bounds import Binomial, NegativeBinomial
from skmultitest._rules.calibration import exact_level
from skmultitest._rules.rounding import floor
from skmultitest._shared.types import Array, PerFamily

# A limit of 0 needs a gamma of about level / m, and a grid's local level is far below alpha.
_LOWEST_SHARE_OF_ALPHA = 0.01


def geometric_grid(m: int, alpha: float, top: float, steps_per_halving: int) -> Array:
    """Return rising gammas, from well below alpha / m up to `top`."""
    halvings = math.log2(top * m / _LOWEST_SHARE_OF_ALPHA) - math.log2(alpha)
    return top * 2.0 ** (np.arange(-math.ceil(halvings * steps_per_halving), 1) / steps_per_halving)


def effects_among_smallest(limits: Array) -> Array:
    """Return the bound for the 0, 1, 2 ... smallest p-values, from the limit at each of them."""
    ranks = np.arange(1, len(limits) + 1).reshape(-1, *(1 for _ in limits.shape[1:]))
    gains = np.concatenate([np.zeros((1, *limits.shape[1:])), ranks - limits])
    return np.fmax.accumulate(gains).astype(np.int64)


class Envelope(NamedTuple):
    """One family's limits c_j at its gammas. Neither ever falls."""

    gammas: Array
    limits: Array

    def limit_at(self, p: Array) -> Array:
        """Return the limit at the first gamma >= p. Beyond the last there is none."""
        places = np.searchsorted(self.gammas, p)
        within = places < len(self.gammas)
        limits = np.full(len(p), np.inf)
        limits[within] = self.limits[places[within]]
        return limits

    def curve(self, ordered: Array) -> Array:
        """Return the bound for the 1, 2, 3 ... smallest of these sorted p-values."""
        return effects_among_smallest(self.limit_at(ordered))[1:]

    def n_effects(self, ordered: Array) -> int:
        """Return the bound for all of these sorted p-values: the end of their curve."""
        return int((np.searchsorted(ordered, self.gammas, "right") - self.limits).max(initial=0))

    def n_effects_of_sets(self, p: Array, owners: Array, sizes: Array) -> Array:
        """Return the bound for each of many sets. p[i] belongs to the set numbered owners[i]."""
        bounds = np.zeros(len(sizes), dtype=np.int64)
        # A gamma whose limit could fill the largest set adds nothing.
        gammas = self.gammas[: np.searchsorted(self.limits, int(sizes.max(initial=0)))]
        if len(gammas):
            useful = np.flatnonzero(p <= gammas[-1])
            cells = owners[useful] * len(gammas) + np.searchsorted(gammas, p[useful])
            owners, places = np.divmod(np.sort(cells), len(gammas))
            ranks = np.arange(1, len(owners) + 1) - np.searchsorted(owners, owners)
            np.maximum.at(bounds, owners, ranks - self.limits[places])
        return bounds

    def longest_list(self, ordered: Array, n_effects: int, xi: float) -> int:
        """Return the largest k at which at most xi k of the k smallest are false. Ties stay whole.

        `n_effects` is the bound for all of them, which no longer list than N / (1 - xi) can meet.
        """
        head = ordered[: int(n_effects / (1 - xi)) + 3]
        k = np.arange(1, len(head) + 1)
        passes = k - self.curve(head) <= floor(xi * k, k)
        passes[:-1] &= head[:-1] < head[1:]
        return int(k[passes].max(initial=0))


# Limits on the nulls at every gamma, for independent tests. docs/post-hoc.md proves them.

_LAMBDA = 0.5
_SHARE_FOR_N_NULLS = 0.1
_STEPS_PER_HALVING = 4


def exact_envelopes(family: Family, alpha: float) -> list[Envelope]:
    """Calibrate for m nulls, and then move the gammas up to suit the most that there can be."""
    spent = _SHARE_FOR_N_NULLS * alpha
    most = most_nulls(family.m, family.m - family.count(_LAMBDA), spent)
    return [
        envelope_for(int(n), int(m), alpha - spent)
        for n, m in zip(np.ravel(most), np.ravel(family.m), strict=True)
    ]


def most_nulls(m: PerFamily, W: PerFamily, alpha: float) -> PerFamily:
    """Return the largest n <= m with P(Binomial(n, 1 - lambda) <= W) > alpha."""
    return W + NegativeBinomial(m - W, W + 1, _LAMBDA).quantile(alpha, m - W)


def envelope_for(n: int, m: int, alpha: float) -> Envelope:
    """Return limits that n <= m nulls keep with chance 1 - alpha, and that never fall as n rises.

    A calibration for n itself would lack the second property, which an estimated n needs.
    """
    gammas, limits = _chain(m, alpha)
    moved = -np.expm1(np.log1p(-gammas) * m / max(n, 1))
    return Envelope(np.append(moved, 1.0), np.append(np.minimum(limits, n), n))


@lru_cache(maxsize=1024)
def _chain(m: int, alpha: float) -> tuple[Array, Array]:
    gammas = geometric_grid(m, alpha, _LAMBDA, _STEPS_PER_HALVING)
    law = Binomial(np.zeros(len(gammas)), m, gammas)
    return gammas, law.quantile(exact_level(law, alpha), m)
