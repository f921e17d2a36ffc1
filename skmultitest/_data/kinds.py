"""Classes or numbers: what a column holds, and what each tool takes it for.

The type decides where it can: text, booleans and categoricals are classes. Numbers may be amounts
or labels, and the tools have promised different answers for them. A `Column` finds the facts once,
and each tool's answer is a named policy in `_NUMBERS_ARE_CLASSES`.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array

Policy: TypeAlias = Literal[
    "f_linear",
    "t_contrast",
    "mixed",
    "rms_correlation",
    "log_cpm",
    "covariate",
    "study_y",
    "study_covariate",
]

# What pandas calls a column of objects that are all numbers.
_NUMBER_TYPES = ("floating", "integer", "mixed-integer-float", "decimal", "empty")
# Any numbers that recur may label this many classes.
_FEW_CLASSES = 10
# Up to this many, only codes may: whole numbers from 0 or 1, for classes of a good size.
_MANY_CLASSES = 20
_GOOD_SIZE = 5
# Subjects outnumber the rows of each, or else there are at least this many.
_FEW_SUBJECTS = 6
# Numbers form a run, such as 101 to 130, if their range is less than this times their count.
_RUN_LENGTH = 1.25
# In a run of subjects, at least this share have the same number of rows. Otherwise all must.
_EVEN_SHARE = 0.6
# Up to this size, a whole float is exactly an integer.
_LARGEST_WHOLE = 2**53
# Few measurements above this are whole numbers that all recur, as those of plates and dates do.
_LEAST_SERIAL = 100


class Column:
    """A value for each sample, with the facts that decide its kind. Each is found at most once.

    `values` is a Series, as `as_column` gives it. The `name` is for messages, and decides nothing.
    """

    def __init__(self, values: pd.Series, name: str = ""):
        self.values = values
        self.name = name
        self.holds_numbers = holds_numbers(values)
        self.is_categorical = isinstance(values.dtype, pd.CategoricalDtype)
        self.is_float: bool = values.dtype.kind == "f"
        self.is_integer: bool = values.dtype.kind in "iu"
        self.is_time: bool = values.dtype.kind in "mM"

    def has_classes(self, policy: Policy) -> bool:
        """Whether the named tool takes the values for classes, and not for amounts."""
        return not self.holds_numbers or _NUMBERS_ARE_CLASSES[policy](self)

    def as_classes(self) -> pd.Series:
        """Return a categorical of the classes that occur: in the categories' order, else sorted."""
        values = self.values
        if self.is_float and self.is_whole and values.abs().max() < _LARGEST_WHOLE:
            values = values.astype(np.int64)  # so that a class is named 1, and not 1.0
        return values.astype("category").cat.remove_unused_categories()

    @cached_property
    def n_distinct(self) -> int:
        return int(self.values.nunique())

    @property
    def recurs(self) -> bool:
        """Whether there are just two distinct numbers, or two rows for each on average."""
        numbers, _ = self._tally
        return len(numbers) <= max(len(self.values) / 2, 2)

    @cached_property
    def _tally(self) -> tuple[Array, Array]:
        """The distinct numbers, rising, and how many rows have each."""
        return np.unique(self.values.dropna().to_numpy(np.float64), return_counts=True)

    @cached_property
    def is_whole(self) -> bool:
        """Whether a column of numbers has no fractions."""
        numbers, _ = self._tally
        return bool((numbers == np.floor(numbers)).all())

    @property
    def is_numbered(self) -> bool:
        """Whether numbers count groups from 0 or 1, and at least half the rows are not alone."""
        numbers, sizes = self._tally
        counts_up = self.is_whole and numbers[0] in (0, 1) and numbers[-1] <= len(numbers)
        return bool(counts_up and 2 * sizes[sizes > 1].sum() >= sizes.sum())

    @property
    def looks_like_serials(self) -> bool:
        """Whether numbers are large and whole, all recur, and are not rounded to a common step."""
        numbers, sizes = self._tally
        is_large = numbers[0] > _LEAST_SERIAL and numbers[-1] < _LARGEST_WHOLE
        if not (self.is_whole and is_large) or sizes.min() < 2:
            return False
        return bool(np.gcd.reduce(numbers.astype(np.int64)) == 1)

    @cached_property
    def looks_like_subjects(self) -> bool:
        """Whether numbers look like those of patients: many, whole, and each about as often."""
        numbers, sizes = self._tally
        usual_size = int(np.bincount(sizes).argmax())
        are_many = len(numbers) >= min(usual_size + 1, _FEW_SUBJECTS)
        if usual_size < 2 or not are_many or not self.is_whole:
            return False
        is_a_run = numbers[-1] - numbers[0] < _RUN_LENGTH * len(numbers)
        least_share = _EVEN_SHARE if is_a_run else 1
        return bool(np.mean(sizes == usual_size) >= least_share)

    @cached_property
    def looks_measured(self) -> bool:
        """Whether numbers, or numbers written as text, look like ages more than like classes."""
        if self.is_categorical or self.values.dtype.kind == "b":
            return False
        if self.holds_numbers:
            return self._has_too_many_for_classes()
        if pd.to_numeric(pd.Series(self.values.unique()), errors="coerce").isna().any():
            return False
        parsed = Column(pd.to_numeric(self.values))
        return not parsed.looks_like_subjects and parsed._has_too_many_for_classes()

    def _has_too_many_for_classes(self) -> bool:
        numbers, sizes = self._tally
        if not self.recurs or len(numbers) > _MANY_CLASSES:
            return True
        if len(numbers) <= _FEW_CLASSES:
            return False
        are_codes = self.is_whole and numbers[0] in (0, 1) and np.median(sizes) >= _GOOD_SIZE
        return not are_codes


