"""Turn whatever holds p-values into floats, without needless copies, and validate them."""

import sys
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._shared.types import Array, PerFamily


def is_dask(X: Any) -> bool:
    return "dask" in sys.modules and sys.modules["dask"].is_dask_collection(X)


def is_memmap(X: Any) -> bool:
    # Arithmetic on a memmap can give an instance of the class that has no file behind it.
    if not isinstance(X, np.memmap) or X.offset is None:
        return False
    # joblib hands its workers ordinary arrays as files in a folder of this name.
    return "joblib_memmapping_folder" not in str(X.filename)


def working_dtype(*dtypes: Any) -> np.dtype:
    """Return the precision to compare in: float32 stays, as a cast would move 0.05 above 0.05."""
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in dtypes]
    single = all(isinstance(d, np.dtype) and d.kind == "f" and d.itemsize == 4 for d in plain)
    return np.dtype(np.float32 if single else np.float64)


def pvalues_in(X: Any) -> Any:
    """Return the p-values of a test's result, or of each in a list. Return others as they are.

    SciPy's results are tuples, whose statistics would pass for p-values. A table, which has a
    shape, is no result, although it may have a column named pvalue.
    """
    if hasattr(X, "pvalue") and not hasattr(X, "shape"):
        return X.pvalue
    if isinstance(X, list | tuple) and not set(map(type, X)) <= {float, int, np.float64}:
        return list(map(pvalues_in, X))
    return X


def to_floats(X: Any) -> Array:
    """Return X as float32 or float64 in its own shape, with NaN for every missing value."""
    if type(X) is np.ndarray and X.dtype == np.float64:
        return X
    X = pvalues_in(X)
    if sparse.issparse(X):
        raise ValueError(
            "X is sparse, but p-values must be dense: an absent entry would count as p = 0. "
            "To select among sparse features, use SelectSignificant."
        )
    if "xarray" in sys.modules and isinstance(X, sys.modules["xarray"].Dataset):
        raise ValueError("X is an xarray Dataset. Pass the variable that holds the p-values.")
    if isinstance(X, pd.DataFrame) and not all(dtype == np.float64 for dtype in X.dtypes):
        dtype = working_dtype(*X.dtypes)
        columns = [_cast(to_floats(column), dtype) for _, column in X.items()]
        return np.column_stack(columns)
    if hasattr(X, "get_columns") and len(set(X.dtypes)) > 1:  # Polars
        return np.column_stack([_cast(to_floats(c), np.dtype(np.float64)) for c in X.get_columns()])
    if isinstance(X, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(X), np.nan, to_floats(X.filled(0)))
    if isinstance(X, pd.Series | pd.api.extensions.ExtensionArray) and X.dtype.kind in "fiu":
        dtype = working_dtype(X.dtype)
        return X.to_numpy(dtype=dtype, na_value=np.nan)
    return _from_array(np.asarray(X))


def _from_array(values: Array) -> Array:
    kind = values.dtype.kind
    if kind == "c":
        raise ValueError("Complex data not supported: p-values are real numbers in [0, 1].")
    if kind == "b":
        raise ValueError("X holds booleans, like a mask of rejections. Pass the p-values.")
    if kind == "O" and values.ndim > 0:
        values = np.where(pd.isna(values), np.nan, np.frompyfunc(pvalues_in, 1, 1)(values))
        text = next((cell for cell in values.flat if isinstance(cell, str | bytes)), None)
        if text is None:
            return values.astype(np.float64)
        values = np.asarray(text)
    if values.dtype.kind not in "fiu":
        example = f", such as {values.ravel()[:1].tolist()[0]!r}" if values.size else ""
        raise ValueError(
            f"X must be an array of numbers, but holds something else{example}. Pass only the "
            "column of p-values; skmultitest.io.read_pvalues reads one from a file."
        )
    return _cast(values, working_dtype(values.dtype))


def _cast(values: Array, dtype: np.dtype) -> Array:
    if values.dtype.kind == "f" and values.dtype.itemsize < dtype.itemsize:
        # Widen by way of the shortest decimal, so that 0.05 stays 0.05.
        return values.astype(str).astype(dtype)
    return values.astype(dtype, copy=False)


