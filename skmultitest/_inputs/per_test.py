"""Side inputs with one value for each test."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skmultitest._family import MemoryFamily
from skmultitest._family.convert import axis_labels, is_dask, to_floats
from skmultitest._inputs.base import SideInput
from skmultitest._shared.types import Array


class PerTest(SideInput):
    """A rule gets a new array in the family's shape."""

    form = "array-like of shape (m,) or (m, k)"
    # Whether it enters the decision on its own row, so that other rows need theirs.
    decides_by_row: ClassVar[bool] = False

    def read(self, value: Any, family: MemoryFamily) -> Any:
        self._check_in_memory(value)
        return self._aligned(self._convert(value), value, family)

    def in_shape(self, read: Any, shape: tuple[int, ...]) -> Any:
        """Fit what was read for a vector of p-values to a single column of them, or back."""
        return read.reshape(shape)

    def is_same(self, one: Any, other: Any) -> bool:
        return np.array_equal(one.ravel(), other.ravel(), equal_nan=True)

    def _check_in_memory(self, value: Any) -> None:
        if is_dask(value):
            raise ValueError(f"{self.name} must be in memory. Pass {self.name}.compute().")

    def _aligned(self, values: Array, value: Any, family: MemoryFamily) -> Array:
        """Match the converted values to the family, by the labels of the `value` that was given."""
        if values.shape not in (family.shape, family.shape[:1], (*family.shape[:1], 1)):
            raise ValueError(
                f"{self.name} must have one value for each p-value, shape {family.shape}; got "
                f"{values.shape}."
            )
        checks = (self._check_index, self._check_columns)
        for check, own, other in zip(checks, axis_labels(value), family.axis_labels, strict=False):
            if own is not None and other is not None:
                check(own, other)
        by_row = values.reshape(len(values), *(-1 for _ in family.batch))
        return self._checked(np.broadcast_to(by_row, family.shape).copy(), family)

    def _convert(self, value: Any) -> Array:
        """Return floats, with NaN for what is missing."""
        try:
            return to_floats(value).astype(np.float64, copy=False)
        except (ValueError, TypeError) as error:
            raise ValueError(f"{self.name} must be numbers: {self.meaning}.") from error

    def _check_index(self, own: pd.Index, index: pd.Index) -> None:
        if not own.equals(index):
            raise ValueError(
                f"{self.name} has another index than the p-values, so their rows may not belong "
                f"together. Pass {self.name}.loc[p.index] (in xarray, reindex_like) to match them "
                f"by label, or {self.name}.to_numpy() to match them by position."
            )

    def _check_columns(self, own: pd.Index, columns: pd.Index) -> None:
        if is_reordered(own, columns):
            raise ValueError(
                f"{self.name} has the columns of the p-values in another order. Pass "
                f"{self.name}[p.columns]."
            )

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        return values


def cells_of(value: Any) -> Array:
    """Return numbers or labels as an array, in which what is missing stays so."""
    if isinstance(value, np.ma.MaskedArray):
        gap = np.nan if value.dtype.kind == "f" else np.array(None)
        return np.where(np.ma.getmaskarray(value), gap, value.data)
    cells = np.asarray(value)
    # Beside text, NumPy would turn NaN into "nan"; and beside a gap, a whole number into a float.
    is_nullable = isinstance(getattr(value, "dtype", None), pd.api.extensions.ExtensionDtype)
    return np.asarray(value, dtype=object) if cells.dtype.kind in "US" or is_nullable else cells


def is_reordered(one: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes have the same labels in different orders."""
    return not one.equals(other) and set(one) == set(other)
