"""The ids of a family's rows, which match as text."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array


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


def _text(value: Any) -> str | None:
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
        offsets = np.repeat(starts[codes] - (np.cumsum(counts) - counts), counts)
        return rows[offsets + np.arange(len(offsets))], counts
