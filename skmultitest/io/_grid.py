"""A data matrix as its file has it, and the sample sheet whose names tell which way it lies."""

import itertools
import math
import os
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._bytes.archive import Scratch
from skmultitest.io._bytes.signatures import Format, NoTableError
from skmultitest.io._bytes.streams import blocks_from
from skmultitest.io._cells import (
    decimal_mark,
    listed,
    parse_amount,
    quoted,
    reads_either_way,
    trimmed,
)
from skmultitest.io._formats.names import is_label, is_tally
from skmultitest.io._formats.opening import Document, open_document
from skmultitest.io._formats.table import Sought, Table, unique_labels
from skmultitest.io._formats.text import TextTable

# What stands for a cell of text.
_TEXT = np.finfo(float).max
_NOT_MEASURED = re.compile("filtered|not found|undetermined|undetected|bdl|<? ?l?lo[dq]", re.I)
# The parsers of blocks spend time on each column, so wider text is read row by row.
_WIDEST_BY_COLUMNS = 500
_FEWEST_IN_ORDER = 6
_MOST_LISTED = 8
MOST_LABELS, _MOST_UPPER_ROWS = 10, 100
_ROWS_COMPARED, _COLUMNS_COMPARED = 2000, 200
_FEWEST_ROWS_COMPARED = 30
# MaxQuant marks with "+" the rows that are no proteins of the samples.
_DECOYS = ("Reverse", "Potential contaminant", "Contaminant", "Only identified by site")


def read_sample_sheet(path: str | os.PathLike[str], column: str) -> tuple[pd.DataFrame, list[str]]:
    """Return every cell as text, and any notes. The column's name shows the sheet and header."""
    sought = Sought("text", column)
    with open_document(path) as document:
        tables, _ = document.tables(sought)
        named = [table for table in tables if any(map(sought.is_column, table.labels))]
        if len(named) > 1:
            raise ValueError(
                f"Several sheets have a column {quoted(column)}: "
                f"{listed(table.name for table in named)}. Save the samples' sheet alone."
            )
        table = (named or tables)[0]
        cells = [list(map(trimmed, row.cells)) for row in table.rows()]
    return pd.DataFrame(cells, columns=table.labels, dtype=object), table.notes


@contextmanager
def open_grids(
    path: str | os.PathLike[str], sheets: Sequence[str] = (), member: str | None = None
) -> Iterator[list["Grid"]]:
    """Yield a grid for each table with numbers. Its text can be read until the block ends."""
    with open_document(path, member) as document, Scratch() as scratch:
        if _is_from_geo(document):
            tables = [_geo_table(document.path, scratch)]
        else:
            tables, _ = document.tables(Sought("numbers"), sheets)
        yield list(map(Grid, tables))


def _is_from_geo(document: Document) -> bool:
    if document.format is not Format.TEXT:
        return False
    with closing(blocks_from(document.path, 1)) as blocks:
        first = next(blocks, None)
    return first is not None and first.data.startswith(b"!Series_")


def _geo_table(path: Path, scratch: Scratch) -> Table:
    """Open a series matrix without the lines about its samples, which look like rows of data."""
    n_lines = 0
    with scratch.new_file() as (copy, file):
        for block in blocks_from(path, 1):
            lines = [b"" if line[:1] == b"!" else line for line in block.data.split(b"\n")]
            n_lines += sum(bool(line.strip()) for line in lines)
            file.write(b"\n".join(lines))
    if n_lines < 2:
        raise NoTableError(
            "It is a GEO series matrix without values, as is usual for sequencing. Take the "
            "counts from the supplementary files of the series."
        )
    return TextTable(copy, Sought("numbers"))


