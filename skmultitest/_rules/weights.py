"""Weights for the tests: stepwise procedures that use them, and learning them from a covariate."""

from typing import Any

import numpy as np

from skmultitest._family import MemoryFamily
from skmultitest._rules.stepwise import StepDown, Stepwise
from skmultitest._shared.types import Array, Elementwise, PerFamily

# Stepwise procedures on p / w, for weights w of mean 1 (Genovese, Roeder and Wasserman 2006)


def mean_weight(family: MemoryFamily, weights: Array) -> PerFamily:
    """Return the mean over the tests. It cannot overflow, and equal weights give just theirs."""
    largest = np.where(family.n_listed > 0, weights.max(axis=0), 1)
    return largest * (np.maximum((weights / largest).sum(axis=0), 1) / family.m)


def ratios(p: Array, weights: Any) -> Array:
    """Return p / w. It is infinite at a weight of 0, even where p is 0."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where((weights == 0) & (p == 0), np.inf, np.abs(p / weights)).astype(p.dtype)


def adjust_weighted(procedure: Stepwise, family: MemoryFamily, weights: Array) -> Array:
    q = ratios(family.values, weights)
    order, adjusted = np.argsort(q, axis=0), np.empty_like(q)
    with np.errstate(over="ignore"):
        levels = procedure.adjust_sorted(family, np.take_along_axis(q, order, axis=0))
    np.put_along_axis(adjusted, order, levels, axis=0)
    return np.where(np.isnan(q), q, adjusted)


def weighted_holm(family: MemoryFamily, weights: Array) -> StepDown:
    """alpha / (the sum of the weights from rank i on), for p / w."""
    order = np.argsort(ratios(family.values, weights), axis=0)
    left = np.cumsum(np.take_along_axis(weights, order, axis=0)[::-1], axis=0)[::-1]
    left[left == 0] = 1  # only infinite ratios are left
    return StepDown(lambda q, i: q * left[np.ravel(i) - 1])


def null_share(family: MemoryFamily, weights: Array, h: Elementwise) -> PerFamily:
    """Estimate the share of the weight that lies on nulls, as the weighted mean of h(p).

    A few heavy tests could all be small by chance. So the heaviest one's excess over the mean
    weight counts once more, as a null with a large p-value.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        terms = weights * h(family.values.astype(np.float64))
        total = np.where(weights > 0, terms, 0).sum(axis=0)
    excess = np.maximum(weights.max(axis=0) - 1, 0) * h(np.asarray(family.m / (family.m + 1)))
    return np.where(total > 0, total + excess, 0) / family.m


# Strata of a covariate, by its own values alone: equal ones always share a stratum


def quantile_cuts(ordered: Array, n_bins: int) -> Array:
    """Return the upper ends of all but the last of at most n_bins bins, none of them empty."""
    ends_tie = np.flatnonzero(ordered[1:] != ordered[:-1])
    if len(ends_tie) < n_bins:
        return ordered[ends_tie]
    positions = np.arange(1, n_bins) * (len(ordered) - 1) // n_bins
    return np.unique(ordered[np.minimum(positions, ends_tie[-1])])


# Independent hypothesis weighting (Ignatiadis, Klaus, Zaugg and Huber 2016).
#
# Stratum g has n_g tests, and their p-values have the law F_g. Thresholds t_g give the most
# discoveries, sum n_g F_g(t_g), at a false discovery rate sum n_g t_g / sum n_g F_g(t_g) of alpha,
# when every F_g has one slope at its t_g. The weights are those thresholds, scaled to mean 1.
#
# All is learned from `counts`, the number of p-values at or below each point of a geometric grid,
# in the shape (..., strata, grid). The grid ends at 1, so the last count is n_g.

_STEPS_PER_OCTAVE = 8
# The parts of the other folds by which a fold picks how far to smooth.
N_PARTS = 5
# How far a stratum borrows: from neighbours within this share of the bins, and this many tests
# from the whole family.
_SMOOTHINGS = ((0.0, 0), (0.02, 10), (0.05, 30), (0.1, 100), (0.2, 300), (0.4, 3000))
# No stratum is ruled out for good: an overwhelming p-value is rejected in any.
_LEAST_WEIGHT = 0.01
_MARGIN = 0.5


def draw_parts(order: Array, n_folds: int, seed: int) -> Array:
    """Deal the tests at random into parts. The fold of a part is its number modulo n_folds."""
    n_parts = n_folds * N_PARTS
    parts = np.resize(np.arange(n_parts, dtype=np.min_scalar_type(n_parts)), len(order))
    parts[order] = np.random.default_rng(seed).permutation(parts)
    return parts


def fold_weights(
    p: Array, strata: Array, n_ordered: int, parts: Array, n_folds: int, alpha: float
) -> Array:
    """Return the weight of each fold and stratum. The first `n_ordered` strata are neighbours.

    A fold's weights have mean 1 over its tests, and depend on none of its p-values.
    """
    grid, counts = _tabulate(p, strata, parts, n_folds, alpha)
    kernels = _kernels(counts.shape[-2], n_ordered, len(p))
    in_all = counts.sum(axis=1)
    by_fold = [
        _scaled(_learn(in_all - own, grid, kernels, alpha), own[..., -1].sum(axis=0))
        for own in counts.swapaxes(0, 1)
    ]
    return _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * np.array(by_fold)


