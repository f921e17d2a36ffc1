"""The local level at which the bounds along a grid of gammas all hold with chance 1 - alpha.

The null counts along the grid form a Markov chain, so the chance that any exceeds its quantile
is computed step by step. Nothing is random: the same input gives the same level.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy import special

from skmultitest._rules.bounds import Binomial, Bound, LawByFamily, NegativeBinomial
from skmultitest._rules.nse import Moments
from skmultitest._shared.types import Array, PerFamily

_LEVELS_PER_HALVING = 64
_TAIL_DEVIATIONS = 8
_DIRECT_WORK = 4e6
_ROUNDING = 1e-14
_NO_LIMIT = 2**62
# The negative multinomial treats W as fixed. That is exact at one gamma, but along a grid the
# error found by enumeration runs up to 16% above its target. So aim at this share of alpha.
_STOREY_SHARE = 0.8


def _largest_level(chance_of_failing: Callable[[float], float], alpha: float, size: int) -> float:
    """Search between alpha and Bonferroni's alpha / size, which needs no check."""
    steps = np.arange(math.ceil(_LEVELS_PER_HALVING * math.log2(size)))
    levels = [*(alpha * 2 ** (-steps / _LEVELS_PER_HALVING)), alpha / size]
    first = bisect_left(levels, True, hi=len(steps), key=lambda a: chance_of_failing(a) <= alpha)
    return float(levels[first])


def exact_level(law: Bound, alpha: float, starts: PerFamily = 0) -> PerFamily:
    """Return each family's local level for an exact law along a grid, from its own start on."""
    if isinstance(law, LawByFamily):
        where_true = exact_level(law.where_true, alpha, starts)
        return np.where(law.condition, where_true, exact_level(law.where_false, alpha, starts))
    assert isinstance(law, Binomial | NegativeBinomial)
    sizes = np.asarray(law.n_trials if isinstance(law, Binomial) else law.n_failures)
    chances = np.broadcast_to(law.chance, law.n_significant.shape)
    kind: type = type(law)
    level = np.empty(sizes.shape)
    starts = np.broadcast_to(starts, sizes.shape)
    for index in np.ndindex(sizes.shape):
        own_chances = tuple(chances[starts[index] :, *index])
        level[index] = _exact_level(kind, int(sizes[index]), own_chances, alpha)
    return level


@lru_cache(maxsize=4096)
def _exact_level(kind: type, size: int, chances: tuple[float, ...], alpha: float) -> float:
    law = kind(None, size, np.array(chances))
    last = replace(law, chance=chances[-1])

    share = _STOREY_SHARE if kind is NegativeBinomial else 1

    def chance_of_failing(level: float) -> float:
        totals, within = _stays_within(law.mean, law.quantile(level, _NO_LIMIT))
        return (1 - within @ last.probability(totals) + _ROUNDING) / share

    return _largest_level(chance_of_failing, alpha, len(chances))


def _stays_within(means: Array, limits: Array) -> tuple[Array, Array]:
    """Return likely last counts, and given each, the chance that no count exceeded its limit.

    Given the last count, the earlier ones have the same law in the multinomial, the negative
    multinomial and the Poisson chain, and the last has independent steps. Paths too unlikely to
    follow count as failures, which errs on the safe side.
    """
    first, mass = 0, np.ones(1)
    for mean, step, limit in zip(means, np.diff(means, prepend=0), limits, strict=True):
        jumps = np.arange(*_likely_range(step))
        chances = _poisson(jumps, step)
        first, mass = first + jumps[0], _convolve(mass, chances / chances.sum())
        skipped = max(_likely_range(mean)[0] - first, 0)
        first, mass = first + skipped, mass[skipped : max(limit - first + 1, 0)]
        if mass.size == 0:
            break
    totals = first + np.arange(len(mass))
    within = (mass - _ROUNDING * mass.max(initial=0)) / np.maximum(
        _poisson(totals, means[-1]), 1e-300
    )
    return totals, np.clip(within, 0, 1)


