"""Genomic control: each chi-squared statistic (1 degree of freedom) is too large by one factor."""

from typing import Any

import numpy as np
from scipy import special

from skmultitest._shared.types import Array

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
