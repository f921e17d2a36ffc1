"""Some rows and columns of a matrix that stays where it is: in memory, in a file, or on Dask.

The matrix is read in tiles, which are runs of whole rows unless it is stored by column. A tile of a
Dask array is one of its chunks, and is worked on wherever the user's scheduler puts it.
"""

import math
import operator
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise, starmap
from typing import TYPE_CHECKING, NamedTuple, Self, TypeAlias, TypeGuard, TypeVar

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._data.matrix import Matrix, check_matrix
from skmultitest._shared.types import Array, MatrixLike

if TYPE_CHECKING:
    import dask.array
    import h5py
    from anndata.abc import CSCDataset, CSRDataset

Store: TypeAlias = "Matrix | h5py.Dataset | CSRDataset | CSCDataset | dask.array.Array"
_Part = TypeVar("_Part")

# A matrix in memory is cut into this many tiles, so that no copy of it is made whole.
_TILES_IN_MEMORY = 16
# A tile of a file has about this many values. Each read has a fixed cost, so fewer would be slow.
_VALUES_READ = 2**23
# On Dask, one task merges this many results.
_MERGED_AT_ONCE = 4


def is_dask_array(X: object) -> TypeGuard["dask.array.Array"]:
    return "dask.array" in sys.modules and isinstance(X, sys.modules["dask.array"].Array)


class _Run(NamedTuple):
    """The chosen rows that one tile holds."""

    # The tile's place among the tiles, from the top, and the rows that it spans.
    number: int
    span: slice
    # The chosen rows' positions in the tile, and among all the chosen rows.
    in_tile: Array
    places: Array


