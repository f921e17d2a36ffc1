"""The scales on which a column can give p-values, and the way back from each.

P-values keep their order beyond the range of a float.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from skmultitest._family.values import LARGEST_P
from skmultitest._shared.types import Array
from skmultitest.io._cells import LEAST_NORMAL, quoted

# Rounding may put a p-value a little above 1, and so its logarithm this far beyond 0.
_SLACK = math.log10(LARGEST_P)
_LOG10_E = math.log10(math.e)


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
    """Return log10 p far in the tail, without computing p."""
    if scale == MANTISSA:
        return np.log10(numbers) + other
    if scale not in (Z, T):
        return scale.log10_per_unit * numbers
    size = np.abs(numbers)
    normal = math.log(2) + special.log_ndtr(-size)
    if scale == Z:
        return _LOG10_E * normal
    # The first term of I_x(df/2, 1/2) = x^a (1 - x)^(-1/2) / (a B(a, 1/2)) (1 + O(1/t²)).
    # Here a = df / 2 and x = df / (df + t²).
    a = other / 2
    log_ratio = 2 * np.log(size) - np.log(other)  # of t² to df
    log_x = -np.logaddexp(0, log_ratio)
    log_1_minus_x = -np.logaddexp(0, -log_ratio)
    student = a * log_x - log_1_minus_x / 2 - np.log(a) - special.betaln(a, 0.5)
    return _LOG10_E * np.where(np.isinf(other), normal, student)


# From the numbers of a column to p-values, which keep their order beyond the range of a float.

# That of the smallest positive float.
_LEAST_LOG10 = math.log10(math.ulp(0))


class Conversion(NamedTuple):
    """How one column's numbers become p-values. It holds no table, so Dask can send it about."""

    label: str
    scale: Scale
    df: float | None
    # The scale of another column, which stands in where this one is 0.
    for_zeros: Scale | None

    def apply(self, numbers: Array, *others: Array) -> Array:
        """Return `pvalues_or_logs`, from the numbers of a column and of any that go with it."""
        if self.for_zeros and (numbers == 0).any():
            finer = pvalues_or_logs(self.for_zeros, *others)
            return np.where((numbers == 0) & (finer <= 1), finer, numbers)
        if self.scale == PLAIN:
            return numbers
        values = pvalues_or_logs(self.scale, numbers, others[0] if others else self.df)
        self.refuse(numbers, np.isnan(values) & ~np.isnan(numbers), "a part of it is missing")
        self.refuse(numbers, values > PLAIN.high, "it is above 1")
        return values

    def refuse(self, numbers: Array, wrong: Array, reason: str) -> None:
        """Raise a ValueError for the first of the numbers that is `wrong`, if any is."""
        if wrong.any():
            raise ValueError(
                f"The value {numbers[wrong.argmax()]:g} in column {quoted(self.label)}, read as "
                f"{self.scale.label}, gives no p-value: {reason}. Correct its row, or write NA."
            )


def finished(values: Array) -> tuple[Array, list[str]]:
    """Turn `pvalues_or_logs` into p-values, and say if some are too small to be exact."""
    has_logs = np.fmin.reduce(values, axis=None, initial=0) < 0
    logs = far_logs(values) if has_logs else np.empty(0)
    pvalues = in_order(values, np.unique(logs)) if len(logs) else values
    # In place where that is allowed, to save memory.
    out = pvalues if pvalues.flags.writeable else None
    return np.minimum(pvalues, 1, out=out), notes_on(logs)


def notes_on(logs: Array) -> list[str]:
    """Return a note if some of the `far_logs` are below every float, and they are not all equal."""
    n_beyond = np.count_nonzero(logs < _LEAST_LOG10)
    if not n_beyond or logs.min() == logs.max():
        return []
    return [
        f"{n_beyond:,} p-value(s) are too small for a float, down to 1e{math.floor(logs.min())}. "
        "The smallest floats stand in for them, in the same order, so a p-value or threshold "
        "below 1e-308 is only an upper bound."
    ]


def far_logs(values: Array) -> Array:
    """Return log10 p for those of `pvalues_or_logs` that floats do not hold in full."""
    far = values[(values < LEAST_NORMAL) & (values != 0)].astype(float)
    return np.where(far < 0, far, np.log10(np.abs(far)))


def in_order(values: Array, logs: Array) -> Array:
    """Replace the logarithms by the smallest floats that keep their order and are no smaller.

    `logs` are the sorted, distinct `far_logs` of the whole family. A single one has no order to
    keep, and becomes the nearest float.
    """
    # Positive floats are ordered as their bits are, and the smallest has the bits of 1. So the
    # work is done on the bits, as integers.
    bits = (10.0**logs).view(np.int64)
    if len(logs) > 1:
        # The least integers that rise strictly from 1, and are no smaller than the bits.
        ranks = np.arange(1, len(logs) + 1)
        bits = np.maximum.accumulate(np.maximum(bits - ranks, 0)) + ranks
    stand_ins = bits.view(float)

    pvalues = values.astype(float)
    is_far = (values < LEAST_NORMAL) & (values != 0)
    pvalues[is_far] = stand_ins[logs.searchsorted(far_logs(values))]
    return pvalues
