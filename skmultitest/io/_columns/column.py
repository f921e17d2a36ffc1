"""Decide on which scale a column is, and turn its cells into p-values or other numbers."""

import math
import re
from typing import NoReturn

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import reader_option
from skmultitest.io._cells import (
    Number,
    decimal_mark,
    parse_amount,
    parse_number,
    quoted,
    reads_either_way,
    trimmed,
    underflowed_log10,
)
from skmultitest.io._columns.first_rows import (
    LenientReader,
    Restatement,
    part_beside,
    restatements_of,
    sample_numbers,
)
from skmultitest.io._columns.scales import (
    LN,
    LOG10,
    MANTISSA,
    MINUS_LOG10,
    PLAIN,
    SCALES,
    Conversion,
    Scale,
    T,
    Z,
)
from skmultitest.io._formats.names import Kind, interpret, other_measure_named, statistic_named
from skmultitest.io._formats.table import CellReader, Table

# ">0.99" is as good as 1, while ">0.05" hides what the estimates of π0 need.
_LEAST_LOWER_BOUND = 0.5


class NumberColumn:
    """A `CellReader` for other numbers, such as degrees of freedom or weights.

    Each must be larger than `above`. `what` is how an error calls one, such as "an exponent".
    """

    def __init__(self, table: Table, position: int, what: str, above: float = -math.inf):
        self.position = position
        self._label = table.labels[position]
        self._what = what
        self._above = above
        self._decimal = decimal_mark(table.sample(position)) or table.decimal_mark

    def accepts(self, numbers: Array) -> bool:
        return not (numbers <= self._above).any()

    def number(self, cell: object, place: str, line: int) -> float:
        number = _amount(cell, self._decimal, self._label)
        if number is None or number.relation or number.value <= self._above:
            raise ValueError(
                f"{place} {line}: {quoted(cell)} in column {quoted(self._label)} is not "
                f"{self._what}. Give the number, or write NA if there is none."
            )
        return number.value


def _amount(cell: object, decimal: str, column: str) -> Number | None:
    """Return `parse_amount`, but refuse a cell like 1,234 if the decimal mark is not known."""
    text = "" if decimal else trimmed(cell)
    if "," in text and reads_either_way(text):
        raise ValueError(
            f"In column {quoted(column)}, {quoted(text)} may be {text.replace(',', '')} or "
            f"{text.replace(',', '.')}, and no other number of the table shows which. Write it "
            "without the comma."
        )
    return parse_amount(cell, decimal)


