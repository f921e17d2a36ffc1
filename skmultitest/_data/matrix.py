"""X as numbers, read a block of columns at a time so that it is never copied whole.

`check_matrix` checks what the user passed, `column_blocks` cuts it into blocks, and the rest of the
file takes sums of a block without losing digits. X has n samples in its rows, and m features.
"""

import math
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, TypeAlias, overload

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skmultitest._shared.labels import is_anndata
from skmultitest._shared.types import Array, MatrixLike
from skmultitest._shared.warnings import Note, warn

Sparse: TypeAlias = sparse.sparray | sparse.spmatrix
# A checked matrix of numbers, or a block of its columns. NaN is a missing cell.
Matrix: TypeAlias = Array | Sparse

# A dense block of this many values stays in the processor's cache.
_CACHED_VALUES = 2**18
# A product with a narrower block is slow, so the blocks of a tall X are widened to this.
_FAST_WIDTH = 128
# No block is widened beyond this many values, which bounds the memory.
_MOST_VALUES = 2**21
# If X is stored row by row, runs of this many values are read at full speed.
_LONG_RUN = 2**12
# Slicing a CSR matrix reads all its indices, so it is cut into only about this many blocks.
_SPARSE_BLOCKS = 32
# A sparse block with fewer stored values is not worth a slice of its own.
_LEAST_STORED = 2**17
# What is computed from a sparse block is dense, so its width is bounded too.
_SPARSE_WIDTH = 2**14
# Near and beyond this size, float64 cannot tell neighbouring integers apart.
_LARGEST_EXACT = 2.0**52


class Derived:
    """Some columns of a matrix, changed a block at a time as they are read: ranks, or logarithms.

    `change` takes and returns a block of `column_blocks`, and treats each column by itself.
    `columns` holds the positions in the source of those to keep, which by default are all.
    """

    def __init__(
        self, source: "Features", change: Callable[[Matrix], Matrix], columns: Array | None = None
    ):
        self.source: Features = source
        self.change = change
        self.columns: Array = np.arange(source.shape[1]) if columns is None else columns
        self.shape: tuple[int, int] = (source.shape[0], len(self.columns))

    def blocks(self) -> Iterator[tuple[Array, Matrix]]:
        """Yield positions among the kept columns, and the changed values there."""
        # The position of each of the source's columns among those kept, or -1.
        places = np.full(self.source.shape[1], -1)
        places[self.columns] = np.arange(len(self.columns))
        for columns, values in column_blocks(self.source):
            kept = np.flatnonzero(places[columns] >= 0)
            if len(kept):
                part = values if len(kept) == len(columns) else values[:, kept]
                yield places[columns[kept]], self.change(part)


# What a test reads as X: a matrix that is stored, or one that is made as it is read.
Features: TypeAlias = Matrix | Derived


# Checking X


@overload
def check_matrix(X: Derived, least_samples: int = 2) -> Derived: ...
@overload
def check_matrix(X: MatrixLike, least_samples: int = 2) -> Matrix: ...
def check_matrix(X: Any, least_samples: int = 2) -> Features:
    """Return an array, or a CSR or CSC matrix, of numbers of any type. NaN is a missing cell.

    X may be whatever a user can pass. It is copied only if its type or format must change, and a
    `Derived` matrix is returned as it is. Infinities are found later, as the blocks are read.
    """
    if isinstance(X, Derived):
        return X
    if is_anndata(X):
        if X.isbacked or X.X is None:
            raise ValueError(
                "The AnnData has no matrix X in memory. Pass adata.to_memory() if it is backed by "
                "a file, or put the layer to test in adata.X."
            )
        X = X.X
    if not isinstance(X, pd.DataFrame) and hasattr(X, "dask"):
        raise ValueError(
            "X must be in memory, or a numpy.memmap, which may be larger. If it fits, pass "
            "X.compute()."
        )
    if np.ma.is_masked(X):
        X = X.astype(np.float64).filled(np.nan)
    elif isinstance(X, pd.DataFrame):
        X = _from_frame(X)
    elif isinstance(X, list | np.memmap):
        X = np.asarray(X)

    # check_array changes the warning filters for a moment, which is not safe among threads. So a
    # plain array that it would return unchanged does not go through it.
    is_plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind != "c"
    needs_no_check = is_plain and len(X) >= least_samples and X.size > 0
    if not needs_no_check:
        X = check_array(
            X,
            accept_sparse=["csr", "csc"],
            dtype=None,
            ensure_all_finite=False,
            ensure_min_samples=least_samples,
            input_name="X",
        )
    return X if _is_number_type(X.dtype) else _from_objects(X)