# The policies. Each says whether a column of numbers is taken for classes.


def _if_whole(column: Column) -> bool:
    """As in scikit-learn."""
    return column.is_whole


def _if_whole_and_recurring(column: Column) -> bool:
    """For a tool without `y_type`, where mostly distinct whole numbers had better be amounts."""
    return column.is_whole and column.recurs


def _if_whole_and_few(column: Column) -> bool:
    return column.is_whole and not column.looks_measured


def _if_two_whole_or_few_integers(column: Column) -> bool:
    """A few integers may be classes or doses. As classes, they get the error that asks which."""
    if not column.is_whole:
        return False
    return column.n_distinct <= 2 or not (column.is_float or column.looks_measured)


def _if_two_or_whole_and_few(column: Column) -> bool:
    return column.n_distinct <= 2 or _if_whole_and_few(column)


def _if_like_batches(column: Column) -> bool:
    """In doubt a factor, which holds the trend too. A trend would not adjust for batches.

    The type Float64 says that they are amounts. Plain floats cannot, as one missing value turns
    whole numbers into those.
    """
    if not column.is_whole or isinstance(column.values.dtype, pd.Float64Dtype):
        return False
    if column.is_numbered or column.looks_like_serials:
        return True
    return column.recurs and (column.looks_like_subjects or not column.looks_measured)


def _never(column: Column) -> bool:
    return False


# Released programs rely on each of these answers, so none may be changed to match another.
_NUMBERS_ARE_CLASSES: dict[Policy, Callable[[Column], bool]] = {
    # The y of f_linear and f_moderated, unless `y_type` says what it is.
    "f_linear": _if_whole,
    # The y of t_contrast, unless a contrast names its classes.
    "t_contrast": _if_two_whole_or_few_integers,
    "mixed": _if_whole_and_recurring,
    "rms_correlation": _if_whole_and_recurring,
    "log_cpm": _if_whole_and_few,
    # A covariate of a score function, of the selector or of rms_correlation.
    "covariate": _never,
    # The y of a Study, unless its contrasts say what it is.
    "study_y": _if_two_or_whole_and_few,
    "study_covariate": _if_like_batches,
}


# From what a user passes to a Series


def as_column(values: Any) -> pd.Series:
    """Return any library's vector as a Series by position, with its categories and missing values.

    NumPy alone would turn a NaN among text into the text "nan", and drop a mask.
    """
    if isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
        return pd.Series(pd.Categorical(values))
    if hasattr(values, "to_physical"):  # a Polars series
        if values.dtype.is_numeric() or values.dtype.is_temporal():
            return pd.Series(values.to_numpy()).infer_objects()
        categories = getattr(values.dtype, "categories", None)
        return pd.Series(values.to_list()).astype(pd.CategoricalDtype(categories))
    if isinstance(values, pd.Series | pd.Index):
        return pd.Series(values.array).infer_objects()
    if np.ma.is_masked(values):
        values = np.where(values.mask, None, values.data.astype(object))
    cells = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    return pd.Series(cells.ravel()).infer_objects()


def holds_numbers(values: pd.Series | Array) -> bool:
    """Whether the type is one of numbers. Booleans and categoricals are not."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return False
    if values.dtype.kind != "O":
        return bool(values.dtype.kind in "fiuc")
    return pd.api.types.infer_dtype(np.ravel(values)) in _NUMBER_TYPES
