"""Lower bounds on the real effects, from the law of V, the number of nulls with p <= gamma.

The effects number S - V. So N = S - c is a bound at level alpha if P(V > c) <= alpha.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from skmultitest._family import MemoryFamily
from skmultitest._rules.rounding import floor, snap_to_decimal, whole_bound
from skmultitest._shared.types import Array, PerFamily

# The incomplete beta function is good to some tens of units in the last place.
_TAIL_ULPS = 64
_MANY_QUANTILES = 1000
# The Poisson-binomial tail comes from Fourier transforms, with errors of about 1e-15.
_LEAST_FOURIER_ALPHA = 1e-10


@dataclass
class Bound:
    """A lower confidence bound on the real effects among `n_significant` p-values."""

    n_significant: PerFamily

    def n_effects(self, alpha: Any) -> PerFamily:
        raise NotImplementedError

    def least_alpha(self, n_effects: Array) -> Array:
        """Return the least alpha at which the bound reaches each of 1, 2, 3 ..."""
        raise NotImplementedError

    def adjust(self, family: MemoryFamily) -> Array:
        """Return the least alpha at which each test is rejected; 1 above gamma."""

        def adjust_sorted(ordered: Array) -> Array:
            n = int(self.n_significant.max())
            ranks = family.ranks(n)
            by_rank = np.where(ranks <= self.n_significant, self.least_alpha(ranks), 1)
            adjusted = np.ones_like(ordered)
            adjusted[:n] = np.take_along_axis(
                by_rank, family.ranks_to_reject(ordered[:n]) - 1, axis=0
            )
            return adjusted

        return family.map_sorted(adjust_sorted)


class NullCountLaw(Bound):
    """A bound that follows from the tail of V."""

    def tail(self, v: Any) -> Array:
        """Return P(V > v)."""
        raise NotImplementedError

    def least_alpha(self, n_effects: Array) -> Array:
        return self.tail(np.maximum(self.n_significant - n_effects, 0))

    def n_effects(self, alpha: Any) -> PerFamily:
        return self.n_significant - self.quantile(alpha, self.n_significant)

    def quantile(self, alpha: Any, most: Any) -> Array:
        """Return the least c with P(V > c) <= alpha, but no more than `most`."""
        guess = np.clip(np.nan_to_num(self._rough_quantile(alpha)), 0, np.maximum(most - 1, 0))
        return least_passing(lambda c: self.tail(c) <= alpha, guess.astype(np.int64), most)

    def _rough_quantile(self, alpha: Any) -> Any:
        return self.n_significant // 2


def least_passing(passes: Any, guess: Array, most: Any) -> Array:
    """Search 0 ... most, with growing steps from a guess; `most` passes by convention."""
    low, high, step = np.full_like(guess, -1), np.zeros_like(guess) + most, 1
    while (open_ := high - low > 1).any():
        passed = passes(guess)
        low, high = np.where(open_ & ~passed, guess, low), np.where(open_ & passed, guess, high)
        stride = np.minimum(step, (high - low) // 2)
        guess, step = (
            np.maximum(np.where(passed, high - stride, low + stride), 0),
            min(2 * step, 2**60),
        )
    return high


def _cornish_fisher(mean: Any, variance: Any, skew: Any, alpha: Any) -> Any:
    z = -special.ndtri(np.clip(alpha, 1e-300, 1 - 1e-16))
    return mean + z * np.sqrt(variance) + skew * (z**2 - 1) / 6 + 0.5


@dataclass
class Normal(NullCountLaw):
    mean: PerFamily
    variance: PerFamily

    def n_effects(self, alpha: Any) -> PerFamily:
        z, sd = -special.ndtri(alpha), np.sqrt(self.variance)
        # S is added after the floor, or it would swallow a tiny remainder.
        bound = self.n_significant + floor(-self.mean - z * sd, abs(self.mean) + sd)
        return whole_bound(bound, self.n_significant)

    def tail(self, v: Any) -> Array:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.nan_to_num(special.ndtr((self.mean - v) / np.sqrt(self.variance)))


@dataclass
class Binomial(NullCountLaw):
    n_trials: PerFamily
    chance: PerFamily

    def tail(self, v: Any) -> Array:
        tail = special.betainc(v + 1, np.maximum(self.n_trials - v, 1), self.chance)
        return np.where(v < self.n_trials, snap_to_decimal(tail, ulps=_TAIL_ULPS), 0)

    def probability(self, v: Array) -> Array:
        return stats.binom.pmf(v, self.n_trials, self.chance)

    @property
    def mean(self) -> PerFamily:
        return self.n_trials * self.chance

    def _rough_quantile(self, alpha: Any) -> Any:
        return _cornish_fisher(self.mean, self.mean * (1 - self.chance), 1 - 2 * self.chance, alpha)

    def quantile(self, alpha: Any, most: Any) -> Array:
        """Among many, search only where the rough quantile is too near a whole number to trust."""
        if np.size(most) < _MANY_QUANTILES:
            return super().quantile(alpha, most)
        rough, alpha, most, n_trials, chance = np.broadcast_arrays(
            self._rough_quantile(alpha), alpha, most, self.n_trials, self.chance
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            # The next term of the expansion is at most (0.1 z^3 + 0.31 z) / sd.
            sd = np.sqrt(n_trials * chance * (1 - chance))
            error = (1 + np.abs(special.ndtri(alpha)) ** 3) / sd
        unsure = ~(np.abs(rough - np.rint(rough)) > error)
        c = np.minimum(np.where(unsure, 0, rough).astype(np.int64), most)
        doubtful = Binomial(None, n_trials[unsure], chance[unsure])
        c[unsure] = NullCountLaw.quantile(doubtful, alpha[unsure], most[unsure])
        return c


@dataclass
class NegativeBinomial(NullCountLaw):
    """The number of successes before failure number `n_failures`."""

    n_failures: PerFamily
    chance: PerFamily

    def tail(self, v: Any) -> Array:
        return snap_to_decimal(
            special.betainc(v + 1, self.n_failures, self.chance), ulps=_TAIL_ULPS
        )

    def probability(self, v: Array) -> Array:
        return stats.nbinom.pmf(v, self.n_failures, 1 - self.chance)

    @property
    def mean(self) -> PerFamily:
        return self.n_failures * self.chance / (1 - self.chance)

    def _rough_quantile(self, alpha: Any) -> Any:
        spread = 1 / (1 - self.chance)
        return _cornish_fisher(self.mean, self.mean * spread, 2 * spread - 1, alpha)


@dataclass
class LawByFamily(NullCountLaw):
    """One law in the families where `condition` holds, and another in the rest."""

    condition: PerFamily
    where_true: NullCountLaw
    where_false: NullCountLaw

    def tail(self, v: Any) -> Array:
        return np.where(self.condition, self.where_true.tail(v), self.where_false.tail(v))


@dataclass
class PoissonBinomial(NullCountLaw):
    """Each test has its own chance of p <= gamma; `chances` has a row for each."""

    chances: Array

    def __post_init__(self) -> None:
        # Multiply the polynomials 1 - q + q x in pairs, until one is left.
        factors = np.stack([1 - self.chances, self.chances], axis=1)
        while len(factors) > 1:
            degree = 2 * (factors.shape[1] - 1)
            spectra = np.fft.rfft(factors, 2 * degree, axis=1)
            products = spectra[::2]
            products[: len(spectra) // 2] *= spectra[1::2]
            factors = np.fft.irfft(products, axis=1)[:, : degree + 1]
        self._above = np.cumsum(factors[0, :0:-1], axis=0)[::-1]

    def n_effects(self, alpha: Any) -> PerFamily:
        if alpha < _LEAST_FOURIER_ALPHA:
            raise ValueError(
                f"method='discrete' needs alpha >= {_LEAST_FOURIER_ALPHA}; use 'binomial' below "
                "that."
            )
        return super().n_effects(alpha)

    def tail(self, v: Any) -> Array:
        row = np.minimum(v, len(self._above) - 1)[np.newaxis]
        return snap_to_decimal(np.take_along_axis(self._above, row, axis=0)[0], ulps=_TAIL_ULPS)