def _is_number_type(dtype: np.dtype) -> bool:
    return dtype.kind in "biuf"


def _from_objects(cells: Array) -> Array:
    """Convert objects or text to float64, with NaN for every kind of missing value."""
    numbers = np.full(cells.shape, np.nan)
    present = ~pd.isna(cells)
    try:
        numbers[present] = cells[present].astype(np.float64)
    except ValueError as error:
        raise ValueError(
            f"X must hold numbers: {error}. Encode or drop that column, or use scores.mixed, which "
            "takes text and categories."
        ) from error
    return numbers


def _from_frame(X: pd.DataFrame) -> Array | pd.DataFrame:
    """Return a frame's values, or the frame itself if `check_array` will convert it rightly.

    That is so for nullable columns, and for sparse ones whose unstored cells are zeros.
    """
    dtypes = set(X.dtypes.tolist())
    if not all(map(_is_number_type, dtypes)):
        return X.to_numpy(object)
    if dtypes and all(isinstance(dtype, np.dtype) for dtype in dtypes):
        return X.to_numpy(np.result_type(*dtypes))
    fills = [dtype.fill_value for dtype in dtypes if isinstance(dtype, pd.SparseDtype)]
    if not any(pd.isna(fill) or fill != 0 for fill in fills):
        return X
    values = X.to_numpy(np.float64)
    if any(map(pd.isna, fills)) and np.isnan(values).any():
        text = (
            "X is a sparse frame that is filled with NaN, so the cells that it does not store are "
            "taken as missing. pandas 3 makes such a frame of a sparse matrix. If those cells are "
            "zeros, pass the sparse matrix itself, or X.fillna(0); if they are missing, pass a "
            "dense frame."
        )
        warn(Note("sparse_frame", text))
    return values


def check_finite(values: Array) -> None:
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(
            "X contains infinity. If it is the logarithm of 0, add a small count before the "
            "logarithm, or mark the cell as missing with NaN."
        )


# Reading X in blocks


def column_blocks(X: Features, wide: bool = False) -> Iterator[tuple[Array, Matrix]]:
    """Yield the positions of some columns, shape (width,), and their values, shape (n, width).

    Each column comes once, in no fixed order. A block is an array of X's own type, or a CSR array
    of float64. Columns in the latter are finite, and at least half zeros, so their mean is not far
    from 0 for their spread. The other columns of a sparse X come as arrays.

    `wide` is for `inner_products`, which reads long runs of a row faster than short ones.
    """
    if isinstance(X, Derived):
        yield from X.blocks()
        return
    n, m = X.shape
    if isinstance(X, np.ndarray):
        is_stored_by_row = X.strides[0] > X.strides[1]
        width = _LONG_RUN if wide and is_stored_by_row else _dense_width(n)
        for start in range(0, m, width):
            stop = min(start + width, m)
            yield np.arange(start, stop), X[:, start:stop]
        return
    for columns, block in _sparse_blocks(X):
        n_stored = np.bincount(block.indices, minlength=len(columns))
        is_dense = n_stored > n / 2
        is_dense[block.indices[~np.isfinite(block.data)]] = True
        yield from dense_blocks(columns, block, is_dense)
        if not is_dense.all():
            kept = block[:, np.flatnonzero(~is_dense)] if is_dense.any() else block
            yield columns[~is_dense], kept.astype(np.float64, copy=False)


