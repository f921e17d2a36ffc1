"""Classes or numbers: what a column holds, and when that is only a guess.

The type decides where it can. Text, booleans and categoricals are classes, and fractions are
numbers. Whole numbers may be either, so the caller says which it takes them for.
"""

from typing import Any, Literal

import numpy as np
import pandas as pd

_NUMBER_TYPES = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
# Up to the first, any whole numbers may label classes. Up to the second, only those from 0 or 1.
_FEW_CLASSES, _MANY_CLASSES = 10, 20
_GOOD_SIZE = 5
# Subjects recur evenly: at least this share of them have the same number of rows.
_EVEN_SHARE = 0.6
_FEW_SUBJECTS = 6


def as_column(values: Any) -> pd.Series:
    """Return one column by position, with its categories, and with what is missing marked.

    NumPy would turn a NaN among text into the text "nan", and drop a mask.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return pd.Series(pd.Categorical(values))
    if hasattr(values, "to_physical"):
        return _from_polars(values)
    if isinstance(values, pd.Series | pd.Index):
        return pd.Series(values.array).infer_objects()
    if np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data.astype(object))
    cells = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    return pd.Series(cells.ravel()).infer_objects()


def _from_polars(values: Any) -> pd.Series:
    if values.dtype.is_numeric() or values.dtype.is_temporal():
        return pd.Series(values.to_numpy()).infer_objects()
    cells = pd.Series(values.to_list())
    return cells.astype(pd.CategoricalDtype(getattr(values.dtype, "categories", None)))


def holds_numbers(values: Any) -> bool:
    """Whether the type is one of numbers. Booleans and categoricals are not."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    if values.dtype.kind != "O":
        return bool(values.dtype.kind in "fiuc")
    return pd.api.types.infer_dtype(np.ravel(values)) in _NUMBER_TYPES


def are_classes(column: pd.Series, whole: Literal["classes", "numbers", "if recurring"]) -> bool:
    """Decide what a column holds. `whole` is what whole numbers are taken for."""
    if not holds_numbers(column):
        return True
    if whole == "numbers":
        return False
    distinct = _distinct(column)[0]
    if whole == "if recurring" and len(distinct) > max(len(column) / 2, 2):
        return False
    return _are_whole(distinct)


def look_measured(column: pd.Series) -> bool:
    """Whether labels that are numbers, or text of numbers, look like ages more than classes."""
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind == "b":
        return False
    if not holds_numbers(column):
        if pd.to_numeric(pd.Series(column.unique()), errors="coerce").isna().any():
            return False
        if look_like_subjects(column := pd.to_numeric(column)):
            return False
    distinct, sizes = _distinct(column)
    if len(distinct) > max(len(column) / 2, 2) or len(distinct) > _MANY_CLASSES:
        return True
    are_codes = _are_whole(distinct) and distinct[0] in (0, 1) and np.median(sizes) >= _GOOD_SIZE
    return len(distinct) > _FEW_CLASSES and not are_codes


def look_like_subjects(column: pd.Series) -> bool:
    """Whether numbers look like those of patients: many, whole, and each about as often."""
    distinct, sizes = _distinct(column)
    usual = int(np.bincount(sizes).argmax())
    if usual < 2 or len(distinct) < min(usual + 1, _FEW_SUBJECTS) or not _are_whole(distinct):
        return False
    is_a_run = distinct[-1] - distinct[0] < 1.25 * len(distinct)
    return bool(np.mean(sizes == usual) >= (_EVEN_SHARE if is_a_run else 1))


def _distinct(column: pd.Series) -> tuple[Any, Any]:
    return np.unique(column.dropna().to_numpy(np.float64), return_counts=True)


def _are_whole(numbers: Any) -> bool:
    return bool((numbers == np.floor(numbers)).all())
