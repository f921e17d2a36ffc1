"""Side inputs that sort the tests into classes: a covariate, and groups."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmultitest._family import MemoryFamily
from skmultitest._inputs.per_test import PerTest, cells_of
from skmultitest._shared.types import Array

_NUMBERS = ("floating", "integer", "mixed-integer-float", "decimal", "empty")


class Coded(NamedTuple):
    """A float for each test, or NaN. Where there are `labels`, it is a position among them."""

    values: Array
    labels: list[Any] | None

    def at(self, index: Any) -> "Coded":
        return Coded(self.values[index], self.labels)

    def positions_in(self, labels: Sequence[Any]) -> Array:
        """Return each test's position in other labels: -1 if it is not there, NaN if missing."""
        own = self if self.labels is not None else _coded(self.values)
        known = {label: position for position, label in enumerate(labels)}
        found = np.array([*(known.get(label, -1) for label in own.labels or ()), np.nan])
        return found[np.nan_to_num(own.values, nan=-1).astype(np.intp)]


class _Labelled(PerTest):
    decides_by_row = True

    def read(self, value: Any, family: MemoryFamily) -> Coded:
        self._check_in_memory(value)
        values, labels = self._code(value)
        return Coded(self._aligned(values, value, family), labels)

    def _code(self, value: Any) -> Coded:
        try:
            return _coded(value)
        except TypeError as error:
            raise ValueError(f"{self.name} must hold one number or label for each test.") from error

    def stored(self, read: Coded) -> tuple[Any, ...]:
        return tuple(read)

    def restored(self, stored: tuple[Any, ...]) -> Coded:
        return Coded(*stored)

    def in_shape(self, read: Coded, shape: tuple[int, ...]) -> Coded:
        return read._replace(values=read.values.reshape(shape))

    def is_same(self, one: Coded, other: Coded) -> bool:
        return one.labels == other.labels and super().is_same(one.values, other.values)


class Covariate(_Labelled):
    name = "covariate"
    meaning = (
        "a number or a category for each test, such as a gene's mean count, that tells of its "
        "power and is independent of its p-value under the null. Missing values form a stratum"
    )

    def _code(self, value: Any) -> Coded:
        if not _is_categorical(value):
            cells = cells_of(value)
            if cells.dtype.kind in "mM":
                return Coded(np.where(np.isnat(cells), np.nan, cells.astype(np.int64)), None)
            if cells.dtype.kind in "fiuc" or pd.api.types.infer_dtype(cells.ravel()) in _NUMBERS:
                return Coded(self._convert(cells), None)
        return super()._code(value)

    def rearranged(self, value: Any, arrange: Callable[[str, Any], Array]) -> Any:
        arranged = super().rearranged(value, arrange)
        if _is_categorical(value) and not _is_categorical(arranged):
            return pd.DataFrame(arranged).astype("category")  # its labels may be numbers
        return arranged


class Groups(_Labelled):
    name = "groups"
    meaning = "the label of each test's group, such as its gene, fixed before seeing the p-values"

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        if (unplaced := np.isnan(values) & ~np.isnan(family.values)).any():
            raise ValueError(
                f"groups is missing for {unplaced.sum():,} test(s); the first is in row "
                f"{np.argwhere(unplaced)[0, 0]}. Give them a label, or one each, or leave them out."
            )
        return values


def _is_categorical(value: Any) -> bool:
    dtypes = value.dtypes if isinstance(value, pd.DataFrame) else [getattr(value, "dtype", None)]
    return any(isinstance(dtype, pd.CategoricalDtype) for dtype in dtypes)


def _coded(value: Any) -> Coded:
    """Number the labels in sorted order, or in the order of their categories."""
    cells = value if _is_categorical(value) and value.ndim == 1 else cells_of(value)
    flat = cells if cells.ndim == 1 else cells.ravel()
    try:
        codes, labels = pd.factorize(flat, sort=True)
    except TypeError:  # labels that cannot be compared
        codes, labels = pd.factorize(flat)
    listed = pd.Index(labels, tupleize_cols=False).tolist()
    return Coded(np.where(codes < 0, np.nan, codes).reshape(cells.shape), list(map(_plain, listed)))


def _plain(label: Any) -> Any:
    """Return a label that can be pickled without pandas."""
    if isinstance(label, pd.Timestamp):
        return label.to_pydatetime(warn=False)
    return str(label) if isinstance(label, pd.Interval | pd.Period | pd.Timedelta) else label
