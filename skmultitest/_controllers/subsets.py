"""The rows that a user's subsets name: by mask, by label or by position."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._shared.labels import RowFinder, as_text, plain_ids
from skmultitest._shared.types import Array, HasShape
from skmultitest._shared.warnings import Note, warn

# A mask, some ids, or one id.
SubsetLike: TypeAlias = HasShape | Iterable[object] | int
# The same, with one dimension.
_Flat: TypeAlias = list[object] | Array | pd.Series | pd.Index

# Collections always name some genes that were not measured. Below this share, more is amiss.
_FEW_FOUND = 0.1


class Members(NamedTuple):
    """Row rows[i] is in the set numbered owners[i]. No pair comes twice."""

    rows: Array
    owners: Array


@dataclass
class Rows:
    """The rows of a fitted family. `finder` is called only where labels must be looked up."""

    n_rows: int
    labels: Array | None
    finder: Callable[[], RowFinder]

    def members(self, subsets: Iterable[object], is_collection: bool) -> Members:
        """Find the rows of each subset. In a collection, some unknown ids draw no warning."""
        masked, named = {}, {}
        for number, subset in enumerate(map(_flat, subsets)):
            if _is_mask(subset):
                masked[number] = self._rows_of_mask(subset)
            elif len(subset):
                self._refuse_numeric_mask(subset)
                named[number] = subset
        parts = [Members(rows, np.full(len(rows), number)) for number, rows in masked.items()]
        if named:
            owners = np.repeat(list(named), [len(ids) for ids in named.values()])
            ids = _joined(list(named.values()), len(owners))
            if self.labels is None:
                parts.append(_distinct(self._positions(ids), owners, self.n_rows))
            else:
                parts.append(self._labelled(ids, owners, is_collection))
        if len(parts) == 1:
            return parts[0]
        nothing = Members(np.zeros(0, dtype=np.int64), np.zeros(0, dtype=np.int64))
        return Members(*map(np.concatenate, zip(nothing, *parts, strict=True)))

    def _rows_of_mask(self, mask: _Flat) -> Array:
        marks = pd.array(mask, dtype="boolean").to_numpy(dtype=bool, na_value=False)
        if isinstance(mask, pd.Series) and self.labels is not None:
            index = plain_ids(mask.index)
            if not np.array_equal(index, self.labels):
                return self._rows_of_other_index(marks, index)
        if len(marks) != self.n_rows:
            raise ValueError(
                f"A mask must have one mark for each of the {self.n_rows:,} p-values that were "
                f"fitted, missing ones included; got {len(marks):,}."
            )
        return np.flatnonzero(marks)

    def _rows_of_other_index(self, marks: Array, index: Array) -> Array:
        """Align a mask from the same table in another order, or with fewer or more rows."""
        finder = self.finder()
        codes = finder.codes(index)
        found = codes[codes >= 0]
        # Either index has all the labels of the other.
        is_nested = len(found) in (len(codes), self.n_rows)
        if not (finder.is_unique and is_nested and len(np.unique(found)) == len(found)):
            raise ValueError(
                "The mask has another index than the p-values, and cannot be aligned with them: "
                "its labels are other ones, or some are repeated or missing. If it is in the "
                "order of the p-values, pass mask.to_numpy()."
            )
        return codes[marks & (codes >= 0)]

    def _refuse_numeric_mask(self, ids: _Flat) -> None:
        if len(ids) != self.n_rows or self.n_rows <= 2:
            return
        if all(isinstance(value, int | float | np.number) and value in (0, 1) for value in ids):
            raise ValueError(
                "The subset has a 0 or 1 for each p-value, and numbers are read as ids. If it is "
                "a mask, pass it as booleans."
            )

    def _positions(self, ids: Array) -> Array:
        if ids.dtype == object:
            raise ValueError(
                "The p-values had no labels, so a subset must be a mask or integer positions; got "
                f"{_examples(ids)}. To name tests, fit a pandas Series with the names as its index."
            )
        if ids.min() < 0 or ids.max() >= self.n_rows:
            wrong = ids[(ids < 0) | (ids >= self.n_rows)]
            raise ValueError(
                f"Positions must be from 0 to {self.n_rows - 1}; got {_examples(wrong)}. If these "
                "are ids, fit a pandas Series with the ids as its index."
            )
        return ids

    def _labelled(self, ids: Array, owners: Array, is_collection: bool) -> Members:
        """Look ids up among the labels. ids[i] belongs to the set numbered owners[i]."""
        finder = self.finder()
        codes = finder.codes(ids)
        found = codes >= 0
        if not found.any():
            raise ValueError(
                f"None of the ids is in the index of the p-values. The ids are like "
                f"{_examples(ids)}, and the index is like {_examples(finder.labels)}. Use the same "
                "kind of id in both. Integers are labels here; for positions pass "
                "p.index[positions]."
            )
        notes = []
        if found.mean() < (_FEW_FOUND if is_collection else 1):
            n_found, n_ids = (len(pd.unique(part)) for part in (ids[found], ids))
            text = (
                f"Found {n_found:,} of the {n_ids:,} ids in the index of the p-values. The others, "
                f"such as {_examples(ids[~found])}, are left out."
            )
            notes.append(Note("ids_not_found", text))
        if not found.all():
            codes, owners = codes[found], owners[found]
        codes, owners = _distinct(codes, owners, self.n_rows)
        rows, counts = finder.rows(codes)
        if len(rows) > len(codes):
            repeated = finder.labels[rows[np.repeat(counts > 1, counts)]]
            text = (
                f"Some ids, such as {_examples(repeated)}, label several p-values, and stand for "
                "all of them. So the counts are of tests, and not of distinct ids."
            )
            notes.append(Note("repeated_ids", text))
            owners = np.repeat(owners, counts)
        warn(*notes)
        return Members(rows, owners)


def _flat(subset: object) -> _Flat:
    """Return a subset as a list, an array, a Series or an Index. A lone id is a set of one."""
    if isinstance(subset, tuple) and len(subset) == 1 and isinstance(subset[0], np.ndarray):
        subset = subset[0]  # as numpy.where gives positions
    if isinstance(subset, np.ndarray) and subset.ndim == 1 and subset.dtype.kind in "mM":
        return pd.Index(subset)  # NumPy would list nanoseconds as integers
    is_vector = type(subset) is np.ndarray and subset.ndim == 1
    if is_vector or isinstance(subset, list | pd.Series | pd.Index):
        return subset
    if isinstance(subset, str | bytes | int | np.integer) and not isinstance(subset, bool):
        return [subset]
    if isinstance(subset, Mapping) or not isinstance(subset, Iterable):
        raise ValueError(
            "A subset must be a mask, or a list of labels or positions; got "
            f"{type(subset).__name__}."
        )
    if not hasattr(subset, "__array__"):
        return list(subset)
    values = np.asarray(subset)
    is_map = values.dtype == bool
    if isinstance(subset, np.ma.MaskedArray):
        values = np.where(np.ma.getmaskarray(subset), np.array(None), values)
    if values.ndim == 0 or not (is_map or values.size == len(values)):
        raise ValueError(
            f"A subset must have one dimension; got shape {values.shape}. Pass one column, or for "
            "the rows of a table its index."
        )
    return values.ravel()


def _is_mask(subset: Any) -> bool:
    """Go by the dtype, or among objects by the first value that is not missing."""
    if getattr(subset, "dtype", np.dtype(object)).kind != "O":
        return subset.dtype.kind == "b"
    for value in subset:
        if isinstance(value, str | int) or np.ndim(value) or not pd.isna(value):
            return isinstance(value, bool | np.bool_)
    return False


def _joined(subsets: list[_Flat], size: int) -> Array:
    """Return the ids of all the subsets, `size` in all, as one array of plain ids."""
    if all(not isinstance(ids, list) and np.asarray(ids).dtype.kind == "i" for ids in subsets):
        return plain_ids(np.concatenate([np.asarray(ids) for ids in subsets]))
    lists = (ids if isinstance(ids, list) else ids.tolist() for ids in subsets)
    return plain_ids(np.fromiter(chain.from_iterable(lists), dtype=object, count=size))


def _distinct(rows: Array, owners: Array, n_rows: int) -> Members:
    """Drop repeated pairs. Each is packed into one integer, owner first, as those sort fast."""
    bits = n_rows.bit_length()
    pairs = owners.astype(np.int64) << bits
    pairs |= rows
    pairs.sort()
    if (repeats := pairs[1:] == pairs[:-1]).any():
        pairs = pairs[np.append(True, ~repeats)]
    return Members(pairs & ((1 << bits) - 1), pairs >> bits)


def _examples(ids: Array) -> str:
    """Quote the first three distinct ids."""
    distinct = list(dict.fromkeys(as_text(ids[:100])))
    return ", ".join(map(repr, distinct[:3]))