@dataclass(frozen=True)
class Stored:
    """`rows` and `columns` are positions in the store. Nothing is read until it is asked for."""

    store: Store
    rows: Array
    columns: Array
    # Each read of a file is made within this, which may put the errors into words.
    reading: Callable[[], AbstractContextManager[None]] = nullcontext

    @classmethod
    def whole(cls, store: Store) -> Self:
        if len(store.shape) != 2:
            raise ValueError(f"X must have a row for each sample; its shape is {store.shape}.")
        if any(map(math.isnan, store.shape)):
            raise ValueError("The Dask array's shape is unknown. Pass X.compute_chunk_sizes().")
        n_rows, n_columns = store.shape
        return cls(store, np.arange(n_rows), np.arange(n_columns))

    @classmethod
    def in_memory(cls, X: MatrixLike) -> Self:
        return cls.whole(check_matrix(X))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.rows), len(self.columns)

    @property
    def is_in_memory(self) -> bool:
        return isinstance(self.store, np.ndarray) or sparse.issparse(self.store)

    @property
    def _is_by_column(self) -> bool:
        return getattr(self.store, "format", None) == "csc"

    def take(self, rows: Array | slice = slice(None), columns: Array | slice = slice(None)) -> Self:
        """Choose among the rows and the columns, by position or by mask."""
        return replace(self, rows=self.rows[rows], columns=self.columns[columns])

    def load(self) -> Matrix:
        """Return the values. A matrix in memory is copied only if a part of it was chosen."""
        if self.is_in_memory:
            return self._chosen_columns(_rows_of(self.store, self.rows))
        stripes = []
        for tiles in self._results(_listed, pd.Series(np.arange(len(self.rows)))):
            values = _joined([values for values, _ in tiles], axis=0)
            places = np.concatenate([places for _, places in tiles])
            tiles.clear()
            stripes.append(_rows_of(values, np.argsort(places)))
        return self._chosen_columns(_joined(stripes, axis=1))

    def summed(
        self, function: Callable[[Matrix, pd.Series], Matrix], by_row: pd.Series, densifies: bool
    ) -> Matrix:
        """Add up what the function makes of each tile's chosen rows, and their part of `by_row`.

        It must treat each column by itself, and always return as many rows. `densifies` says that
        it makes the values dense, so that a sparse tile must be smaller.
        """
        return self._chosen_columns(_joined(self._results(function, by_row, densifies), axis=1))

    def _chosen_columns(self, values: Matrix) -> Matrix:
        return values if _is_all(self.columns, values.shape[1]) else values[:, self.columns]

    def _results(
        self,
        function: Callable[[Matrix, pd.Series], _Part],
        by_row: pd.Series,
        densifies: bool = False,
    ) -> list[_Part]:
        """Return the sum of the tiles' results, from top to bottom, for each stripe of columns."""
        if is_dask_array(self.store):
            return self._results_on_dask(self.store, function, by_row)
        row_edges, column_edges = self._edges(densifies)
        runs = list(self._runs(row_edges))
        return [
            _total(function(self._read(run, stripe), by_row.iloc[run.places]) for run in runs)
            for stripe in starmap(slice, pairwise(column_edges))
        ]

    def _edges(self, densifies: bool) -> tuple[Array, Array]:
        """Return where the tiles start and end, along the rows and along the columns."""
        n_rows, n_columns = self.store.shape
        # A sparse matrix in a file is a group of arrays.
        group = getattr(self.store, "group", None)
        if self.is_in_memory:
            n_tiles = _TILES_IN_MEMORY
        elif group is None or densifies:
            n_tiles = n_rows * n_columns // _VALUES_READ + 1
        else:
            n_tiles = group["data"].size // _VALUES_READ + 1
        down, across = (1, n_tiles) if self._is_by_column else (n_tiles, 1)
        return _even_edges(n_rows, down), _even_edges(n_columns, across)

    def _runs(self, edges: Array) -> Iterator[_Run]:
        """Pass over the tiles that hold no chosen row."""
        order = np.argsort(self.rows, kind="stable")
        bounds = np.searchsorted(self.rows[order], edges)
        for number, (first, last) in enumerate(pairwise(bounds)):
            if first < last:
                places, top = order[first:last], edges[number]
                yield _Run(number, slice(top, edges[number + 1]), self.rows[places] - top, places)

    def _read(self, run: _Run, stripe: slice) -> Matrix:
        if self._is_by_column:
            key, in_tile = (slice(None), stripe), run.in_tile
        else:
            top = run.span.start + run.in_tile[0]
            bottom = run.span.start + run.in_tile[-1] + 1
            key, in_tile = (slice(top, bottom), slice(None)), run.in_tile - run.in_tile[0]
        with self.reading():
            tile = self.store[key]
            if not (isinstance(tile, np.ndarray) or self.is_in_memory):
                # SciPy trusts the indices, so those of a damaged file would crash it.
                tile.check_format()
        return _checked_rows(tile, in_tile)

    def _results_on_dask(
        self,
        array: "dask.array.Array",
        function: Callable[[Matrix, pd.Series], _Part],
        by_row: pd.Series,
    ) -> list[_Part]:
        from dask.base import compute
        from dask.delayed import delayed

        def result_of(tile: Matrix, in_tile: Array, own: pd.Series) -> _Part:
            return function(_checked_rows(tile, in_tile), own)

        runs = list(self._runs(np.cumsum([0, *array.chunks[0]])))
        task, stripes = delayed(result_of), []
        for chunks in array.to_delayed().T:
            parts = [task(chunks[run.number], run.in_tile, by_row.iloc[run.places]) for run in runs]
            while len(parts) > 1:
                starts = range(0, len(parts), _MERGED_AT_ONCE)
                parts = [delayed(_total)(parts[at : at + _MERGED_AT_ONCE]) for at in starts]
            stripes += parts
        return list(compute(*stripes))


def _total(parts: Iterable[_Part]) -> _Part:
    return reduce(operator.add, parts)


def _listed(values: Matrix, places: pd.Series) -> list[tuple[Matrix, pd.Series]]:
    """Lists add up to a list of all the tiles."""
    return [(values, places)]


def _even_edges(size: int, n_parts: int) -> Array:
    return np.unique(np.linspace(0, size, n_parts + 1).astype(np.int64))


def _is_all(positions: Array, size: int) -> bool:
    return np.array_equal(positions, np.arange(size))


def _rows_of(values: Matrix, rows: Array) -> Matrix:
    return values if _is_all(rows, values.shape[0]) else values[rows]


def _checked_rows(tile: Matrix, rows: Array) -> Matrix:
    """Return some rows of a tile, as an array of numbers or a CSR array."""
    if sparse.issparse(tile):
        return _rows_of(sparse.csr_array(tile), rows)
    return _rows_of(check_matrix(tile, least_samples=1), rows)


def _joined(parts: list[Matrix], axis: int) -> Matrix:
    if len(parts) == 1:
        return parts[0]
    if not any(map(sparse.issparse, parts)):
        return np.concatenate(parts, axis)
    stack = sparse.hstack if axis else sparse.vstack
    return stack(list(map(sparse.csr_array, parts)), format="csr")
