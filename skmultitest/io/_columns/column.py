"""Turn the cells of the chosen column into p-values."""

import math
from typing import Any, NoReturn

import numpy as np

from skmultitest._family.validation import LARGEST_P
from skmultitest._shared.types import Array
from skmultitest.io._columns.choosing import sample_numbers
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import parse_number, quoted, trimmed
from skmultitest.io._formats.table import Table

# ">0.99" is as good as 1, while ">0.05" hides what the estimates of π0 need.
_LEAST_LOWER_BOUND = 0.5

PLAIN, MINUS_LOG10, LOG10 = "p", "-log10 p", "log10 p"
_RANGES = {
    PLAIN: (0.0, LARGEST_P),
    MINUS_LOG10: (-math.log10(LARGEST_P), math.inf),
    LOG10: (-math.inf, math.log10(LARGEST_P)),
}


class PValueColumn:
    """One column of a table: its scale, the checks on its cells, and what they turned up."""

    def __init__(self, table: Table, position: int):
        self.position = position
        self.label = table.labels[position]
        self.name = self.label if table.is_named(position) else None
        self._meaning = interpret(self.label)
        if self.label == "log(P)" and "Direction" in table.labels:
            # METAL's logarithms are to base 10.
            self._meaning = interpret("log10(P)")
        self._notes: list[str] = []
        self.scale = self._find_scale(sample_numbers(table, position))
        self._low, self._high = _RANGES[self.scale]
        self._n_bounds = 0
        self._first_bound = ""
        if self._meaning.kind is Kind.ADJUSTED:
            self._notes.append(
                f"Column {quoted(self.label)} looks already adjusted for multiple testing. "
                "The results hold for raw p-values only."
            )

    def _find_scale(self, sample: list[float]) -> str:
        log, name = self._meaning.log, quoted(self.label)
        if not log:
            return PLAIN
        if log == "phred":
            raise ValueError(f"Column {name} holds 10 times a logarithm. Convert it to p-values.")
        if not self._meaning.log_of_p:
            if self._meaning.kind is Kind.OTHER:
                return PLAIN
            if max(sample, default=0) <= 1:
                self._notes.append(f"Column {name} was read as p-values, not as their logarithms.")
                return PLAIN
        negative = bool(sample) and min(sample) < _RANGES[MINUS_LOG10][0] and max(sample) <= 0
        if log in ("ln", "log2") or (log == "log" and negative):
            raise ValueError(
                f"Column {name} holds logarithms that may not be to base 10. Convert them to "
                "p-values, or if the base is 10, rename the column log10p."
            )
        if log == "log" and "-log " not in self.label.lower():
            self._notes.append(f"Column {name} names no base, and was read as -log10 p.")
        return LOG10 if negative else MINUS_LOG10

    def accepts(self, numbers: Array) -> bool:
        return not ((numbers < self._low).any() or (numbers > self._high).any())

    def number(self, cell: Any, place: str, line: int) -> float:
        """Return the cell's value on the column's own scale."""
        number = parse_number(cell)
        if number is None:
            self._refuse(cell, place, line, self._advice_on_text(cell))
        value, relation = number
        if value < self._low or value > self._high:
            advice = (
                "p-values lie in [0, 1]; if the column holds -log10 p, rename it log10p."
                if self.scale == PLAIN
                else f"The column was read as {self.scale}, which cannot have this sign."
            )
            self._refuse(cell, place, line, advice)
        if not relation:
            return value
        # Every bound is read as the largest p-value that it allows.
        if relation != (">" if self.scale == MINUS_LOG10 else "<"):
            if self.scale != PLAIN or value < _LEAST_LOWER_BOUND:
                self._refuse(cell, place, line, "This bound says too little: give the number.")
            value = 1.0
        self._n_bounds += 1
        self._first_bound = self._first_bound or f"{quoted(cell)} on {place.lower()} {line}"
        return value

    def _advice_on_text(self, cell: Any) -> str:
        if trimmed(cell) == self.label:
            return "The header comes again here: keep one table with one header."
        if trimmed(cell).startswith("="):
            return "The formula has no saved result: open the file in a spreadsheet and save it."
        return "Give the number, or write NA if there was no test."

    def _refuse(self, cell: Any, place: str, line: int, advice: str) -> NoReturn:
        raise ValueError(
            f"{place} {line}: {quoted(cell)} in column {quoted(self.label)} is neither a p-value "
            f"nor a missing value. {advice}"
        )

    def to_pvalues(self, numbers: Any) -> Any:
        """Convert numbers on the column's scale, held in an array or a lazy Series."""
        if self.scale == PLAIN:
            return numbers
        # In float32, everything below 1e-45 would be 0.
        return 10.0 ** (numbers.astype(float) * (-1 if self.scale == MINUS_LOG10 else 1))

    def notes(self, numbers: Array | None = None) -> list[str]:
        """Return what the user should know about the column and the numbers read from it."""
        notes = list(self._notes)
        if self._n_bounds:
            notes.append(
                f"{self._n_bounds:,} cell(s) give only a bound, first {self._first_bound}. "
                "Each was read as the largest p-value that its bound allows."
            )
        like_perseus = self.scale == MINUS_LOG10 and self._meaning.log == "log"
        if like_perseus and numbers is not None and (zeros := np.count_nonzero(numbers == 0)):
            notes.append(
                f"{zeros:,} row(s) have -log10 p = 0, and count as tests with p = 1. Perseus "
                "writes 0 for rows that it could not test: if these are such, replace 0 by NaN."
            )
        return notes