def without_tests(X: Any) -> Array | None:
    """Return NaN in the shape of X if it is in memory, and is empty or all missing."""
    if is_dask(X) or is_memmap(X):
        return None
    values = to_floats(X)
    if values.ndim in (1, 2) and np.isnan(values.flat[:1]).all() and np.isnan(values).all():
        return values.copy()
    return None


def check_shape(shape: tuple[Any, ...], fitting: bool) -> None:
    """Refuse shapes that are neither one family nor one family a column."""
    if len(shape) not in (1, 2):
        raise ValueError(
            f"X has shape {shape}, but must be (m,) for one family or (m, k) for one family a "
            "column. If all the values form one family, pass numpy.ravel(X)."
        )
    if shape[1:] == (0,):
        raise ValueError(
            f"X is empty: 0 feature(s) (shape={shape}) while a minimum of 1 is required."
        )
    if shape[0] == 0:
        raise ValueError(f"X is empty (shape={shape}): there are no p-values to test.")
    if fitting and len(shape) == 2 and shape[0] == 1 and shape[1] > 1:
        raise ValueError(
            f"X has shape {shape}: 1 sample in each of {shape[1]} families, as rows are "
            "hypotheses. If the row is one family, pass numpy.ravel(X)."
        )


# Validation, block by block, with findings that merge

# R's Fisher test writes 1 + 2**-52.
LARGEST_P = 1 + 1e-9
_UNSIGNED = {4: np.uint32, 8: np.uint64}
_BITS_OF_ONE = {4: np.float32(1).view(np.uint32), 8: np.float64(1).view(np.uint64)}


def bits(values: Array) -> Array:
    """View floats as unsigned integers, which order non-negative floats as their values do."""
    return values.view(_UNSIGNED[values.itemsize])


class Validity(NamedTuple):
    """What validation found in a run of rows."""

    n_rows: int
    n_missing: PerFamily = 0
    overshoots: bool = False
    n_invalid: int = 0
    first_position: tuple[int, ...] = ()
    first_value: float = 0.0

    def then(self, later: "Validity") -> "Validity":
        """Return the validity of these rows followed by the later ones."""
        position, value = self.first_position, self.first_value
        if later.n_invalid and not self.n_invalid:
            row, *column = later.first_position
            position, value = (self.n_rows + row, *column), later.first_value
        return Validity(
            self.n_rows + later.n_rows,
            self.n_missing + later.n_missing,
            self.overshoots or later.overshoots,
            self.n_invalid + later.n_invalid,
            position,
            value,
        )

    def raise_if_invalid(self, name: str = "X") -> None:
        if not self.n_invalid:
            return
        position = self.first_position[0] if len(self.first_position) == 1 else self.first_position
        raise ValueError(
            f"{name} must hold p-values, but has {self.n_invalid} value(s) outside [0, 1]; the "
            f"first is {self.first_value!r}, at position {position}. If these are -log10 p, pass "
            "10 ** -X. If they are test statistics, convert them to p-values. If they are raw "
            "features, use SelectSignificant."
        )


def inspect_block(block: Array) -> tuple[Validity, Array]:
    """Return a block's validity, and the block with every value in [0, 1] or NaN."""
    # As bits, NaN, negative numbers and numbers above 1 all exceed 1, so one maximum finds them.
    if block.size == 0 or bits(block).max() <= _BITS_OF_ONE[block.itemsize]:
        return Validity(len(block)), block
    n_missing = count_true(np.isnan(block))
    lowest, highest = np.fmin.reduce(block, axis=None), np.fmax.reduce(block, axis=None)
    if not (lowest < 0 or highest > 1):
        return Validity(len(block), n_missing), block
    invalid = (block < 0) | (block > LARGEST_P)
    first = np.unravel_index(np.argmax(invalid), block.shape)
    validity = Validity(
        len(block), n_missing, True, int(invalid.sum()), tuple(map(int, first)), float(block[first])
    )
    return validity, np.clip(block, 0, 1)


def count_true(mask: Array) -> PerFamily:
    """Count down the rows."""
    if mask.ndim == 1:
        return np.int64(np.count_nonzero(mask))
    narrow = np.uint16 if len(mask) < 2**16 else np.int64  # narrow sums are several times quicker
    return mask.view(np.uint8).sum(axis=0, dtype=narrow).astype(np.int64)
