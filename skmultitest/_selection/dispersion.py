"""Whether X holds what chi2 assumes: counts, whose variance is at most their mean."""

from typing import Any

import numpy as np
from scipy import sparse, special

from skmultitest._selection.orders import number_rows
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import warn
from skmultitest.scores._matrix import column_blocks, sum_of_squares

# A variance is too large if it is this many times the mean, and beyond chance among all features.
_TOO_DISPERSED, _CHANCE = 1.5, 0.01
_FIX = "Use scores.kruskal or f_classif, or a controller that permutes."


def warn_unless_counts(X: Any, y: Array, selected: Array) -> None:
    classes = number_rows(y)
    (n, m), sizes = X.shape, np.bincount(classes)
    members, df = sparse.csr_array((np.ones(n), (classes, np.arange(n)))), max(n - len(sizes), 1)
    n_fractional, ratio = 0, np.zeros(m)
    for columns, values in column_blocks(X):
        values = values.astype(np.float64, copy=False)
        n_fractional += int(np.count_nonzero((values != np.rint(values)).sum(axis=0)))
        sums = members @ values
        within = sum_of_squares(values) - (1 / sizes) @ (sums * sums)
        ratio[columns] = within / df / np.maximum(values.sum(axis=0) / n, 1 / n)
    too_wide = selected & (ratio > max(_TOO_DISPERSED, special.chdtri(df, _CHANCE / m) / df))
    if n_fractional:
        warn(
            f"chi2 takes X for counts, but {n_fractional:,} of its columns hold fractions. On "
            f"measurements its p-values depend on the unit, and no guarantee holds. {_FIX}"
        )
    elif too_wide.any():
        warn(
            f"chi2 takes X for Poisson counts, but {too_wide.sum():,} of the selected features "
            "vary far more than such counts do within a class. Their p-values are too small, and "
            f"no guarantee holds. {_FIX}"
        )
