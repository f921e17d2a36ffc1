"""Side inputs with one value for each test: weights, chances, a covariate and groups."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, ClassVar, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._family import MemoryFamily
from skmultitest._family.values import inspect_block, is_dask, to_floats
from skmultitest._shared.labels import axis_labels, is_reordered
from skmultitest._shared.types import Array


class SideInput:
    """A keyword of `fit`. The table of methods says which methods take it.

    A value has three forms: as the user gave it; as `read` returns it, for a rule; and as `stored`
    returns it, for a fitted controller to keep. The last two differ from one kind to another.
    """

    name: ClassVar[str]
    # What to give, to complete "... needs weights:".
    meaning: ClassVar[str]

    def read(self, value: object, family: MemoryFamily) -> object:
        """Validate what the user gave, and return what a rule gets."""
        raise NotImplementedError

    def rearranged(self, value: object, arrange: Callable[[str, object], Array]) -> object:
        """Apply `arrange(name, part)` to each part that has the shape of the p-values."""
        return arrange(self.name, value)

    def caveat(self, read: Any) -> str:
        """Return a sentence for `summary` if this input makes the guarantee approximate."""
        return ""

    def stored(self, read: Any) -> object:
        """Return what a fitted controller keeps of it, which holds no private class."""
        return read

    def restored(self, stored: Any, shape: tuple[int, ...]) -> object:
        """Return what was read. A fitted vector of p-values may come back as a single column."""
        return stored.reshape(shape)


class PerTest(SideInput):
    """A rule gets a new array in the family's shape."""

    def read(self, value: object, family: MemoryFamily) -> object:
        self._check_in_memory(value)
        return self._aligned(self._convert(value), value, family)

    def is_same(self, read: Any, stored: Any) -> bool:
        """Return whether what was just read is what a fit stored."""
        return np.array_equal(read.ravel(), stored.ravel(), equal_nan=True)

    def _check_in_memory(self, value: object) -> None:
        if is_dask(value):
            raise ValueError(f"{self.name} must be in memory. Pass {self.name}.compute().")

    def _aligned(self, values: Array, value: object, family: MemoryFamily) -> Array:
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
        # One column serves every family.
        by_row = values.reshape(len(values), -1) if family.batch else values.ravel()
        return self._checked(np.broadcast_to(by_row, family.shape).copy(), family)

    def _convert(self, value: object) -> Array:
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
        """Check the aligned values, which are a new array, and return what a rule gets."""
        return values


class Weights(PerTest):
    """A rule gets them on the user's scale, with 0 for what is no test."""

    name = "weights"
    meaning = (
        "a weight of at least 0 for each test, on any scale, chosen without looking at the "
        "p-values. A larger weight makes a rejection easier, and 0 rules it out"
    )

    def _convert(self, value: object) -> Array:
        plain = np.asarray(value)
        return super()._convert(plain.astype(float) if plain.dtype.kind == "b" else value)

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        untested = np.isnan(family.values)
        faults = {
            "negative": values < 0,
            "infinite": np.isinf(values),
            "missing": np.isnan(values) & ~untested,
        }
        for fault, where in faults.items():
            if where.any():
                raise ValueError(
                    f"weights has {where.sum():,} {fault} value(s); the first is in row "
                    f"{np.argwhere(where)[0, 0]}. Give each test a finite weight of at least 0."
                )
        values[untested] = 0
        return values


class NullProbabilities(PerTest):
    name = "null_probabilities"
    meaning = (
        "each test's chance of p <= gamma under its null, which is the largest p-value at or below "
        "gamma that it can give, or 0"
    )

    def _check_index(self, own: pd.Index, index: pd.Index) -> None:
        # Unrelated labels have always been matched by position here.
        if is_reordered(own, index):
            super()._check_index(own, index)

    def _checked(self, values: Array, family: MemoryFamily) -> Array:
        validity, values = inspect_block(values)
        chances = np.where(np.isnan(family.values), 0, values)
        if validity.n_invalid or np.isnan(chances).any():
            raise ValueError(
                f"{self.name} must be in [0, 1], and may be missing only where the p-value is."
            )
        return chances


class Coded(NamedTuple):
    """A float for each test, or NaN. Where there are `labels`, it is a position among them."""

    values: Array
    labels: list[Hashable] | None

    def at(self, index: Array | tuple[Array | slice | int, ...]) -> "Coded":
        return Coded(self.values[index], self.labels)

    def positions_in(self, labels: Sequence[Hashable]) -> Array:
        """Return each test's position in other labels: -1 if it is not there, NaN if missing."""
        own = self if self.labels is not None else _coded(self.values)
        known = {label: position for position, label in enumerate(labels)}
        # The last entry is for the missing values, which get the index -1.
        found = np.array([*(known.get(label, -1) for label in own.labels or ()), np.nan])
        return found[np.nan_to_num(own.values, nan=-1).astype(np.intp)]


# The fields of `Coded` in a plain tuple.
_StoredCoded: TypeAlias = tuple[Array, list[Hashable] | None]


class _Labelled(PerTest):
    """An input that may hold labels. A rule gets it as `Coded`."""

    def read(self, value: object, family: MemoryFamily) -> Coded:
        self._check_in_memory(value)
        values, labels = self._code(value)
        return Coded(self._aligned(values, value, family), labels)

    def _code(self, value: object) -> Coded:
        try:
            return _coded(value)
        except TypeError as error:
            raise ValueError(f"{self.name} must hold one number or label for each test.") from error

    def stored(self, read: Coded) -> _StoredCoded:
        return read.values, read.labels

    def restored(self, stored: _StoredCoded, shape: tuple[int, ...]) -> Coded:
        return Coded(stored[0].reshape(shape), stored[1])

    def is_same(self, read: Coded, stored: _StoredCoded) -> bool:
        return read.labels == stored[1] and super().is_same(read.values, stored[0])


class Covariate(_Labelled):
    name = "covariate"
    meaning = (
        "a number or a category for each test, such as a gene's mean count, that tells of its "
        "power and is independent of its p-value under the null. Missing values form a stratum"
    )

    def _code(self, value: object) -> Coded:
        if not _is_categorical(value):
            cells = cells_of(value)
            if cells.dtype.kind in "mM":
                return Coded(np.where(np.isnat(cells), np.nan, cells.astype(np.int64)), None)
            if holds_numbers(cells):
                return Coded(self._convert(cells), None)
        return super()._code(value)

    def rearranged(self, value: object, arrange: Callable[[str, object], Array]) -> object:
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


def cells_of(value: object) -> Array:
    """Return numbers or labels as an array, in which what is missing stays so."""
    if isinstance(value, np.ma.MaskedArray):
        gap = np.nan if value.dtype.kind == "f" else np.array(None)
        return np.where(np.ma.getmaskarray(value), gap, value.data)
    cells = np.asarray(value)
    # Beside text, NumPy would turn NaN into "nan"; and beside a gap, a whole number into a float.
    is_nullable = isinstance(getattr(value, "dtype", None), pd.api.extensions.ExtensionDtype)
    if cells.dtype.kind in "US" or is_nullable:
        return np.asarray(value, dtype=object)
    return cells


def _is_categorical(value: object) -> bool:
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


def _plain(label: Hashable) -> Hashable:
    """Return a label that can be pickled without pandas."""
    if isinstance(label, pd.Timestamp):
        return label.to_pydatetime(warn=False)
    return str(label) if isinstance(label, pd.Interval | pd.Period | pd.Timedelta) else label
