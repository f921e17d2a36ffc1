"""Counts of small p-values under permutation, read as a stream."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.convert import is_dask, to_floats
from skmultitest._family.memory import MemoryFamily
from skmultitest._family.questions import SumsBelow
from skmultitest._family.validation import inspect_block
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected, warn


class NullCounts(NamedTuple):
    """Stands in for `null_pvalues` whose counts are already taken: shape (B, cuts)."""

    counts: Array


def count_row(row: Any, cuts: Array, untested: Array, name: str, warns: bool) -> Array:
    """Return #{p <= cut} at each cut for one permutation, leaving out what was never a test."""
    validity, values = inspect_block(row)
    validity.raise_if_invalid(name)
    if untested.any():
        values = np.where(untested, np.nan, values)
    missing = np.isnan(values)
    if missing.all(axis=0).any():
        raise ValueError(f"{name} has only missing p-values. Leave that permutation out.")
    if warns and (missing != untested).any():
        warn(
            "null_pvalues has missing values for tests that were made. They count as not "
            "significant, which is valid only if the test itself gave no p-value there."
        )
    return SumsBelow(tuple(cuts)).answer(values)


def null_counts(family: MemoryFamily, null_pvalues: Any, cut: Any) -> Array:
    """Return each permutation's `family.count(cut)`, stacked on a new first axis."""
    if isinstance(null_pvalues, NullCounts):
        counts = null_pvalues.counts
    else:
        cuts, untested = np.ravel(cut), np.isnan(family.values)
        if family.is_partial.any():
            # The tests left off the list were picked by their p-values, so they must be permuted.
            untested = np.zeros((int(family.m.max()), *family.batch), dtype=bool)
        with collected() as notes:
            counts = np.array(
                [
                    count_row(row, cuts, untested, f"Row {b} of null_pvalues", warns=True)
                    for b, row in enumerate(_rows(null_pvalues, untested.shape))
                ]
            )
        warn(*notes[:1])
    if len(counts) == 0:
        raise ValueError(
            "null_pvalues has no rows. If it is a generator, it is used up: make a new one."
        )
    return counts if np.ndim(cut) else counts[:, 0]


def _rows(null_pvalues: Any, shape: tuple[int, ...]) -> Iterator[Array]:
    if is_dask(null_pvalues) or not isinstance(null_pvalues, Iterable):
        raise ValueError(
            "null_pvalues must be an array of shape (B, m), or an iterable of its rows; got "
            f"{type(null_pvalues).__name__}."
        )
    if hasattr(null_pvalues, "columns"):
        null_pvalues = to_floats(null_pvalues)  # a frame iterates over its columns
    for row in null_pvalues:
        values = to_floats(row)
        if values.shape != shape and (*values.shape, 1) != shape:
            raise ValueError(
                f"Each row of null_pvalues must have one p-value for each test, shape {shape}; "
                f"got {values.shape}. Rows are permutations and columns are tests: if yours are "
                "the other way round, transpose them."
            )
        yield values.reshape(shape)
