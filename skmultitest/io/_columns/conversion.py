"""From the numbers of a column to p-values, which keep their order beyond the range of a float."""

import math
from typing import NamedTuple

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.scales import LEAST_NORMAL, PLAIN, Scale, pvalues_or_logs
from skmultitest.io._formats.cells import quoted

_LEAST_LOG10 = math.log10(math.ulp(0))


class Conversion(NamedTuple):
    """It holds no table, so that it can be sent to the workers of a cluster."""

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
        if wrong.any():
            raise ValueError(
                f"The value {numbers[wrong.argmax()]:g} in column {quoted(self.label)}, read as "
                f"{self.scale.label}, gives no p-value: {reason}. Correct its row, or write NA."
            )


def finished(values: Array) -> tuple[Array, list[str]]:
    """Turn `pvalues_or_logs` into p-values, and say if some are too small to be exact."""
    logs = far_logs(values) if np.fmin.reduce(values, axis=None, initial=0) < 0 else np.empty(0)
    pvalues = in_order(values, np.unique(logs)) if len(logs) else values
    return np.minimum(pvalues, 1, out=pvalues if pvalues.flags.writeable else None), notes_on(logs)


def notes_on(logs: Array) -> list[str]:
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
    ranks = np.arange(1, len(logs) + 1) * (len(logs) > 1)
    # Positive floats are ordered as their bits are, and the smallest has the bits of 1.
    nearest = (10.0**logs).view(np.int64)
    stand_ins = (np.maximum.accumulate(np.maximum(nearest - ranks, 0)) + ranks).view(float)
    pvalues = values.astype(float)
    pvalues[(values < LEAST_NORMAL) & (values != 0)] = stand_ins[
        logs.searchsorted(far_logs(values))
    ]
    return pvalues
