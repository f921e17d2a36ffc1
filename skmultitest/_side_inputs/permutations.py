"""P-values under permutation: a stream of rows, reduced to what a rule asks."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from skmultitest._family import MemoryFamily
from skmultitest._family.questions import SumsBelow
from skmultitest._family.values import inspect_block, is_dask, to_floats
from skmultitest._shared.labels import is_reordered
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn
from skmultitest._side_inputs.per_test import SideInput

# A question that a rule asked: the name of the method, and then its cuts.
_Question: TypeAlias = tuple[str | float, ...]
_Answer = TypeVar("_Answer")


class Permutations:
    """Answers a rule's question in one pass over the rows, which are never held all at once.

    A source supplies `_rows`, or else `_counts_below` and `_step_down_counts`, if it can answer
    without computing each p-value.
    """

    # A sentence for `summary`, if the permutations are only approximately valid.
    caveat = ""

    def __init__(self) -> None:
        self.answers: dict[_Question, Any] = {}

    def counts_below(self, cut: float | Array) -> Array:
        """Return each permutation's `family.count(cut)`, stacked on a new first axis."""
        cuts = np.ravel(cut)
        counts = self._remembered(("counts_below", *cuts.tolist()), self._counts_below, cuts)
        return counts if np.ndim(cut) else counts[:, 0]

    def step_down_counts(self, observed: Array) -> tuple[Array, int]:
        """Return a count for each rank i of the observed p-values, and the number of permutations.

        It counts the permutations in which a test of rank i or later has a p-value of at most the
        i-th smallest observed one. Missing p-values rank last.
        """
        return self._remembered(("step_down_counts",), self._step_down_counts, observed)

    def _remembered(self, key: _Question, answer: Callable[[Array], _Answer], to: Array) -> _Answer:
        """Return `answer(to)`, computed once, as the rows may come from a generator."""
        if key not in self.answers:
            self.answers[key] = answer(to)
        return self.answers[key]

    def _rows(self) -> Iterator[Array]:
        """Yield valid p-values in the family's shape, with NaN for what is no test."""
        raise NotImplementedError

    def _counts_below(self, cuts: Array) -> Array:
        """Return the shape (permutations, cuts, *families)."""
        question = SumsBelow(tuple(cuts))
        return np.array([question.answer(row) for row in self._rows()])

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        # From the largest p-value down, a running minimum covers the tests of each rank or later.
        last_first = np.argsort(observed, axis=0, kind="stable")[::-1]
        limits = np.take_along_axis(observed, last_first, axis=0)
        # A permutation that equals the original labels gives the observed p-values again, but for
        # rounding, which must not break that tie.
        limits = limits * (1 + TIE_TOLERANCE[limits.itemsize])
        counts = np.zeros(observed.shape, dtype=np.int64)
        n_rows = 0
        for row in self._rows():
            minima = np.fmin.accumulate(np.take_along_axis(row, last_first, axis=0), axis=0)
            counts += minima <= limits
            n_rows += 1
        return counts[::-1], n_rows


# The relative difference within which two p-values of this many bytes are the same on paper.
TIE_TOLERANCE = {4: 1e-5, 8: 1e-9}


class NullPValues(SideInput):
    name = "null_pvalues"
    meaning = (
        "the p-values of all the tests under B random permutations, a row for each. "
        "SelectSignificant makes them itself"
    )

    def read(self, value: object, family: MemoryFamily) -> Permutations:
        if isinstance(value, Permutations):
            return value
        if is_dask(value) or not isinstance(value, Iterable):
            raise ValueError(
                "null_pvalues must be an array of shape (B, m), or an iterable of its rows; got "
                f"{type(value).__name__}."
            )
        labels = family.labels
        by_label = labels is not None and labels.is_unique
        if by_label and isinstance(value, pd.DataFrame) and is_reordered(value.columns, labels):
            return _GivenRows(value[labels], family)
        return _GivenRows(value, family)

    def rearranged(self, value: object, arrange: Callable[[str, object], Array]) -> object:
        return (arrange("Each row of null_pvalues", row) for row in _by_row(value))

    def caveat(self, read: Permutations) -> str:
        return read.caveat

    def stored(self, read: Permutations) -> list[tuple[_Question, object]]:
        return list(read.answers.items())  # skops cannot write a dict whose keys are tuples

    def restored(
        self, stored: list[tuple[_Question, object]], shape: tuple[int, ...]
    ) -> Permutations:
        return _Answered(dict(stored))


def checked_row(row: Array, untested: Array, name: str) -> Array:
    """Validate one permutation's p-values, and leave out what was never a test."""
    validity, values = inspect_block(row)
    validity.raise_if_invalid(name)
    if untested.any():
        values = np.where(untested, np.nan, values)
    if (np.isnan(values).all(axis=0) & ~untested.all(axis=0)).any():
        raise ValueError(f"{name} has only missing p-values. Leave that permutation out.")
    return values


def _by_row(null_pvalues: Any) -> Iterable[object]:
    # A frame iterates over its columns.
    return to_floats(null_pvalues) if hasattr(null_pvalues, "columns") else null_pvalues


class _GivenRows(Permutations):
    """The `null_pvalues` that a user gave, which are validated as they are read."""

    def __init__(self, rows: object, family: MemoryFamily):
        super().__init__()
        self._given = rows
        self._untested = np.isnan(family.values)
        if family.n_tests is not None and family.is_partial.any():
            # The tests left off the list were picked by their p-values, so they must be permuted.
            self._untested = np.zeros((family.n_tests, *family.batch), dtype=bool)

    def _rows(self) -> Iterator[Array]:
        shape = self._untested.shape
        number = None
        has_gaps = False
        for number, row in enumerate(map(to_floats, _by_row(self._given))):
            if row.shape != shape and (*row.shape, 1) != shape:
                raise ValueError(
                    f"Each row of null_pvalues must have one p-value for each test, shape {shape}; "
                    f"got {row.shape}. Rows are permutations and columns are tests: if yours are "
                    "the other way round, transpose them."
                )
            row = checked_row(row.reshape(shape), self._untested, f"Row {number} of null_pvalues")
            has_gaps = has_gaps or bool((np.isnan(row) != self._untested).any())
            yield row
        if number is None:
            raise ValueError(
                "null_pvalues has no rows. If it is a generator, it is used up: make a new one."
            )
        if has_gaps:
            text = (
                "null_pvalues has missing values for tests that were made. They count as not "
                "significant, which is valid only if the test itself gave no p-value there."
            )
            warn(Note("gaps_in_permutations", text))


class _Answered(Permutations):
    """What a fit asked, without the rows."""

    def __init__(self, answers: dict[_Question, Any]):
        self.answers = answers

    def _rows(self) -> Iterator[Array]:
        raise ValueError(
            "The parameters have changed since the fit, so the method needs null_pvalues again."
        )