def _tabulate(
    p: Array, strata: Array, parts: Array, n_folds: int, alpha: float
) -> tuple[Array, Array]:
    """Return the grid, from about Bonferroni's cut, and counts by part, fold and stratum."""
    last = int(_STEPS_PER_OCTAVE * (np.log2(len(p)) - np.log2(alpha)))
    grid = 2 ** (np.arange(-last, 1) / _STEPS_PER_OCTAVE)
    cells = last - (-_STEPS_PER_OCTAVE * np.log2(np.maximum(p, grid[0]))).astype(np.intp)
    shape = (N_PARTS, n_folds, int(strata.max()) + 1, len(grid))
    cells += (parts.astype(np.intp) * shape[2] + strata) * shape[3]
    return grid, np.bincount(cells, minlength=np.prod(shape)).reshape(shape).cumsum(axis=-1)


def _kernels(n_strata: int, n_ordered: int, n_tests: int) -> Array:
    """Return, for each smoothing, how much each stratum takes of the counts of each."""
    kernels = np.array([np.eye(n_strata)] * len(_SMOOTHINGS))
    distances = np.subtract.outer(np.arange(n_ordered), np.arange(n_ordered)) / max(n_ordered, 1)
    for kernel, (width, n_borrowed) in zip(kernels, _SMOOTHINGS, strict=True):
        if width:
            kernel[:n_ordered, :n_ordered] = np.exp(-((distances / width) ** 2) / 2)
        kernel += n_borrowed / n_tests
    return kernels


def _learn(counts: Array, grid: Array, kernels: Array, alpha: float) -> Array:
    """Return thresholds, smoothed as did best on held-out parts, if that beat equal ones."""
    total = counts.sum(axis=0)
    tried = _thresholds(total - counts, grid, kernels[:, np.newaxis], alpha)
    found = _n_discoveries(_scaled(tried, counts[..., -1]), counts, grid, alpha)
    [plain] = _n_discoveries(np.ones_like(tried[:1]), counts, grid, alpha)
    if found.max() <= plain + _MARGIN * np.sqrt(plain + 1):
        return np.ones(len(total))
    return _scaled(tried[found.argmax()], total[:, -1]).mean(axis=0)


def _thresholds(counts: Array, grid: Array, kernel: Array, alpha: float) -> Array:
    """Bisect for the least common slope at which the estimated FDR is at most alpha.

    Grenander's estimate of F is the least concave majorant of the empirical one. It has a given
    slope at the t where the empirical F(t) - slope * t is largest.
    """
    sizes, smoothed = counts[..., -1], kernel @ counts
    F = np.insert(smoothed / np.maximum(smoothed[..., -1:], 1e-9), 0, 0, axis=-1)
    points = np.append(0, grid)

    def at(log_slope: Array) -> tuple[Array, Array]:
        best = (F - np.exp(log_slope)[..., np.newaxis, np.newaxis] * points).argmax(axis=-1)
        return points[best], np.take_along_axis(F, best[..., np.newaxis], axis=-1)[..., 0]

    # At the slope 1 / alpha every stratum has t <= alpha F(t) on its own.
    low, high = np.full(F.shape[:-2], -2.0), np.full(F.shape[:-2], -np.log(alpha))
    for _ in range(8):
        middle = (low + high) / 2
        t, F_at_t = at(middle)
        holds = (sizes * (t - alpha * F_at_t)).sum(axis=-1) <= 0
        low, high = np.where(holds, low, middle), np.where(holds, middle, high)
    return at(high)[0]


def _scaled(thresholds: Array, sizes: Array) -> Array:
    """Return weights of mean 1 over strata of these sizes; equal ones if all would be 0."""
    total = (thresholds * sizes).sum(axis=-1, keepdims=True)
    scale = sizes.sum(axis=-1, keepdims=True) / np.where(total > 0, total, 1)
    return np.where(total > 0, thresholds * scale, 1)


def _n_discoveries(weights: Array, counts: Array, grid: Array, alpha: float) -> Array:
    """Return about what weighted BH finds, for each set of weights by part and stratum."""
    m, last = counts[..., -1].sum(), len(grid) - 1
    found = np.full(len(weights), float(m))
    for _ in range(12):
        cuts = weights * (alpha * found / m)[:, np.newaxis, np.newaxis]
        places = np.interp(cuts, grid, np.arange(len(grid)))
        below = np.minimum(places.astype(np.intp), last - 1)[..., np.newaxis]
        low, high = (np.take_along_axis(counts[np.newaxis], below + i, axis=-1) for i in (0, 1))
        between = low + (high - low) * (places[..., np.newaxis] - below)
        found = (between[..., 0] * (cuts > 0)).sum(axis=(1, 2))
    return found