class PValueColumn:
    """A `CellReader` for p-values on any scale, which keeps notes on what it met.

    `scale` is a key of `SCALES`, or None to find it. `df` is for t statistics: a number, or the
    name of a column. A column of a matrix is named for a variable, so without `trusts_name` the
    name says nothing of what it holds.

    `readers` are this column and any other that its p-values need. `conversion` turns their
    numbers into p-values.
    """

    def __init__(
        self,
        table: Table,
        position: int,
        scale: str | None = None,
        df: float | str | None = None,
        trusts_name: bool = True,
    ):
        if trusts_name and scale is None:
            position = _mantissa_for(table, position)
        self.position = position
        self.label = table.labels[position]
        self.name = self.label if table.is_named(position) else None
        self.readers: list[CellReader] = [self]
        # The text that stands for this column's cell on the diagonal of a matrix, and whether it
        # may stand for more, as it fills a triangle.
        self.placeholder: str | None = None
        self.placeholder_repeats = False
        self._placeholder_line: int | None = None
        self._table = table
        self._df = df
        # The cells such as "<0.001".
        self._n_bounds = 0
        self._first_bound = ""
        # A column of logarithms that stands in where this one is 0.
        self._fills_zeros: Restatement | None = None

        if trusts_name:
            restated = restatements_of(table, position)
            self.scale, doubts = _find_scale(table, position, scale, restated)
            self._notes = [*doubts, *self._notes_on_name(restated)]
        else:
            restated = []
            self.scale = SCALES[scale or "p"]
            self._notes = []
        if self.scale == MANTISSA:
            self.readers.append(self._exponents(position))
        elif self.scale == T and isinstance(df, str):
            what = "a number of degrees of freedom"
            self.readers.append(NumberColumn(table, table.position_of(df), what, above=0))
        elif self.scale == PLAIN:
            self._fill_zeros_from(restated)

    def _exponents(self, position: int) -> NumberColumn:
        exponent = part_beside(self._table, position, "exponent")
        if exponent is None:
            raise ValueError(
                f"Column {quoted(self._table.labels[position])} holds mantissas, and no column of "
                "the same name holds their exponents. Export those too."
            )
        return NumberColumn(self._table, exponent, "an exponent")

    def _fill_zeros_from(self, restated: list[Restatement]) -> None:
        """A plain column underflows to 0 where its logarithm still tells the rows apart."""
        for pair in restated:
            if pair.plain == self.position and pair.scale != PLAIN:
                self._fills_zeros = pair
                self.readers.append(LenientReader(pair.other))
                if pair.scale == MANTISSA:
                    self.readers.append(self._exponents(pair.other))
                return

    def _notes_on_name(self, restated: list[Restatement]) -> list[str]:
        """Return notes if the column is named as adjusted, or it or its restatement is rounded."""
        notes = []
        if interpret(self.label).kind is Kind.ADJUSTED:
            notes.append(
                f"Column {quoted(self.label)} looks already adjusted for multiple testing. "
                "The results hold for raw p-values only."
            )
        for plain, other, scale, is_coarse in restated:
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

    def number(self, cell: object, place: str, line: int) -> float:
        """Return the cell's value on the column's own scale, or log10 p if p has no float."""
        number = parse_number(cell)
        if number is None:
            has_room = self.placeholder_repeats or self._placeholder_line in (None, line)
            if trimmed(cell) == self.placeholder and has_room:
                self._placeholder_line = line
                return math.nan
            self._refuse(cell, place, line, self._advice_on_text(cell))
        value, relation = number
        if value < self.scale.low or value > self.scale.high:
            sample = [*sample_numbers(self._table, self.position), value]
            self._refuse(cell, place, line, _advice_out_of_range(self.label, self.scale, sample))
        if relation:
            value = self._at_bound(value, relation, cell, place, line)
        if value == 0 and self.scale == PLAIN:
            return underflowed_log10(cell) or 0.0
        return value

    def _at_bound(self, value: float, relation: str, cell: object, place: str, line: int) -> float:
        """Read a bound as the largest p-value that it allows."""
        # A large statistic, like a large -log p, means a small p-value.
        is_positive_statistic = self.scale.low < 0 < value and self.scale.high == math.inf
        falls_as_p_rises = is_positive_statistic or self.scale.log10_per_unit < 0
        bounds_p_from_above = relation == (">" if falls_as_p_rises else "<")
        if not bounds_p_from_above:
            if self.scale != PLAIN or value < _LEAST_LOWER_BOUND:
                self._refuse(cell, place, line, "This bound says too little: give the number.")
            value = 1.0
        self._n_bounds += 1
        self._first_bound = self._first_bound or f"{quoted(cell)} on {place.lower()} {line}"
        return value

    def _advice_on_text(self, cell: object) -> str:
        if trimmed(cell) == self.label:
            return "The header comes again here: keep one table with one header."
        if trimmed(cell).startswith("="):
            return "The formula has no saved result: open the file in a spreadsheet and save it."
        return "Give the number, or write NA if there was no test."

    def _refuse(self, cell: object, place: str, line: int, advice: str) -> NoReturn:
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


# Decide on which scale a column is, from what the user says, its name and its first cells.

# With fewer numbers than this, their range or sign may be chance, and one odd value is no slip.
_ROWS_AROUND_A_SLIP = 10
_MINUS_LN = re.compile(r"(?:[-−–]|neg(?:ative)?|minus|\b[mn])[\W_]*ln", re.IGNORECASE)


def _find_scale(
    table: Table, position: int, given: str | None, restated: list[Restatement]
) -> tuple[Scale, list[str]]:
    """Return the column's scale, and any doubts about it."""
    label = table.labels[position]
    sample = sample_numbers(table, position)
    if given is not None:
        return SCALES[given], _doubts(label, SCALES[given], sample)
    if interpret(label).part == "mantissa":
        return MANTISSA, []
    for pair in restated:
        if pair.other == position:
            return pair.scale, []
    if label == "log(P)" and "Direction" in table.labels:
        label = "log10(P)"  # METAL's logarithms are to base 10.
    return _by_name(label, sample)


def _by_name(label: str, sample: list[float]) -> tuple[Scale, list[str]]:
    """Return the scale that a column's name and first numbers show, and any doubts about it."""
    meaning = interpret(label)
    name = quoted(label)
    log = meaning.log
    if not log:
        return PLAIN, _doubts(label, PLAIN, sample)
    if log == "phred":
        raise ValueError(f"Column {name} holds 10 times a logarithm. Convert it to p-values.")
    if not meaning.log_of_p:
        if meaning.kind is Kind.OTHER:
            return PLAIN, []
        if max(sample, default=0) <= 1:
            return PLAIN, [f"Column {name} was read as p-values, not as their logarithms."]
    # "LN" is also a lymph node, and ln p is never positive.
    are_fractions = len(sample) >= _ROWS_AROUND_A_SLIP and 0 <= min(sample) <= max(sample) <= 1
    if log == "ln" and are_fractions and not _MINUS_LN.search(label):
        return PLAIN, [f"Column {name} was read as p-values, not as their logarithms."]
    negative = bool(sample) and min(sample) < MINUS_LOG10.low and max(sample) <= 0
    if log in ("ln", "log2") or (log == "log" and negative):
        advice = "Convert them to p-values."
        if negative and log != "log2":
            advice = f"If they are natural ones, use {reader_option('scale', 'ln')}"
            advice += "." if log == "ln" else f"; if to base 10, {reader_option('scale', 'log10')}."
        raise ValueError(f"Column {name} holds logarithms that may not be to base 10. {advice}")
    if log == "log" and "-log " not in label.lower():
        return MINUS_LOG10, [f"Column {name} names no base, and was read as -log10 p."]
    return LOG10 if negative else MINUS_LOG10, []


