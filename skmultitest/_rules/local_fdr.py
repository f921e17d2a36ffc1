"""The local false discovery rate, pi0 / f(p), with Grenander's falling density f."""

import numpy as np
from scipy.optimize import isotonic_regression

from skmultitest._family import MemoryFamily
from skmultitest._rules.rounding import snap_to_decimal
from skmultitest._shared.types import Array, PerFamily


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
