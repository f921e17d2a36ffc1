"""The scales on which a column can give p-values, and the way back from each."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skmultitest._family.validation import LARGEST_P
from skmultitest._shared.types import Array

_SLACK = math.log10(LARGEST_P)
_LOG10_E = math.log10(math.e)
LEAST_NORMAL = float(np.finfo(float).tiny)


class Scale(NamedTuple):
    """What a report calls the scale, the range of its values, and log10 p for each unit of it."""

    label: str
    low: float
    high: float
    log10_per_unit: float = 0


PLAIN = Scale("p", 0, LARGEST_P)
MINUS_LOG10 = Scale("-log10 p", -_SLACK, math.inf, -1)
LOG10 = Scale("log10 p", -math.inf, _SLACK, 1)
LN = Scale("ln p", -math.inf, _SLACK, _LOG10_E)
MINUS_LN = Scale("-ln p", -_SLACK, math.inf, -_LOG10_E)
Z = Scale("z, two-sided", -math.inf, math.inf)
T = Scale("t, two-sided", -math.inf, math.inf)
MANTISSA = Scale("mantissa and exponent", 0, math.inf)

SCALES = {"p": PLAIN, "neglog10": MINUS_LOG10, "log10": LOG10, "ln": LN, "z": Z, "t": T}


def pvalues_or_logs(scale: Scale, numbers: Array, other: Array | float | None = None) -> Array:
    """Return the p-values, with log10 p in place of each one that is too small for a float.

    `other` is the degrees of freedom of t, or the exponents of mantissas. `in_order` finishes.
    """
    if scale == PLAIN:
        return numbers
    # In float32, everything below 1e-45 would be 0.
    numbers = numbers.astype(float, copy=False)
    second = np.broadcast_to(np.asarray(math.nan if other is None else other, float), numbers.shape)
    with np.errstate(all="ignore"):
        pvalues = _pvalues(scale, numbers, second)
        tiny = np.flatnonzero(pvalues < LEAST_NORMAL)
        logs = _far_log10(scale, numbers[tiny], second[tiny])
    pvalues[tiny] = np.where(np.isfinite(logs), logs, 0)
    return pvalues


def _pvalues(scale: Scale, numbers: Array, other: Array) -> Array:
    if scale == Z:
        return 2 * special.ndtr(-np.abs(numbers))
    if scale == T:
        return 2 * special.stdtr(other, -np.abs(numbers))
    if scale == MANTISSA:
        # Dividing keeps 5 and -2 at exactly 0.05.
        return numbers / 10.0**-other
    if scale in (LN, MINUS_LN):
        return np.exp(numbers if scale == LN else -numbers)
    return 10.0 ** (scale.log10_per_unit * numbers)


def _far_log10(scale: Scale, numbers: Array, other: Array) -> Array:
    if scale == MANTISSA:
        return np.log10(numbers) + other
    if scale not in (Z, T):
        return scale.log10_per_unit * numbers
    size = np.abs(numbers)
    normal = math.log(2) + special.log_ndtr(-size)
    if scale == Z:
        return _LOG10_E * normal
    # The first term of I_x(df/2, 1/2) = x^a (1 - x)^(-1/2) / (a B(a, 1/2)) (1 + O(1/t²)).
    a, log_ratio = other / 2, 2 * np.log(size) - np.log(other)
    log_x, log_rest = -np.logaddexp(0, log_ratio), -np.logaddexp(0, -log_ratio)
    student = a * log_x - log_rest / 2 - np.log(a) - special.betaln(a, 0.5)
    return _LOG10_E * np.where(np.isinf(other), normal, student)
