"""X as numbers, read a block of columns at a time so that it is never copied whole."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.utils import check_array

from skmultitest._shared.labels import is_anndata
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn

# A dense block stays in the cache, unless that leaves it too narrow for a fast product.
_CACHED_VALUES, _MOST_VALUES, _FAST_WIDTH = 2**18, 2**21, 128
_LONG_RUN = 2**12
# Slicing a CSR matrix reads all its indices, so sparse blocks are few.
_SPARSE_BLOCKS, _LEAST_STORED, _SPARSE_WIDTH = 32, 2**17, 2**14


class Derived:
    """Some columns of a matrix, changed a block at a time as they are read: ranks, or logarithms.

    `change` takes and returns a block of `column_blocks`, and treats each column by itself.
    """

    def __init__(self, source: Any, change: Callable[[Any], Any], columns: Array | None = None):
        self.source, self.change = source, change
        self.columns = np.arange(source.shape[1]) if columns is None else columns
        self.shape = source.shape[0], len(self.columns)

    def blocks(self) -> Iterator[tuple[Array, Any]]:
        places = np.full(self.source.shape[1], -1)
        places[self.columns] = np.arange(len(self.columns))
        for columns, values in column_blocks(self.source):
            if len(at := np.flatnonzero(places[columns] >= 0)):
                part = values if len(at) == len(columns) else values[:, at]
                yield places[columns[at]], self.change(part)


def take_columns(X: Any, columns: Array, rows: Array | slice = slice(None)) -> Any:
    """Return a copy of some columns, as an array or a sparse matrix."""
    if not isinstance(X, Derived):
        return X[:, columns][rows]
    chosen = Derived(take_columns(X.source, X.columns[columns]), X.change)
    is_sparse = sparse.issparse(chosen.source)
    form = sparse.csc_array if is_sparse else np.asarray
    places, blocks = zip(*((at, form(block[rows])) for at, block in chosen.blocks()), strict=True)
    if not is_sparse:
        return np.hstack(blocks)
    # Each step copies, so the last copy goes before the next is made.
    joined = sparse.hstack(blocks, format="csc")
    del blocks, chosen
    joined = joined[:, np.argsort(np.concatenate(places))]
    return joined.tocsr()


def check_matrix(X: Any, least_samples: int = 2) -> Any:
    """Return an array, or a CSR or CSC matrix, of numbers of any type. NaN is a missing cell."""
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
    # check_array changes the warning filters for a moment, which is not safe among threads.
    is_plain = type(X) is np.ndarray and X.ndim == 2 and X.dtype.kind != "c"
    if not (is_plain and len(X) >= least_samples and X.size):
        X = check_array(
            X,
            accept_sparse=["csr", "csc"],
            dtype=None,
            ensure_all_finite=False,
            ensure_min_samples=least_samples,
            input_name="X",
        )
    if _is_number_type(X.dtype):
        return X
    numbers, present = np.full(X.shape, np.nan), ~pd.isna(X)
    try:
        numbers[present] = X[present].astype(np.float64)
    except ValueError as error:
        raise ValueError(
            f"X must hold numbers: {error}. Encode or drop that column, or use scores.mixed, which "
            "takes text and categories."
        ) from error
    return numbers


def _is_number_type(dtype: Any) -> bool:
    return dtype.kind in "biuf"


def _from_frame(X: pd.DataFrame) -> Any:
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


def column_blocks(X: Any, wide: bool = False) -> Iterator[tuple[Array, Any]]:
    """Yield the positions of some columns, and their values, until each has come once.

    A block is an array of X's own type, or a CSR array of float64. Columns in the latter are
    finite, and at least half zeros, so their mean is not far from 0 for their spread.
    `wide` is for `inner_products`, which reads long runs of a row faster than short ones.
    """
    if isinstance(X, Derived):
        yield from X.blocks()
        return
    n, m = X.shape
    if not sparse.issparse(X):
        width = _LONG_RUN if wide and X.strides[0] > X.strides[1] else _dense_width(n)
        for start in range(0, m, width):
            yield np.arange(start, min(start + width, m)), X[:, start : start + width]
        return
    for columns, block in _sparse_blocks(X):
        as_dense = np.bincount(block.indices, minlength=len(columns)) > n / 2
        as_dense[block.indices[~np.isfinite(block.data)]] = True
        yield from dense_blocks(columns, block, as_dense)
        if not as_dense.all():
            kept = block[:, np.flatnonzero(~as_dense)] if as_dense.any() else block
            yield columns[~as_dense], kept.astype(np.float64, copy=False)


def _sparse_blocks(X: Any) -> Iterator[tuple[Array, Any]]:
    m, step = X.shape[1], max(X.nnz // _SPARSE_BLOCKS, _LEAST_STORED)
    if X.format == "csc":
        before = X.indptr
    else:
        before = np.zeros(m + 1, dtype=np.int64)
        for first in range(0, X.nnz, step):
            before[1:] += np.bincount(X.indices[first : first + step], minlength=m)
        before = np.cumsum(before)
    starts = np.searchsorted(before, np.arange(0, X.nnz, step))
    edges = np.unique([*starts, *range(0, m, _SPARSE_WIDTH), m])
    for start, stop in zip(edges[:-1], edges[1:], strict=True):  # noqa: RUF007
        block = sparse.csr_array(X[:, start:stop], copy=len(edges) == 2)
        block.sum_duplicates()
        yield np.arange(start, stop), block


def dense_blocks(
    columns: Array, values: Any, chosen: Array, depth: int = 1
) -> Iterator[tuple[Array, Array]]:
    """Yield the chosen columns of a block as arrays, narrow enough to hold `depth` copies."""
    places, width = np.flatnonzero(chosen), _dense_width(values.shape[0] * depth)
    for start in range(0, len(places), width):
        part = values[:, places[start : start + width]]
        yield (
            columns[places[start : start + width]],
            (part.toarray() if sparse.issparse(part) else part),
        )


def _dense_width(height: int) -> int:
    return max(_CACHED_VALUES // height, min(_FAST_WIDTH, _MOST_VALUES // height), 1)


def near_zero(values: Any, shifts: bool = True) -> Any:
    """Return a block as float64, with each dense column less one of its own values.

    Sums of squares about the mean then lose no digits to an offset, and a constant becomes 0. A
    test of the mean itself allows no shifts.
    """
    return values if sparse.issparse(values) else _less(values, origin_of(values, shifts))


def inner_products(values: Any, basis: Array, shifts: bool = True) -> tuple[Array, Array]:
    """Return the products of each column of `near_zero(values)` with itself, and with a basis."""
    if sparse.issparse(values):
        return sum_of_squares(values), basis.T @ values
    n, width = values.shape
    origin, height = origin_of(values, shifts), max(_CACHED_VALUES // width, 1)
    squares, coordinates = np.zeros(width), np.zeros((basis.shape[1], width))
    for start in range(0, n, height):
        rows = _less(values[start : start + height], origin)
        squares += sum_of_squares(rows)
        coordinates += basis[start : start + height].T @ rows
    return squares, coordinates


def origin_of(values: Array, shifts: bool) -> Array:
    if not shifts:
        return np.zeros(values.shape[1], values.dtype)
    return np.fmin.reduce(values, axis=0) if np.isnan(values[0]).any() else values[0]


def _less(values: Array, origin: Array) -> Array:
    if values.dtype.kind in "iu" and np.abs(origin.astype(np.float64)).max() > 2.0**52:
        # Large integers differ by less than float64 resolves. Their halves subtract exactly.
        return ((values >> 32) - (origin >> 32).astype(np.float64)) * 2.0**32 + (
            (values & 0xFFFFFFFF) - (origin & 0xFFFFFFFF).astype(np.float64)
        )
    if values.dtype == np.float64 and not origin.any():
        return values
    with np.errstate(invalid="ignore"):
        return np.subtract(values, origin, dtype=np.float64)


def sum_of_squares(values: Any) -> Array:
    if sparse.issparse(values):
        return np.bincount(values.indices, values.data**2, values.shape[1]).astype(np.float64)
    return np.einsum("ij,ij->j", values, values)


def check_finite(values: Array) -> None:
    if values.dtype.kind == "f" and np.isinf(values).any():
        raise ValueError(
            "X contains infinity. If it is the logarithm of 0, add a small count before the "
            "logarithm, or mark the cell as missing with NaN."
        )


def split_missing(values: Array, shifts: bool = True) -> tuple[Array, Array]:
    """Return a dense block near zero with 0 in its missing cells, and the mask of the others."""
    check_finite(values)
    shifted = near_zero(values, shifts)
    missing = np.isnan(shifted)
    shifted = np.where(missing, 0, shifted)
    if np.isinf(sum_of_squares(shifted)).any():
        raise ValueError("X has values too large to square. Divide it by a constant.")
    return shifted, ~missing


def column_means(X: Any) -> Array:
    """Return the mean of each column's values, or NaN if it has none."""
    means = np.empty(X.shape[1])
    for columns, values in column_blocks(X):
        if sparse.issparse(values):
            means[columns] = values.sum(axis=0) / X.shape[0]
        else:
            n_present = np.count_nonzero(~np.isnan(values), axis=0)
            sums = np.nansum(values, axis=0, dtype=np.float64)
            means[columns] = sums / np.where(n_present > 0, n_present, np.nan)
    return means


def constant_and_incomplete(X: Any) -> tuple[Array, Array]:
    """Return the masks of the columns whose values do not vary, and of those with missing cells."""
    constant, incomplete = np.ones(X.shape[1], dtype=bool), np.zeros(X.shape[1], dtype=bool)
    for columns, values in column_blocks(X):
        if sparse.issparse(values):
            constant[columns[values.indices[values.data != 0]]] = False
        else:
            check_finite(values)
            constant[columns] = ~(np.fmin.reduce(values) < np.fmax.reduce(values))
            incomplete[columns] = np.isnan(values).any(axis=0)
    return constant, incomplete


def some_columns(m: int, most: int) -> Array:
    """Return a fixed random choice of the positions, in their order."""
    return np.flatnonzero(np.random.default_rng(0).permutation(m) < most)


def products(rows: Array, values: Any) -> Array:
    """Return rows @ values, for rows with any leading axes, as one matrix product."""
    flat = np.ascontiguousarray(rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1]) @ values)
    return flat.reshape(*rows.shape[:-1], values.shape[1])
