"""Rules that read the shape of the p-values' distribution."""

from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import isotonic_regression

from skmultitest._family import Cutoff, MemoryFamily
from skmultitest._rules.rounding import floor, snap_to_decimal
from skmultitest._shared.types import Array, PerFamily

# The local false discovery rate, pi0 / f(p), with Grenander's falling density f


def local_fdr(family: MemoryFamily, pi0: PerFamily) -> Array:
    def of_sorted(ordered: Array) -> Array:
        rates = np.full_like(ordered, np.nan)
        for index in np.ndindex(family.batch):
            if n := family.n_listed[index]:
                sparsity = _inverse_density(ordered[:n, *index], family.m[index])
                rates[:n, *index] = np.minimum(family.for_each(pi0)[index] * sparsity, 1)
        return snap_to_decimal(rates, family.dtype)

    return family.map_sorted(of_sorted)


def _inverse_density(p: Array, m: int) -> Array:
    """Return 1 / f at sorted p-values: m times the gaps between them, made to rise.

    The tests that are not listed count as p = 1.
    """
    gaps, counts = np.diff(np.abs(p, dtype=np.float64), prepend=0), np.ones(len(p))
    if n_unlisted := m - len(p):
        gaps, counts = np.append(gaps, (1 - p[-1]) / n_unlisted), np.append(counts, n_unlisted)
    return isotonic_regression(m * gaps, weights=counts).x[: len(p)]


# The higher criticism threshold of Donoho and Jin


def higher_criticism(family: MemoryFamily, fraction: float) -> Cutoff:
    """Reject up to the p(i), i <= ceil(fraction m), that lies furthest below i / m."""
    m = family.m
    last = np.minimum(-floor(-fraction * m, fraction * m), family.n_listed).astype(np.int64)
    p = family.smallest(int(last.max()))
    # Tied values take their highest rank, which for the last of them may lie beyond these rows.
    p_last = np.take_along_axis(p, last[np.newaxis] - 1, axis=0)[0]
    i = np.where(p == p_last, family.count_each(p_last), family.tied_ranks(p))
    is_scored = (family.ranks(len(p)) <= last) & (i < m)  # at i = m the score is undefined
    share = np.where(is_scored, i / m, 0.5)
    score = np.where(is_scored, (share - p) / np.sqrt(share * (1 - share) / m), 0)
    n_rejected = np.take_along_axis(i, score.argmax(axis=0)[np.newaxis], axis=0)[0]
    return family.keep_smallest(n_rejected * (score.max(axis=0) > 0), 1.0)


# Genomic control: each chi-squared statistic (1 degree of freedom) is too large by one factor

# Half of the least positive float is 0, which has no statistic.
_LEAST_P = 2 * np.finfo(np.float64).smallest_subnormal


def z_score(p: Any) -> Array:
    """Return the |z| that has this two-sided p-value. Its square is the chi-squared statistic."""
    p = np.asarray(p, dtype=np.float64)
    return -special.ndtri(np.where(p > 0, np.maximum(p, _LEAST_P), p) / 2)


def rescaled(p: Any, factor: Any) -> Array:
    """Return the p-value whose chi-squared statistic is that of p times the factor."""
    return np.where(factor == 1, p, 2 * special.ndtr(-z_score(p) * np.sqrt(factor)))


def deflated(inflation: Any, p: Array) -> Array:
    """Return the corrected p-values, in the precision of p."""
    # The normal tail underflows a little before floats do.
    return np.maximum(rescaled(p, 1 / inflation), p).astype(p.dtype, copy=False)


def median_inflation(lower_middle: Any, upper_middle: Any) -> Array:
    """Return the median statistic over that of the null, from the two middle p-values."""
    return (z_score(lower_middle) ** 2 + z_score(upper_middle) ** 2) / 2 / z_score(0.5) ** 2
