"""Side inputs with one value for each test."""

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from skmultitest._family import MemoryFamily
from skmultitest._family.convert import is_dask, to_floats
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
        if family.labels is not None and isinstance(value, pd.Series | pd.DataFrame):
            self._check_index(value.index, family.labels)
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
                f"together. Pass {self.name}.loc[p.index] to match them by label, or "
                f"{self.name}.to_numpy() to match them by position."
            )

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        return values


def is_reordered(one: pd.Index, other: pd.Index) -> bool:
    """Whether two indexes have the same labels in different orders."""
    return not one.equals(other) and set(one) == set(other)
