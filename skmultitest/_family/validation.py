"""Validation of p-values, block by block, with findings that merge."""

from typing import NamedTuple

import numpy as np

from skmultitest._shared.types import Array, PerFamily

# R's Fisher test writes 1 + 2**-52.
LARGEST_P = 1 + 1e-9
_UNSIGNED = {4: np.uint32, 8: np.uint64}
_BITS_OF_ONE = {4: np.float32(1).view(np.uint32), 8: np.float64(1).view(np.uint64)}


def bits(values: Array) -> Array:
    """View floats as unsigned integers, which order non-negative floats as their values do."""
    return values.view(_UNSIGNED[values.itemsize])


class Validity(NamedTuple):
    """What validation found in a run of rows."""

    n_rows: int
    n_missing: PerFamily = 0
    overshoots: bool = False
    n_invalid: int = 0
    first_position: tuple[int, ...] = ()
    first_value: float = 0.0

    def then(self, later: "Validity") -> "Validity":
        """Return the validity of these rows followed by the later ones."""
        position, value = self.first_position, self.first_value
        if later.n_invalid and not self.n_invalid:
            row, *column = later.first_position
            position, value = (self.n_rows + row, *column), later.first_value
        return Validity(
            self.n_rows + later.n_rows,
            self.n_missing + later.n_missing,
            self.overshoots or later.overshoots,
            self.n_invalid + later.n_invalid,
            position,
            value,
        )

    def raise_if_invalid(self, name: str = "X") -> None:
        if not self.n_invalid:
            return
        position = self.first_position[0] if len(self.first_position) == 1 else self.first_position
        raise ValueError(
            f"{name} must hold p-values, but has {self.n_invalid} value(s) outside [0, 1]; the "
            f"first is {self.first_value!r}, at position {position}. If these are -log10 p, pass "
            "10 ** -X. If they are test statistics, convert them to p-values. If they are raw "
            "features, use SelectSignificant."
        )


def inspect_block(block: Array) -> tuple[Validity, Array]:
    """Return a block's validity, and the block with every value in [0, 1] or NaN."""
    # As bits, NaN, negative numbers and numbers above 1 all exceed 1, so one maximum finds them.
    if block.size == 0 or bits(block).max() <= _BITS_OF_ONE[block.itemsize]:
        return Validity(len(block)), block
    n_missing = count_true(np.isnan(block))
    lowest, highest = np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)
    if not (lowest < 0 or highest > 1):
        return Validity(len(block), n_missing), block
    invalid = (block < 0) | (block > LARGEST_P)
    first = np.unravel_index(np.argmax(invalid), block.shape)
    validity = Validity(
        len(block), n_missing, True, int(invalid.sum()), tuple(map(int, first)), float(block[first])
    )
    return validity, np.clip(block, 0, 1)


def count_true(mask: Array) -> PerFamily:
    """Count down the rows."""
    if mask.ndim == 1:
        return np.int64(np.count_nonzero(mask))
    narrow = np.uint16 if len(mask) < 2**16 else np.int64  # narrow sums are several times quicker
    return mask.view(np.uint8).sum(axis=0, dtype=narrow).astype(np.int64)
