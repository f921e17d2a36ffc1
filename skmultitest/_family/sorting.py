"""The order of a whole family, which only adjusted p-values need."""

import numpy as np

from skmultitest._family.validation import bits
from skmultitest._shared.types import Array

_PACK_FROM = 2**12


def sort_with_order(values: Array) -> tuple[Array, Array]:
    """Return the p-values sorted down the rows, NaN last, and the rows that they came from."""
    if values.ndim == 1 and len(values) >= _PACK_FROM:
        return _sort_packed(values)
    order = np.argsort(values, axis=0)
    return np.take_along_axis(values, order, axis=0), order


def _sort_packed(values: Array) -> tuple[Array, Array]:
    """Sort integers that hold a p-value's leading bits above its row: far quicker than argsort."""
    row_bits = np.uint64((len(values) - 1).bit_length())
    row_mask = (np.uint64(1) << row_bits) - np.uint64(1)
    # The top two bits are 0 throughout [0, 1], and without them NaN still comes last.
    keys = np.left_shift(bits(values), np.uint64(66 - 8 * values.itemsize), dtype=np.uint64)
    keys &= ~row_mask
    keys |= np.arange(len(values), dtype=np.uint64)
    keys.sort()
    order = (keys & row_mask).view(np.int64)
    ordered = values.take(order)

    # P-values that differ only in the bits given up are in row order. Sort those runs again.
    descents = np.flatnonzero(ordered[1:] < ordered[:-1])
    if descents.size:
        prefixes = np.unique(keys[descents] & ~row_mask)
        starts = np.searchsorted(keys, prefixes)
        lengths = np.searchsorted(keys, prefixes | row_mask, "right") - starts
        slots = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
        slots += np.arange(len(slots))
        mended = slots[np.argsort(ordered[slots])]
        order[slots], ordered[slots] = order[mended], ordered[mended]
    return ordered, order