def _as_t() -> str:
    """Return the options that read a column as t statistics."""
    return f"{reader_option('scale', 't')} with {reader_option('df')}"


def _doubts(label: str, scale: Scale, sample: list[float]) -> list[str]:
    """Point out a scale that the column's name speaks against."""
    meaning = interpret(label)
    statistic = statistic_named(label)
    name = quoted(label)
    if statistic == "t" and scale == Z:
        return [
            f"Column {name} is named as t, and was read as z. With few degrees of freedom that "
            f"makes the p-values too small: then use {_as_t()}."
        ]
    if statistic and scale not in (Z, T):
        return [f"Column {name} is named as a statistic, but was read as {scale.label}."]
    if (measure := other_measure_named(label)) and scale != PLAIN:
        return [f"Column {name} is named as {measure}, but was read as {scale.label}."]
    if statistic == "any" and len(sample) >= _ROWS_AROUND_A_SLIP and min(sample) >= 0:
        return [
            f"Column {name} starts with no negative value. If it holds chi-square or F, as from a "
            "likelihood ratio test, the results are wrong: take the column of its p-values."
        ]
    if meaning.kind is Kind.OTHER or scale == PLAIN:
        return []
    base = {LN: "ln", LOG10: "log10", MINUS_LOG10: "log10"}.get(scale)
    if base and meaning.log_of_p and meaning.log not in (base, "log"):
        return [f"Column {name} is named as another logarithm, but was read as {scale.label}."]
    looks_plain = not meaning.log and all(0 <= number <= 1 for number in sample)
    if looks_plain or scale in (Z, T):
        return [f"Column {name} looks like p-values, but was read as {scale.label}."]
    return []


def _advice_out_of_range(label: str, scale: Scale, sample: list[float]) -> str:
    """Say what a column may hold instead, and name no scale that its name or its signs rule out."""
    if scale != PLAIN:
        return f"The column was read as {scale.label}, which cannot have this sign."
    if measure := other_measure_named(label):
        return f"The column is named as {measure}. Take the column with its p-values."
    outside = {number for number in sample if not PLAIN.low <= number <= PLAIN.high}
    if len(outside) == 1 and len(sample) >= _ROWS_AROUND_A_SLIP and not statistic_named(label):
        return "p-values lie in [0, 1]. Correct it, or write NA if there was no test."
    statistics = f"for z, {reader_option('scale', 'z')}; for t, {_as_t()}"
    ways = [statistics] if interpret(label).kind is Kind.OTHER else []
    if not statistic_named(label):
        if min(sample, default=0) >= 0:
            ways.append(f"for -log10 p, {reader_option('scale', 'neglog10')}")
        elif max(sample) <= 0:
            ways.append(
                f"for log10 p, {reader_option('scale', 'log10')}; "
                f"for ln p, {reader_option('scale', 'ln')}"
            )
    if not ways:
        return "p-values lie in [0, 1]. Check that the names stand over the right columns."
    return (
        f"p-values lie in [0, 1]. If the column holds something else, say so: {'; '.join(ways)}. "
        "Anything else must be converted to p-values first."
    )


# Tell a column of numbers from one of categories.

# Chromosomes are numbers beside X and Y. Beyond so many numbers, a word among them is a slip.
_MOST_NUMBERED_CATEGORIES = 50
# These name a category as often as they stand for a missing number.
_MAY_BE_LABELS = ("-", "none", "nd", "?")


def numbers_or_labels(texts: Array, column: str, table: Table | None = None) -> Array:
    """Return floats with NaN if every cell is a number or missing, and else text with None."""
    codes, distinct = pd.factorize(texts)
    decimal = decimal_mark(distinct) or (table.decimal_mark if table else "")
    parsed = [_amount(text, decimal, column) for text in distinct]
    numbers = np.array([np.nan if number is None else number.value for number in parsed])
    words = [text for text, number in zip(distinct, parsed, strict=True) if number is None]
    if not words:
        return numbers[codes]
    is_number = ~np.isnan(numbers)
    if is_number.sum() > _MOST_NUMBERED_CATEGORIES:
        raise ValueError(
            f"Column {quoted(column)} holds numbers, but also {quoted(words[0])}. Give the "
            "number, or write NA if there is none."
        )
    labels = []
    for text, number in zip(distinct, parsed, strict=True):
        is_missing = number and np.isnan(number.value) and text.lower() not in _MAY_BE_LABELS
        labels.append(None if is_missing else text)
    return np.array(labels, dtype=object)[codes]