class Grid:
    """The rows below the header, with NaN where a cell is missing or is text."""

    def __init__(self, table: Table):
        self._table, self.sheet = table, table.sheet
        self.labels, self.notes = table.labels, []
        self._has_header = any(map(trimmed, table.layout.header))
        self._n_above = 0
        self.values, self._texts = _read(table)
        self._is_text = self.values == _TEXT
        self.values[self._is_text] = np.nan
        n_text, n_numbers = self._is_text.sum(axis=0), (~np.isnan(self.values)).sum(axis=0)
        self.text_columns = np.flatnonzero(n_text > n_numbers)
        self.number_columns = np.flatnonzero((n_text <= n_numbers) & (n_numbers > 0))
        self.notes += table.notes
        # As typed, with any repeats. Without a header, the first row may yet be one.
        self.column_names = list(map(trimmed, table.layout.header))
        if not self._has_header:
            self._find_header()

    def _find_header(self) -> None:
        """Find a header that passed for data: one of numbers, or one below GCT's line of sizes."""
        columns = self.number_columns
        is_gct = len(self.values) > 2 and self._is_text_row(1) and self.texts(0)[0].isdigit()
        with closing(row.cells for row in self._table.rows()) as rows:
            self.column_names = list(map(trimmed, next(itertools.islice(rows, is_gct, None))))
        if is_gct:
            self._drop_header(2)
        elif len(self.values) > 2 and _is_header(
            self.values[0, columns], self.values[1:200, columns]
        ):
            self._drop_header(1)
            self.notes.append("Its first row was taken for a header of numbers.")

    def _drop_header(self, n_rows: int) -> None:
        self._has_header, self._n_above = True, n_rows
        self.labels = unique_labels(self.column_names)
        self.values, self._is_text = self.values[n_rows:], self._is_text[n_rows:]

    def texts(self, position: int) -> list[str]:
        """Return the cells of any column as typed."""
        if position not in self._texts:
            self._texts[position] = self._table.read([], [position]).texts[0]
        return self._texts[position][self._n_above :].tolist()

    @cached_property
    def row_names(self) -> dict[int, list[str]]:
        """The cells of each column that may name the rows."""
        labelled = (i for i in self.number_columns[:MOST_LABELS] if is_label(self.labels[i]))
        positions = sorted({0, *self.text_columns[:MOST_LABELS], *labelled})
        return {int(position): self.texts(position) for position in positions}

    # The data, once the names of the samples have shown where they are

    def samples_in_columns(self, positions: Sequence[int]) -> tuple[pd.DataFrame, list[str]]:
        """Return samples by features, and notes on what was left out."""
        if not self._has_header:
            self._drop_header(1)
        columns, rows = np.array(positions, int), self.data_rows(features_in_rows=True)
        for position in (i for i, label in enumerate(self.labels) if label in _DECOYS):
            rows = rows[np.array(self.texts(position), object)[rows] != "+"]
        naming = [i for i in (0, *self.text_columns) if i not in columns]
        names = self.texts(naming[0]) if naming else [""] * len(self.values)
        features = unique_labels(names[row] or f"row {row + 1}" for row in rows.tolist())
        samples = [self.column_names[position] for position in positions]
        frame = pd.DataFrame(self.numbers(rows, columns).T, samples, features, copy=False)
        return frame, self.notes + self.left_out(rows, np.append(columns, naming[:1]))

    def samples_in_rows(
        self, rows: Sequence[int], key: int, without: Collection[str] = ()
    ) -> tuple[pd.DataFrame, list[str]]:
        """Likewise, where the column at `key` names the samples, and `without` are no features."""
        taken, names, skipped = np.array(rows, int), self.texts(key), set(without)
        columns = [i for i in self.number_columns if i != key and self.labels[i] not in skipped]
        features = self.feature_columns(taken, np.array(columns, int))
        samples, labels = [names[row] for row in rows], [self.labels[i] for i in features]
        frame = pd.DataFrame(self.numbers(taken, features), samples, labels, copy=False)
        return frame, self.notes + self.left_out(np.arange(len(names)), np.append(features, key))

    def numbers(self, rows: Array, columns: Array) -> Array:
        """Return the cells that are taken for data, and refuse text among them."""
        if (is_text := self._is_text[:, columns][rows]).any():
            row, column = np.argwhere(is_text)[0]
            with closing(row for row in self._table.rows()) as every:
                line, cells = next(itertools.islice(every, rows[row] + self._n_above, None))
            raise ValueError(
                f"{self._table.place} {line} has {quoted(cells[columns[column]])} in column "
                f"{quoted(self.labels[columns[column]])}, among numbers. Write NA for a missing "
                "value, or remove the column if it is not data."
            )
        if np.array_equal(rows, np.arange(len(self.values))):
            return self.values[:, columns]
        return self.values[np.ix_(rows, columns)]

    def left_out(self, rows: Array, columns: Array) -> list[str]:
        sides = ("columns", self.labels, columns), ("rows", self.texts(0), rows)
        return [
            f"These {kind} were not taken for data: {listed(left, _MOST_LISTED)}."
            for kind, names, taken in sides
            if (left := [names[i] for i in np.delete(np.arange(len(names)), taken.astype(int))])
        ]

    # Which rows and columns are data

    def data_rows(self, features_in_rows: bool) -> Array:
        """Return all the rows but tallies, and those at the top that describe the columns."""
        names = self.texts(0)
        top = range(min(len(names), _MOST_UPPER_ROWS))
        upper = {row for row in top if self._is_text_row(row)}
        if features_in_rows:
            upper |= {row for row in top[: len(upper) + MOST_LABELS] if is_label(names[row])}
        is_data = ~np.fromiter(map(is_tally, names), bool, len(names))
        is_data[list(upper)] = False
        return np.flatnonzero(is_data)

    def _is_text_row(self, row: int) -> bool:
        return bool(2 * self._is_text[row, self.number_columns].sum() > len(self.number_columns))

    def feature_columns(self, rows: Array, columns: Array) -> Array:
        """Return those of the columns that hold features, where the samples are in rows."""
        columns = np.array([i for i in columns if not is_tally(self.labels[i])], int)
        return self.without_odd_ends(rows, columns, are_samples=False)

    def without_odd_ends(self, rows: Array, columns: Array, are_samples: bool) -> Array:
        """Drop columns from each end, for as long as their names or values show them to be no data.

        Annotation stands beside the data, so an odd sample in the midst of the others is safe.
        """
        if len(columns) < 3 or not len(rows):
            return columns
        rows = rows[:: len(rows) // _ROWS_COMPARED + 1]
        some = self.values[np.ix_(rows, columns[:: len(columns) // _COLUMNS_COMPARED + 1])]
        usual = _UsualColumn(some)

        def is_odd(position: int) -> bool:
            values = self.values[rows, position]
            if usual.is_id(values):
                return True
            return usual.is_unlike(values) if are_samples else is_label(self.labels[position])

        start, end = 0, len(columns)
        while start < end and is_odd(columns[start]):
            start += 1
        while start < end and is_odd(columns[end - 1]):
            end -= 1
        return columns[start:end]


def is_whole(values: Array) -> bool:
    return not (np.abs(values - np.rint(values)) > 0).any()


def _is_header(first: Array, below: Array) -> bool:
    """Tell the ids of samples or features, or their positions or masses, from measurements."""
    if len(first) < 3 or np.isnan(first).any() or len(np.unique(first)) < 0.9 * len(first):
        return False
    steps = np.diff(first)
    if len(first) >= _FEWEST_IN_ORDER and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    is_largest = first > np.fmax.reduce(below)
    return is_whole(first) and bool(not is_whole(below) or is_largest.mean() > 0.9)


class _UsualColumn:
    """What most of the columns are like."""

    def __init__(self, values: Array):
        self._frame = pd.DataFrame(values)
        self._share_whole = np.mean([is_whole(column) for column in values.T])

    def is_id(self, values: Array) -> bool:
        """Tell whole numbers among measurements, and the numbers of the rows."""
        if np.isnan(values).all() or not is_whole(values):
            return False
        steps = np.diff(values)
        is_running = len(steps) > 4 and steps[0] > 0 and (steps == steps[0]).all()
        return bool(is_running or (self._share_whole < 0.5 and np.nanmax(values) > 0))

    def is_unlike(self, values: Array) -> bool:
        """Tell values of another size, or that ignore which features are high in every sample."""
        if np.count_nonzero(~np.isnan(values)) < _FEWEST_ROWS_COMPARED:
            return False
        low, high = self._frame.min().median(), self._frame.max().median()
        if not 2 * low - high <= np.nanmedian(values) <= 2 * high - low:
            return True
        return self._likeness(pd.DataFrame(values)) < 0.4 and self._likeness(self._frame) > 0.85

    @cached_property
    def _profile(self) -> pd.Series:
        return self._frame.median(axis=1).rank()

    def _likeness(self, frame: pd.DataFrame) -> float:
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant column
            return float(frame.rank().corrwith(self._profile).fillna(0).median())


# Every cell as a number


class _Measurements:
    """Reads the cells of a grid, whose numbers have this decimal mark."""

    def __init__(self, decimal: str):
        self.decimal, self.has_met_a_mark = decimal, False
        self.value = lru_cache(maxsize=4096)(self._value)

    def _value(self, text: str) -> float:
        if number := parse_amount(text, self.decimal):
            self.has_met_a_mark |= "," in text
            return number.value
        self.has_met_a_mark |= bool(decimal_mark([text]))
        return math.nan if _NOT_MEASURED.fullmatch(text) else _TEXT

    def of_row(self, cells: list[Any]) -> Array:
        if self.decimal == ",":
            cells = [self.value(trimmed(cell)) if type(cell) is str else cell for cell in cells]
        numbers: list[float] = []
        floats = map(float, cells)
        while len(numbers) < len(cells):
            try:
                numbers.extend(floats)
            except (ValueError, TypeError, OverflowError):
                numbers.append(self.value(trimmed(cells[len(numbers)])))
        return np.array(numbers)

    def is_text(self, cells: list[Any]) -> bool:
        values = self.of_row(cells)
        return bool(2 * np.sum(values == _TEXT) > np.sum(~np.isnan(values)))


class _ColumnReader:
    def __init__(self, position: int, measurements: _Measurements):
        self.position, self._value = position, measurements.value

    def accepts(self, numbers: Array) -> bool:
        return True

    def number(self, cell: Any, place: str, line: int) -> float:
        return self._value(trimmed(cell)) if not isinstance(cell, bool) else float(cell)


def _read(table: Table) -> tuple[Array, dict[int, Array]]:
    """Return the numbers, and the text of the first column and perhaps of others."""
    measurements = _Measurements(table.decimal_mark)
    values, texts = _read_with(table, measurements)
    if table.decimal_mark:
        return values, texts
    is_in_doubt = measurements.has_met_a_mark or (table.is_text and not is_whole(values))
    if not is_in_doubt or not (mark := _mark_of_all_rows(table)):
        return values, texts
    table.decimal_mark = mark
    return _read_with(table, _Measurements(mark))


def _mark_of_all_rows(table: Table) -> str:
    """Return the decimal mark, where the first rows have none, or only such as 1,234."""
    n_marked, n_plain = {".": 0, ",": 0}, 0
    with closing(row.cells[1:] for row in table.rows()) as rows:
        for cells in rows:
            if mark := decimal_mark(cells):
                return mark
            for text in (cell.strip() for cell in cells if isinstance(cell, str)):
                n_plain += text.isdigit()
                if reads_either_way(text):
                    n_marked[text[-4]] += 1
    # With three decimals throughout, every number would have the mark.
    thousands = max(n_marked, key=n_marked.__getitem__)
    return ".,".replace(thousands, "") if 0 < n_marked[thousands] < 9 * n_plain else ""


def _read_with(table: Table, measurements: _Measurements) -> tuple[Array, dict[int, Array]]:
    width = len(table.labels)
    if width > _WIDEST_BY_COLUMNS and table.schema is None:
        rows = [(trimmed(cells[0]), measurements.of_row(cells)) for _, cells in table.rows()]
        names, numbers = zip(*rows, strict=True)
        return _finite(np.stack(numbers)), {0: np.array(names, object)}
    words = [i for i in range(width) if measurements.is_text(table.sample(i))]
    numeric = np.delete(np.arange(width), words).tolist()
    kept = sorted({0, *words[:MOST_LABELS]})
    read = table.read([_ColumnReader(i, measurements) for i in numeric], kept)
    values = np.full((len(read.texts[0]), width), _TEXT, order="F")
    for position, column in zip(numeric, read.numbers, strict=True):
        values[:, position] = column
    return _finite(values), dict(zip(kept, read.texts, strict=True))


def _finite(values: Array) -> Array:
    """An infinite number, which is the log of 0, is missing."""
    values[np.isinf(values)] = np.nan
    return values
