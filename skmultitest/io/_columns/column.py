"""Turn the cells of the chosen column into p-values."""

import math
from typing import Any, NoReturn

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.choosing import position_of
from skmultitest.io._columns.conversion import Conversion
from skmultitest.io._columns.finding_scale import advice_out_of_range, find_scale
from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._columns.sampling import LenientReader, sample_numbers
from skmultitest.io._columns.scales import MANTISSA, MINUS_LOG10, PLAIN, T
from skmultitest.io._columns.twins import Twins, part_beside, twins_of
from skmultitest.io._formats.cells import parse_number, quoted, trimmed, underflowed_log10
from skmultitest.io._formats.table import CellReader, Table

# ">0.99" is as good as 1, while ">0.05" hides what the estimates of π0 need.
_LEAST_LOWER_BOUND = 0.5


class NumberColumn:
    """A column of other numbers, such as degrees of freedom or weights."""

    def __init__(self, table: Table, position: int, what: str, above: float = -math.inf):
        self.position, self._label = position, table.labels[position]
        self._what, self._above = what, above

    def accepts(self, numbers: Array) -> bool:
        return not (numbers <= self._above).any()

    def number(self, cell: Any, place: str, line: int) -> float:
        number = parse_number(cell)
        if number is None or number.relation or number.value <= self._above:
            raise ValueError(
                f"{place} {line}: {quoted(cell)} in column {quoted(self._label)} is not "
                f"{self._what}. Give the number, or write NA if there is none."
            )
        return number.value


class PValueColumn:
    """One column of a table: its scale, the checks on its cells, and what they turned up.

    `readers` are this column and any other that its p-values need. A column of a matrix is named
    for a variable, so its name is not `telling`.
    """

    def __init__(
        self,
        table: Table,
        position: int,
        scale: str | None = None,
        df: float | str | None = None,
        telling: bool = True,
    ):
        if telling and scale is None:
            position = _mantissa_for(table, position)
        self.position = position
        self.label = table.labels[position]
        self.name = self.label if table.is_named(position) else None
        self.readers: list[CellReader] = [self]
        # The text that stands for this column's one cell on the diagonal of a matrix.
        self.placeholder: str | None = None
        self._placeholder_line: int | None = None
        self._table, self._df = table, df
        self._n_bounds, self._first_bound = 0, ""
        self._fills_zeros: Twins | None = None
        twins = twins_of(table, position) if telling else []
        self.scale, doubts = find_scale(table, position, scale if telling else scale or "p", twins)
        self._notes = [*doubts, *self._notes_on_name(twins)] if telling else []
        if self.scale == MANTISSA:
            self.readers.append(self._exponents(position))
        elif self.scale == T and isinstance(df, str):
            what = "a number of degrees of freedom"
            self.readers.append(NumberColumn(table, position_of(table, df), what, above=0))
        elif self.scale == PLAIN:
            self._fill_zeros_from(twins)

    def _exponents(self, position: int) -> NumberColumn:
        exponent = part_beside(self._table, position, "exponent")
        if exponent is None:
            raise ValueError(
                f"Column {quoted(self._table.labels[position])} holds mantissas, and no column of "
                "the same name holds their exponents. Export those too."
            )
        return NumberColumn(self._table, exponent, "an exponent")

    def _fill_zeros_from(self, twins: list[Twins]) -> None:
        """A plain column underflows to 0 where its logarithm still tells the rows apart."""
        for pair in twins:
            if pair.plain == self.position and pair.scale != PLAIN:
                self._fills_zeros = pair
                self.readers.append(LenientReader(pair.other))
                if pair.scale == MANTISSA:
                    self.readers.append(self._exponents(pair.other))
                return

    def _notes_on_name(self, twins: list[Twins]) -> list[str]:
        notes = []
        if interpret(self.label).kind is Kind.ADJUSTED:
            notes.append(
                f"Column {quoted(self.label)} looks already adjusted for multiple testing. "
                "The results hold for raw p-values only."
            )
        for plain, other, scale, is_coarse in twins:
            coarse, precise = (quoted(self._table.labels[i]) for i in (plain, other))
            if is_coarse and other == self.position:
                as_scale = "" if scale == PLAIN else f", as {scale.label},"
                notes.append(
                    f"Column {precise}{as_scale} gives the same p-values as {coarse} with more "
                    f"digits. {coarse} is rounded, so the precise column was taken."
                )
            elif is_coarse:
                notes.append(
                    f"Column {coarse} is rounded, which changes the results. Take {precise}, "
                    "which has the same p-values with more digits."
                )
        return notes

    def accepts(self, numbers: Array) -> bool:
        return not ((numbers < self.scale.low).any() or (numbers > self.scale.high).any())

    def number(self, cell: Any, place: str, line: int) -> float:
        """Return the cell's value on the column's own scale, or log10 p if p has no float."""
        number = parse_number(cell)
        if number is None:
            if trimmed(cell) == self.placeholder and self._placeholder_line in (None, line):
                self._placeholder_line = line
                return math.nan
            self._refuse(cell, place, line, self._advice_on_text(cell))
        value, relation = number
        if value < self.scale.low or value > self.scale.high:
            sample = [*sample_numbers(self._table, self.position), value]
            self._refuse(cell, place, line, advice_out_of_range(self.label, self.scale, sample))
        if relation:
            value = self._at_bound(value, relation, cell, place, line)
        if value == 0 and self.scale == PLAIN:
            return underflowed_log10(cell) or 0.0
        return value

    def _at_bound(self, value: float, relation: str, cell: Any, place: str, line: int) -> float:
        """Read a bound as the largest p-value that it allows."""
        falls_as_p_rises = self.scale.low < 0 < value and self.scale.high == math.inf
        if relation != (">" if falls_as_p_rises or self.scale.log10_per_unit < 0 else "<"):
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
        what = "a p-value" if self.scale == PLAIN else "a number on its scale"
        raise ValueError(
            f"{place} {line}: {quoted(cell)} in column {quoted(self.label)} is neither {what} "
            f"nor a missing value. {advice}"
        )

    @property
    def conversion(self) -> Conversion:
        for_zeros = self._fills_zeros.scale if self._fills_zeros else None
        df = None if isinstance(self._df, str) else self._df
        return Conversion(self.label, self.scale, df, for_zeros)

    def notes(self, numbers: Array | None = None) -> list[str]:
        """Return what the user should know about the column and the numbers read from it."""
        notes = list(self._notes)
        if self._n_bounds:
            notes.append(
                f"{self._n_bounds:,} cell(s) give only a bound, first {self._first_bound}. "
                "Each was read as the largest p-value that its bound allows."
            )
        like_perseus = self.scale == MINUS_LOG10 and interpret(self.label).log == "log"
        if numbers is None or not (like_perseus or self._fills_zeros):
            return notes
        zeros = np.count_nonzero(numbers == 0)
        if zeros and self._fills_zeros:
            finer = quoted(self._table.labels[self._fills_zeros.other])
            notes.append(f"{zeros:,} p-value(s) are written as 0, and were taken from {finer}.")
        elif zeros:
            notes.append(
                f"{zeros:,} row(s) have -log10 p = 0, and count as tests with p = 1. Perseus "
                "writes 0 for rows that it could not test: if these are such, replace 0 by NaN."
            )
        return notes


def _mantissa_for(table: Table, position: int) -> int:
    """Return the column of mantissas if this one holds their exponents, and else this one."""
    is_exponent = interpret(table.labels[position]).part == "exponent"
    mantissa = part_beside(table, position, "mantissa") if is_exponent else None
    return position if mantissa is None else mantissa