def _likely_range(mean: float) -> tuple[int, int]:
    reach = _TAIL_DEVIATIONS * math.sqrt(mean)
    return max(int(mean - reach), 0), int(mean + reach) + 2 * _TAIL_DEVIATIONS


def _poisson(k: Array, mean: float) -> Array:
    return np.exp(special.xlogy(k, mean) - mean - special.gammaln(k + 1))


def _convolve(a: Array, b: Array) -> Array:
    if a.size * b.size <= _DIRECT_WORK:
        return np.convolve(a, b)
    from scipy.signal import fftconvolve  # slow to import, and only large families need it

    return fftconvolve(a, b)


def gaussian_level(gammas: Array, moments: Moments, alpha: float) -> PerFamily:
    """Return each family's local level for the asymptotic rule along a grid.

    For a known pi0, and for Storey's with gamma <= lam, the limit is a Markov chain whose
    covariance is proportional to min(g, g') + kappa g g'. For any other h, take the chain with the
    largest kappa that is nowhere more correlated: by Slepian's lemma it fails more often.
    """
    pi0, mean_h2, H = moments
    H = np.broadcast_to(H, np.broadcast_shapes(np.shape(H), gammas.shape, np.shape(pi0)))

    def covariance(low: slice, high: slice) -> Array:
        g, g2 = gammas[low], gammas[high]
        return pi0 * (g - g * H[high] - g2 * H[low]) + g * g2 * mean_h2

    variance = covariance(slice(None), slice(None))
    kappa = np.full(np.shape(pi0), 1e6)
    with np.errstate(divide="ignore", invalid="ignore"):
        for lag in range(1, len(gammas)):
            low, high = slice(None, -lag), slice(lag, None)
            r2 = np.maximum(covariance(low, high), 0) ** 2 / (variance[low] * variance[high])
            fitting = (r2 / gammas[low] - 1 / gammas[high]) / (1 - r2)
            kappa = np.minimum(kappa, fitting.min(axis=0))
    # Rounding down is safe, and lets similar families share one computation.
    kappa = np.nan_to_num(np.floor(20 * kappa + 1e-4) / 20, nan=-np.inf)
    grid = tuple(gammas.ravel())
    return np.vectorize(lambda k: _gaussian_level(grid, float(k), alpha), otypes=[float])(kappa)


@lru_cache(maxsize=4096)
def _gaussian_level(grid: tuple[float, ...], kappa: float, alpha: float) -> float:
    gammas = np.array(grid)
    if len(grid) == 1 or not kappa > -1 / grid[-1]:
        return alpha / len(grid)
    time = gammas / (1 + kappa * gammas)
    correlations = np.sqrt(time[:-1] / time[1:])
    return _largest_level(lambda a: _exceeds(correlations, -special.ndtri(a)), alpha, len(grid))


def _exceeds(correlations: Array, z: float) -> float:
    """Return the chance that a chain of standard normals ever exceeds z."""
    noises = np.sqrt(np.maximum(1 - correlations**2, 1e-12))
    width = float(np.clip(noises.min() / 5, 0.004, 0.02))
    x = z - width * (np.arange(math.ceil((abs(z) + 6) / width), 0, -1) - 0.5)
    fails_later = np.zeros(len(x))
    for r, noise in zip(correlations[::-1], noises[::-1], strict=True):
        reach = math.ceil(6 * noise / width)
        kernel = np.diff(special.ndtr((np.arange(-reach, reach + 2) - 0.5) * width / noise))
        points = x[0] + width * np.arange(-reach, len(x) + reach)
        spread = np.interp(r * x, points, _convolve(fails_later, kernel))
        fails_later = special.ndtr((r * x - z) / noise) + spread
    cells = special.ndtr(x + width / 2) - special.ndtr(x - width / 2)
    return float(special.ndtr(-z) + fails_later @ cells)