def _sparse_blocks(X: Sparse) -> Iterator[tuple[Array, Sparse]]:
    """Cut a CSR or CSC matrix into CSR blocks that store about equally many values."""
    m = X.shape[1]
    per_block = max(X.nnz // _SPARSE_BLOCKS, _LEAST_STORED)
    starts = np.searchsorted(_stored_before(X, per_block), np.arange(0, X.nnz, per_block))
    edges = np.unique([*starts, *range(0, m, _SPARSE_WIDTH), m])
    # A slice of all the columns may share the user's arrays, which `sum_duplicates` would change.
    is_one_block = len(edges) == 2
    for start, stop in pairwise(edges):
        block = sparse.csr_array(X[:, start:stop], copy=is_one_block)
        block.sum_duplicates()
        yield np.arange(start, stop), block


def _stored_before(X: Sparse, step: int) -> Array:
    """Count the values stored before each column, and in all: shape (m + 1,)."""
    if X.format == "csc":
        return X.indptr
    m = X.shape[1]
    counts = np.zeros(m + 1, dtype=np.int64)
    # bincount copies its input, so it gets only `step` indices at a time.
    for first in range(0, X.nnz, step):
        counts[1:] += np.bincount(X.indices[first : first + step], minlength=m)
    return np.cumsum(counts)


def dense_blocks(
    columns: Array, values: Matrix, chosen: Array, depth: int = 1
) -> Iterator[tuple[Array, Array]]:
    """Yield the chosen columns of a block as arrays, narrow enough to hold `depth` copies.

    `columns` and `values` are a block of `column_blocks`, and `chosen` is a mask of its columns.
    """
    places = np.flatnonzero(chosen)
    width = _dense_width(values.shape[0] * depth)
    for start in range(0, len(places), width):
        some = places[start : start + width]
        yield columns[some], as_dense(values[:, some])


def _dense_width(height: int) -> int:
    fits_the_cache = _CACHED_VALUES // height
    multiplies_fast = min(_FAST_WIDTH, _MOST_VALUES // height)
    return max(fits_the_cache, multiplies_fast, 1)


def as_dense(values: Matrix) -> Array:
    return values if isinstance(values, np.ndarray) else values.toarray()


def take_columns(X: Features, columns: Array, rows: Array | slice = slice(None)) -> Matrix:
    """Return a copy of some columns, and perhaps of only some rows. It is sparse if X is."""
    if not isinstance(X, Derived):
        return X[:, columns][rows]
    chosen = Derived(take_columns(X.source, X.columns[columns]), X.change)
    is_sparse = sparse.issparse(chosen.source)
    convert = sparse.csc_array if is_sparse else np.asarray
    parts = ((at, convert(block[rows])) for at, block in chosen.blocks())
    places, blocks = zip(*parts, strict=True)
    if not is_sparse:
        return np.hstack(blocks)
    # Each of these steps makes a copy, so the last copy is freed before the next is made.
    joined = sparse.hstack(blocks, format="csc")
    del blocks, chosen
    joined = joined[:, np.argsort(np.concatenate(places))]
    return joined.tocsr()


def some_columns(m: int, most: int) -> Array:
    """Choose at most so many of m positions at random, the same ones each time, and sort them."""
    return np.flatnonzero(np.random.default_rng(0).permutation(m) < most)


# Sums of a block


def near_zero(values: Matrix, shifts: bool = True) -> Matrix:
    """Return a block as float64, with each dense column less one of its own values.

    Sums of squares about the mean then lose no digits to an offset, and a constant becomes 0. A
    test of the mean itself must not move the values, and passes `shifts=False`.
    """
    if isinstance(values, np.ndarray):
        return _subtract(values, origin_of(values, shifts))
    return values


def origin_of(values: Array, shifts: bool) -> Array:
    """Return what `near_zero` subtracts from each column of a dense block: shape (width,)."""
    if not shifts:
        return np.zeros(values.shape[1], values.dtype)
    if np.isnan(values[0]).any():
        return np.fmin.reduce(values, axis=0)
    return values[0]


def _subtract(values: Array, origin: Array) -> Array:
    """Return values - origin as float64. That is `values` itself if nothing would change."""
    is_integer = values.dtype.kind in "iu"
    if is_integer and np.abs(origin.astype(np.float64)).max() > _LARGEST_EXACT:
        # The upper and the lower 32 bits each subtract exactly in float64.
        upper = (values >> 32) - (origin >> 32).astype(np.float64)
        lower = (values & 0xFFFFFFFF) - (origin & 0xFFFFFFFF).astype(np.float64)
        return upper * 2.0**32 + lower
    if values.dtype == np.float64 and not origin.any():
        return values
    with np.errstate(invalid="ignore"):
        return np.subtract(values, origin, dtype=np.float64)


def inner_products(values: Matrix, basis: Array, shifts: bool = True) -> tuple[Array, Array]:
    """Multiply each column of `near_zero(values)` with itself, and with a basis of shape (n, k).

    Return the sums of squares, shape (width,), and the coordinates, shape (k, width).
    """
    if not isinstance(values, np.ndarray):
        return sum_of_squares(values), basis.T @ values
    n, width = values.shape
    origin = origin_of(values, shifts)
    squares = np.zeros(width)
    coordinates = np.zeros((basis.shape[1], width))
    # Only as many rows are shifted at a time as stay in the cache.
    height = max(_CACHED_VALUES // width, 1)
    for start in range(0, n, height):
        rows = _subtract(values[start : start + height], origin)
        squares += sum_of_squares(rows)
        coordinates += basis[start : start + height].T @ rows
    return squares, coordinates


def sum_of_squares(values: Matrix) -> Array:
    """Return that of each column of an array or a CSR block: shape (width,)."""
    if isinstance(values, np.ndarray):
        return np.einsum("ij,ij->j", values, values)
    return np.bincount(values.indices, values.data**2, values.shape[1]).astype(np.float64)


def products(rows: Array, values: Matrix) -> Array:
    """Return rows @ values for shapes (..., n) and (n, width), as a single matrix product."""
    *leading, n = rows.shape
    flat = rows.reshape(math.prod(leading), n) @ values
    return np.ascontiguousarray(flat).reshape(*leading, values.shape[1])


def split_missing(values: Array, shifts: bool = True) -> tuple[Array, Array]:
    """Return a dense block near zero with 0 in its missing cells, and the mask of the others."""
    check_finite(values)
    shifted = near_zero(values, shifts)
    missing = np.isnan(shifted)
    shifted = np.where(missing, 0, shifted)
    if np.isinf(sum_of_squares(shifted)).any():
        raise ValueError("X has values too large to square. Divide it by a constant.")
    return shifted, ~missing


# Facts about every column


def column_means(X: Features) -> Array:
    """Return the mean of each column's values, or NaN if it has none: shape (m,)."""
    n, m = X.shape
    means = np.empty(m)
    for columns, values in column_blocks(X):
        if isinstance(values, np.ndarray):
            n_present = np.count_nonzero(~np.isnan(values), axis=0)
            sums = np.nansum(values, axis=0, dtype=np.float64)
            means[columns] = sums / np.where(n_present > 0, n_present, np.nan)
        else:
            means[columns] = values.sum(axis=0) / n
    return means


def constant_and_incomplete(X: Features) -> tuple[Array, Array]:
    """Return the masks of the columns whose values do not vary, and of those with missing cells."""
    constant = np.ones(X.shape[1], dtype=bool)
    incomplete = np.zeros(X.shape[1], dtype=bool)
    for columns, values in column_blocks(X):
        if isinstance(values, np.ndarray):
            check_finite(values)
            constant[columns] = ~takes_two_values(values)
            incomplete[columns] = np.isnan(values).any(axis=0)
        else:
            # A sparse block's columns all hold zeros, so any other value makes one vary.
            constant[columns[values.indices[values.data != 0]]] = False
    return constant, incomplete


def takes_two_values(values: Array) -> Array:
    """Mark the columns of a dense block that have at least two different values, NaN aside."""
    return np.fmin.reduce(values) < np.fmax.reduce(values)
