"""Apply a function to each p-value, and leave the result where the p-values live."""

import mmap
import tempfile
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._family import Family
from skmultitest._family.convert import is_dask, is_memmap, is_xarray, to_floats
from skmultitest._family.questions import row_blocks
from skmultitest._family.validation import inspect_block
from skmultitest._shared.types import Array, Elementwise


def map_pvalues(function: Elementwise, X: Any, family: Family) -> Any:
    """Return function(X), where the function keeps the precision and takes blocks of whole rows.

    The result is lazy for Dask, and in a temporary file for a memmap.
    """
    on_chunk = partial(_map_chunk, function, family.dtype)
    if is_dask(X):
        return _lazily(on_chunk, X.data if is_xarray(X) else X, family)
    if is_memmap(X):
        family.validate()
        return _in_temporary_file(on_chunk, X, family.dtype)
    values = family.in_memory("map_pvalues").values
    return np.concatenate([function(values[rows]) for rows in row_blocks(values.shape)])


def _map_chunk(function: Elementwise, dtype: np.dtype, chunk: Any) -> Any:
    validity, values = inspect_block(to_floats(chunk).astype(dtype, copy=False))
    validity.raise_if_invalid("A chunk of X")
    if isinstance(chunk, pd.Series):
        return pd.Series(function(values), chunk.index, name=chunk.name)
    if isinstance(chunk, pd.DataFrame):
        return pd.DataFrame(function(values), chunk.index, chunk.columns)
    return function(values)


def _lazily(on_chunk: Elementwise, X: Any, family: Family) -> Any:
    if hasattr(X, "chunks"):
        whole_rows = X.rechunk({1: -1}) if family.batch else X
        return whole_rows.map_blocks(on_chunk, meta=np.empty((0,) * X.ndim, family.dtype))
    layout = dict.fromkeys(X.columns, family.dtype) if family.batch else (X.name, family.dtype)
    return X.map_partitions(on_chunk, meta=layout)


def _in_temporary_file(on_chunk: Elementwise, X: Array, dtype: np.dtype) -> Array:
    with tempfile.TemporaryFile() as file:
        file.writelines(on_chunk(np.asarray(X[rows])).tobytes() for rows in row_blocks(X.shape))
        file.flush()
        return np.frombuffer(mmap.mmap(file.fileno(), 0), dtype=dtype).reshape(X.shape)
