"""A data matrix as its file has it, and the sample sheet whose names tell which way it lies.

A `Grid` holds every cell of one table. It does not know whether the samples are its rows or its
columns. Its caller finds that out, and then asks for the part that is data.
"""

import itertools
import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property
from pathlib import Path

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
from skmultitest.io._formats.table import Row, Sought, Table, unique_labels
from skmultitest.io._formats.text import TextTable
from skmultitest.io._grid_numbers import MOST_LABELS, TEXT, is_whole, read_numbers

# Fewer numbers than this may be in order by chance, so their order does not make them a header.
_FEWEST_IN_ORDER = 6
# A note names so many of the rows or columns that were left out.
_MOST_LISTED = 8
# Rows that describe the columns are looked for this far down.
_MOST_UPPER_ROWS = 100
# To save time, a column is compared with the others in about so many rows and columns.
_ROWS_COMPARED = 2000
_COLUMNS_COMPARED = 200
# With fewer values than this, a column may look unlike the others by chance.
_FEWEST_ROWS_COMPARED = 30


def read_sample_sheet(
    path: str | os.PathLike[str], column: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return a sample sheet with every cell as text, and the notes on how it was read.

    `column` is the name of a column that it must have. That tells which row is the header, and
    which sheet of a workbook is meant.
    """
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


def plain_numbers(texts: Sequence[str]) -> Array:
    """Return the number that each cell of one column is, and NaN for any other cell.

    A bound such as "<10" is no number, and nor is "1,234" if no cell shows what its comma means.
    """
    decimal = decimal_mark(texts)

    def number(text: str) -> float:
        is_unclear = not decimal and "," in text and reads_either_way(text)
        found = None if is_unclear else parse_amount(text, decimal)
        return np.nan if found is None or found.relation else found.value

    return np.array([number(text) for text in texts], dtype=float)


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
    """Return whether the file is a series matrix of the Gene Expression Omnibus."""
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
    """The rows below a table's header, as numbers and as text.

    Attributes
    ----------
    values : array of shape (n_rows, n_columns)
        The cells, with NaN where one is missing or is text.
    labels : list of str
        A distinct name for each column.
    column_names : list of str
        The names as typed, with any repeats. Without a header they are the first row's cells.
    has_header : bool
        Whether a row of names was found.
    text_columns, number_columns : arrays of int
        The positions of the columns that are mostly text, and of those that are mostly numbers.
    sheet : str or None
        The workbook's sheet.
    notes : list of str
        What was assumed in reading.
    """

    def __init__(self, table: Table):
        self._table = table
        self.sheet = table.sheet
        self.labels = table.labels
        self.column_names = list(map(trimmed, table.layout.header))
        self.has_header = any(self.column_names)
        # How many of the table's rows have turned out to be a header.
        self._n_above = 0

        self.values, self._texts = read_numbers(table)
        self._is_text = self.values == TEXT
        self.values[self._is_text] = np.nan
        self.notes = list(table.notes)

        n_text = self._is_text.sum(axis=0)
        n_numbers = (~np.isnan(self.values)).sum(axis=0)
        self.text_columns = np.flatnonzero(n_text > n_numbers)
        self.number_columns = np.flatnonzero((n_text <= n_numbers) & (n_numbers > 0))
        if not self.has_header:
            self._find_header()

    def _find_header(self) -> None:
        """Find a header that passed for data: one of numbers, or one below GCT's line of sizes."""
        columns = self.number_columns
        has_rows_below = len(self.values) > 2
        is_gct = has_rows_below and self._is_text_row(1) and self.texts(0)[0].isdigit()
        self.column_names = list(map(trimmed, self._typed_row(1 if is_gct else 0).cells))
        if is_gct:
            self._drop_header(2)
        elif has_rows_below and _is_header(self.values[0, columns], self.values[1:200, columns]):
            self._drop_header(1)
            self.notes.append("Its first row was taken for a header of numbers.")

    def _typed_row(self, number: int) -> Row:
        """Read one of the table's rows again, counted from 0."""
        with closing(row for row in self._table.rows()) as rows:
            return next(itertools.islice(rows, number, None))

    def ensure_header(self) -> None:
        """Take the first row for the header if none was found, as it has the samples' names."""
        if not self.has_header:
            self._drop_header(1)

    def _drop_header(self, n_rows: int) -> None:
        """Take the first rows out of the data, and label the columns by `column_names`."""
        self.has_header = True
        self._n_above = n_rows
        self.labels = unique_labels(self.column_names)
        self.values = self.values[n_rows:]
        self._is_text = self._is_text[n_rows:]

    def texts(self, position: int) -> list[str]:
        """Return the cells of any column as typed."""
        return self.texts_of([position])[position]

    def texts_of(self, positions: Sequence[int]) -> dict[int, list[str]]:
        """Return the cells of several columns as typed, from at most one more pass."""
        if unread := [position for position in positions if position not in self._texts]:
            self._texts.update(zip(unread, self._table.read([], unread).texts, strict=True))
        return {position: self._texts[position][self._n_above :].tolist() for position in positions}

    @cached_property
    def row_names(self) -> dict[int, list[str]]:
        """The cells of each column that may name the rows, by the column's position."""
        labelled = (i for i in self.number_columns[:MOST_LABELS] if is_label(self.labels[i]))
        positions = sorted({0, *self.text_columns[:MOST_LABELS], *labelled})
        return {int(position): self.texts(position) for position in positions}

    def numbers(self, rows: Array, columns: Array) -> Array:
        """Return the values at these positions, and refuse any text among them."""
        is_text = self._is_text[:, columns][rows]
        if is_text.any():
            i, j = np.argwhere(is_text)[0]
            line, cells = self._typed_row(rows[i] + self._n_above)
            raise ValueError(
                f"{self._table.place} {line} has {quoted(cells[columns[j]])} in column "
                f"{quoted(self.labels[columns[j]])}, among numbers. Write NA for a missing "
                "value, or remove the column if it is not data."
            )
        if np.array_equal(rows, np.arange(len(self.values))):
            return self.values[:, columns]
        return self.values[np.ix_(rows, columns)]

    def left_out(self, rows: Array, columns: Array, naming: int = 0) -> list[str]:
        """Return notes that name the columns and the rows that are not at these positions.

        The column at the position `naming` has the names of the rows.
        """
        notes = []
        sides = ("columns", self.labels, columns), ("rows", self.texts(naming), rows)
        for side, names, taken in sides:
            others = [names[i] for i in np.delete(np.arange(len(names)), taken.astype(int))]
            if others:
                shown = listed(others, _MOST_LISTED)
                notes.append(f"These {side} were not taken for data: {shown}.")
        return notes

    # Which rows and columns are data

    def data_rows(self, features_in_rows: bool) -> Array:
        """Return the positions of the rows that hold data.

        That leaves out tallies such as "__no_feature", and rows at the top that describe the
        columns: those of text and, where the features are in rows, those named like "class".
        """
        names = self.texts(0)
        describing = self.upper_text_rows()
        if features_in_rows:
            top = names[: min(len(describing) + MOST_LABELS, _MOST_UPPER_ROWS)]
            describing += [row for row, name in enumerate(top) if is_label(name)]
        is_data = ~np.fromiter(map(is_tally, names), bool, len(names))
        is_data[describing] = False
        return np.flatnonzero(is_data)

    def upper_text_rows(self) -> list[int]:
        """Return the positions of the rows of text near the top, which describe the columns."""
        top = range(min(len(self.values), _MOST_UPPER_ROWS))
        return [row for row in top if self._is_text_row(row)]

    def _is_text_row(self, row: int) -> bool:
        """Return whether the row has text in most of the columns of numbers."""
        return bool(2 * self._is_text[row, self.number_columns].sum() > len(self.number_columns))

    def feature_columns(self, rows: Array, columns: Array, by_name: bool = True) -> Array:
        """Return those of the columns that hold features, where the samples are in rows.

        Without `by_name`, a name such as "age" is no reason to leave a column out.
        """
        columns = np.array([i for i in columns if not is_tally(self.labels[i])], int)
        return self.without_odd_ends(rows, columns, are_samples=False, by_name=by_name)

    def without_odd_ends(
        self, rows: Array, columns: Array, are_samples: bool, by_name: bool = True
    ) -> Array:
        """Drop columns from each end, for as long as their names or values show them to be no data.

        Annotation stands beside the data, so an odd sample in the midst of the others is safe.
        """
        if len(columns) < 3 or not len(rows):
            return columns
        some_rows = rows[:: len(rows) // _ROWS_COMPARED + 1]
        some_columns = columns[:: len(columns) // _COLUMNS_COMPARED + 1]
        usual = _UsualColumn(self.values[np.ix_(some_rows, some_columns)])

        def is_odd(position: int) -> bool:
            values = self.values[some_rows, position]
            if usual.is_id(values):
                return True
            if are_samples:
                return usual.is_unlike(values)
            return by_name and is_label(self.labels[position])

        start, end = 0, len(columns)
        while start < end and is_odd(columns[start]):
            start += 1
        while start < end and is_odd(columns[end - 1]):
            end -= 1
        return columns[start:end]


def _is_header(first: Array, below: Array) -> bool:
    """Return whether a first row of numbers names the columns, given some rows below it.

    Names are nearly all distinct. Positions and masses are in order. Ids are whole numbers, above
    measurements that are not whole or are smaller.
    """
    if len(first) < 3 or np.isnan(first).any():
        return False
    if len(np.unique(first)) < 0.9 * len(first):
        return False
    steps = np.diff(first)
    is_in_order = (steps >= 0).all() or (steps <= 0).all()
    if is_in_order and len(first) >= _FEWEST_IN_ORDER:
        return True
    if not is_whole(first):
        return False
    tops_its_column = first > np.fmax.reduce(below)
    return bool(not is_whole(below) or tops_its_column.mean() > 0.9)


class _UsualColumn:
    """What most columns of a matrix are like, against which to judge one more."""

    def __init__(self, values: Array):
        self._frame = pd.DataFrame(values)
        self._share_whole = np.mean([is_whole(column) for column in values.T])

    def is_id(self, values: Array) -> bool:
        """Return whether a column numbers the rows, or is whole where most others are not."""
        if np.isnan(values).all() or not is_whole(values):
            return False
        steps = np.diff(values)
        counts_up = len(steps) > 4 and steps[0] > 0 and (steps == steps[0]).all()
        is_alone_whole = self._share_whole < 0.5 and np.nanmax(values) > 0
        return bool(counts_up or is_alone_whole)

    def is_unlike(self, values: Array) -> bool:
        """Return whether a column is unlike the samples, in its size or in its high features."""
        if np.count_nonzero(~np.isnan(values)) < _FEWEST_ROWS_COMPARED:
            return False
        low = self._frame.min().median()
        high = self._frame.max().median()
        # The usual range, widened on each side by its own length.
        is_of_usual_size = 2 * low - high <= np.nanmedian(values) <= 2 * high - low
        if not is_of_usual_size:
            return True
        ignores_the_profile = self._likeness(pd.DataFrame(values)) < 0.4
        return ignores_the_profile and self._likeness(self._frame) > 0.85

    @cached_property
    def _profile(self) -> pd.Series:
        """The rank of each feature, by its median over the columns."""
        return self._frame.median(axis=1).rank()

    def _likeness(self, frame: pd.DataFrame) -> float:
        """Return the median rank correlation of the frame's columns with the profile."""
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant column
            return float(frame.rank().corrwith(self._profile).fillna(0).median())
