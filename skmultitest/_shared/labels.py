"""Matching by label: which labels a container has, whether two agree, and where one is found."""

import re
import sys
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array

_WHOLE_AS_FLOAT = re.compile(r"[0-9]+\.0")


def is_xarray(X: object) -> bool:
    return "xarray" in sys.modules and isinstance(X, sys.modules["xarray"].DataArray)


def is_anndata(X: object) -> bool:
    return "anndata" in sys.modules and isinstance(X, sys.modules["anndata"].AnnData)


def is_polars_frame(X: object) -> bool:
    return "polars" in sys.modules and isinstance(X, sys.modules["polars"].DataFrame)


def axis_labels(X: Any) -> list[pd.Index | None]:
    """Return the index of each axis, None for an axis without, or nothing for a plain array.

    A default index is returned too, for beside a sorted table it shows that the rows have moved.
    """
    if isinstance(X, pd.Series | pd.DataFrame):
        return X.axes
    if is_xarray(X):
        return [X.indexes.get(dimension) for dimension in X.dims]
    if is_anndata(X):
        return [X.obs_names, X.var_names]
    return [None, pd.Index(X.columns)] if is_polars_frame(X) else []


def labels_of(X: object, axis: int = 0) -> pd.Index | None:
    """Return the labels along an axis, or None. The default index 0, 1, 2 ... labels nothing."""
    axes = axis_labels(X)
    index = axes[axis] if axis < len(axes) else None
    return None if index is None or index.equals(pd.RangeIndex(len(index))) else index


def differ(one: pd.Index | None, other: pd.Index | None, *, as_ids: bool = False) -> bool:
    """Whether both have labels, and not the same in the same order. As ids, 7 matches "7"."""
    if one is None or other is None:
        return False
    if as_ids:
        return not np.array_equal(as_text(plain_ids(one)), as_text(plain_ids(other)))
    return not one.equals(other)


def is_reordered(one: pd.Index | None, other: pd.Index | None, *, as_ids: bool = False) -> bool:
    """Whether both have the same labels, in different orders. Labels may repeat."""
    if one is None or other is None or not differ(one, other, as_ids=as_ids):
        return False
    if as_ids:
        one, other = as_text(plain_ids(one)), as_text(plain_ids(other))
    return set(one) == set(other)


def by_label(value: Any, labels: pd.Index | None) -> Any:
    """Pick the labels from a Series that has them all, in any order and among others.

    A Series without labels takes them by position. Anything else is returned as it is.
    """
    if labels is None or not isinstance(value, pd.Series):
        return value
    if value.index.is_unique and labels.isin(value.index).all():
        return value.loc[labels]
    is_unlabelled = labels_of(value) is None and len(value) == len(labels)
    return value.set_axis(labels) if is_unlabelled else value


def positions(names: Sequence[str], among: Sequence[str], *, loosely: bool = False) -> Array:
    """Return the last place of each name among the others, or -1.

    With `loosely`, a name that is not there may match as R would have changed it in a header.
    """
    exact = {name: place for place, name in enumerate(among)}
    loose = {loose_name(name): place for place, name in enumerate(among)} if loosely else {}
    return np.array([exact.get(name, loose.get(loose_name(name), -1)) for name in names], int)


def loose_name(name: str) -> str:
    """Drop what R changes in the name of a column, and the letter case."""
    return re.sub(r"^x|[\W_]", "", name.lower())


def ids_from_cells(cells: Sequence[str] | Array) -> Array:
    """One missing value makes pandas write whole numbers as floats, so "7.0" is the id "7"."""
    ids = [cell.removesuffix(".0") if _WHOLE_AS_FLOAT.fullmatch(cell) else cell for cell in cells]
    return np.array(ids, dtype=object)


def plain_ids(ids: Any) -> Array:
    """Return ids as int64 if they all are integers, and else as text, with None where missing."""
    if isinstance(getattr(ids, "dtype", None), np.dtype) and ids.dtype.kind == "i":
        return np.asarray(ids, dtype=np.int64)
    values = np.asarray(ids, dtype=object)
    kind = pd.api.types.infer_dtype(values, skipna=False)
    if kind == "string":
        return values
    if kind == "integer" and values.min() >= -(2**63) and values.max() < 2**63:
        return values.astype(np.int64)
    return np.fromiter(map(_text, values), dtype=object, count=len(values))


def _text(value: object) -> str | None:
    """Return one id as text, or None if it is missing."""
    if isinstance(value, str):
        return value
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, tuple):
        return str(tuple(map(_text, value)))
    if isinstance(value, list | set | frozenset | dict | np.ndarray | pd.Index | pd.Series):
        raise ValueError("A subset must be flat. For several subsets pass a dict of them by name.")
    if pd.isna(value):
        return None
    # One missing value turns a column of integer ids into floats.
    if isinstance(value, float | np.floating) and value.is_integer():
        return str(int(value))
    return str(value)


def as_text(ids: Array) -> Array:
    """Return plain ids as text."""
    return ids if ids.dtype == object else np.array(list(map(str, ids.tolist())), dtype=object)


class RowFinder:
    """Finds rows by plain id. Once its table is built, the time follows the number of ids."""

    def __init__(self, labels: Array):
        self.labels = labels
        self._codes, self._distinct = pd.factorize(labels)
        self.is_unique = len(self._distinct) == len(labels)

    @cached_property
    def _by_number(self) -> pd.Index:
        return pd.Index(self._distinct)

    @cached_property
    def _by_text(self) -> pd.Index:
        return pd.Index(as_text(self._distinct), dtype=object)

    @cached_property
    def _groups(self) -> tuple[Array, Array]:
        """The rows in the order of their codes, and where each code starts among them."""
        rows = np.argsort(self._codes, kind="stable")
        return rows, np.searchsorted(self._codes[rows], np.arange(len(self._distinct) + 1))

    def codes(self, ids: Array) -> Array:
        """Return a number for each id, or -1 if no row has it."""
        if ids.dtype != object and self.labels.dtype != object:
            return self._by_number.get_indexer(pd.Index(ids, copy=False))
        return self._by_text.get_indexer(pd.Index(as_text(ids), dtype=object, copy=False))

    def rows(self, codes: Array) -> tuple[Array, Array]:
        """Return all the rows of these codes, and how many each code has."""
        if self.is_unique:
            return codes, np.ones(len(codes), dtype=np.int64)
        rows, starts = self._groups
        counts = starts[codes + 1] - starts[codes]
        # Each code's run of rows is copied from its start in `rows` to its place in the result.
        starts_in_result = np.cumsum(counts) - counts
        offsets = np.repeat(starts[codes] - starts_in_result, counts)
        return rows[offsets + np.arange(len(offsets))], counts


def some(names: Iterable[object], most: int = 5) -> str:
    """Quote the first few names, and count the others."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most:,} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more
