"""A table in a file, whatever its format."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._cells import decimal_mark, listed, quoted, trimmed

if TYPE_CHECKING:
    import pyarrow as pa

# What a table is like is judged from so many first rows, and its decimal mark from so many cells.
SAMPLE_ROWS = 200
_CELLS_FOR_A_MARK = 5000
# The error for a program's printout.
PRINTED = (
    "The file looks like a printed report, which is not read. Export its table as csv from the "
    "program that made it."
)


class Sought(NamedTuple):
    """What a table is opened for, which helps to find its header."""

    # "pvalues", "numbers" for a data matrix, or "text" for a table that needs no numbers.
    holds: str = "pvalues"
    column: str | None = None

    def is_column(self, name: str) -> bool:
        return self.column is not None and _loose(name) == _loose(self.column)


class Row(NamedTuple):
    """The cells that start on a line of a file, or fill a row of a sheet; the first is 1."""

    line: int
    # Text in a text file. Other formats also have numbers, dates, and None for an empty cell.
    cells: list[Any]


class Layout(NamedTuple):
    """What the start of a table shows."""

    # The names as typed, one for each column; all are empty if the table has no header.
    header: list[str]
    # The first rows of the table proper.
    sample: list[Row]
    # Whether the header names a column of p-values, and how many rows have the table's shape.
    evidence: tuple[bool, int] = (False, 0)
    # The number of tests, in a list that starts with it.
    declared_rows: int | None = None
    notes: tuple[str, ...] = ()
    # The upper and the lower row as typed, if `header` joins the names of two.
    header_rows: tuple[list[str], ...] = ()


class CellReader(Protocol):
    """Turns the cells of one column into numbers."""

    position: int

    def number(self, cell: object, place: str, line: int) -> float:
        """Return one cell's number, or raise an error that names it as, say, "Line" 12."""
        ...

    def accepts(self, numbers: Array) -> bool:
        """Return whether numbers from a fast parser may stand, or must each go to `number`."""
        ...


class Columns(NamedTuple):
    """Some columns of a run of rows: an array for each reader, and one for each column of text."""

    numbers: list[Array]
    # Objects: the trimmed text of each cell.
    texts: list[Array]


class Table(ABC):
    """Names, a sample of rows, and passes over all the rows, which skip what is not a row."""

    # What messages call a row's place in the file.
    place = "Row"
    sheet: str | None = None
    member: str | None = None
    # Whether the cells are text as typed in a text file, and whether that is not in Unicode.
    is_text = False
    in_code_page = False
    # Whether it looks like the printout of a program, which is read only if it is a plain table.
    is_printed = False
    # The Arrow schema, if the table has one. It then has `batches` too.
    schema: "pa.Schema | None" = None

    def __init__(self, layout: Layout):
        self.layout = layout
        self.labels = unique_labels(layout.header)
        self.notes = list(layout.notes)

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield every row, with one cell for each column, as typed."""

    @property
    def name(self) -> str:
        return ": ".join(name for name in (self.member, self.sheet) if name is not None)

    @cached_property
    def decimal_mark(self) -> str:
        """The decimal mark that the first rows show, or ""."""
        cells = (cell for row in self.layout.sample for cell in row.cells)
        return decimal_mark(itertools.islice(cells, _CELLS_FOR_A_MARK))

    def note(self, text: str) -> None:
        """Add a note, unless an earlier pass has."""
        if text not in self.notes:
            self.notes.append(text)

    def read(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Columns:
        """Return whole columns from one pass, for the same rows as `rows`.

        There is one of numbers for each reader, and one of text for each position in `texts`.
        """
        runs = list(self.runs(readers, texts))
        return Columns(
            [np.concatenate([run.numbers[i] for run in runs]) for i in range(len(readers))],
            [np.concatenate([run.texts[i] for run in runs]) for i in range(len(texts))],
        )

    @abstractmethod
    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        """Yield the columns of `read` for one run of rows after another."""

    def _cell_by_cell(
        self, rows: Iterable[Row], readers: Sequence[CellReader], texts: Sequence[int]
    ) -> Columns:
        """Return the columns of these rows by the slow way, which takes any cell."""
        numbers: list[list[float]] = [[] for _ in readers]
        words: list[list[str]] = [[] for _ in texts]
        for line, cells in rows:
            for values, reader in zip(numbers, readers, strict=True):
                values.append(reader.number(cells[reader.position], self.place, line))
            for labels, position in zip(words, texts, strict=True):
                labels.append(trimmed(cells[position]))
        return Columns([np.array(v, float) for v in numbers], [np.array(w, object) for w in words])

    def _numbers_in(
        self, cells: Sequence[object], lines: Sequence[int], reader: CellReader
    ) -> Array:
        """Read typed cells, of which the numbers need no parsing."""
        typed = [
            cell if type(cell) is float or (type(cell) is int and abs(cell) < 2**63) else np.nan
            for cell in cells
        ]
        numbers = np.array(typed, float)
        if reader.accepts(numbers):
            to_parse = np.flatnonzero(np.isnan(numbers)).tolist()
        else:
            to_parse = list(range(len(cells)))  # so that the reader names the first wrong one
        for i in to_parse:
            numbers[i] = reader.number(cells[i], self.place, lines[i])
        return numbers

    def _numbers_of(self, stored: Array, first_line: int, reader: CellReader) -> Array:
        """Check an array of numbers. The controllers compare float32 in its own precision."""
        is_single = stored.dtype.kind == "f" and stored.dtype.itemsize == 4
        numbers = stored.astype(np.float32 if is_single else float)
        if reader.accepts(numbers):
            return numbers
        lines = range(first_line, first_line + len(stored))
        return self._numbers_in(stored.tolist(), lines, reader)

    def sample(self, position: int) -> list[object]:
        """Return a column's cells in the first rows. A row that is too short gives none."""
        return [cells[position] for _, cells in self.layout.sample if position < len(cells)]

    def may_be_tests(self, position: int) -> bool:
        """Whether the format lets this column's name make it one of p-values."""
        return True

    def is_named(self, position: int) -> bool:
        return bool(trimmed(self.layout.header[position]))

    def position_of(self, name: str) -> int:
        """Find a column by its exact name, in any letter case, or in one row of two of names."""
        if name in self.labels:
            return self.labels.index(name)
        matches = [i for i, label in enumerate(self.labels) if _loose(label) == _loose(name)]
        if len(matches) == 1:
            return matches[0]
        for row in reversed(self.layout.header_rows):
            if name in (labels := unique_labels(row)):
                return labels.index(name)
        raise ValueError(
            f"There is no column {quoted(name)}. The columns are {listed(self.labels)}."
        )


Opener = Callable[[Sought], Table]


def unique_labels(header: Iterable[object]) -> list[str]:
    """Name the unnamed columns V1, V2 ... by their place, and number repeated names."""
    labels: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for place, typed in enumerate(header, start=1):
        name = " ".join(trimmed(typed).split()) or f"V{place}"
        label = name
        while label in labels:
            repeats[name] = repeats.get(name, 1) + 1
            label = f"{name}_{repeats[name]}"
        labels[label] = None
    return list(labels)


def _loose(name: str) -> str:
    return " ".join(name.lstrip("#").casefold().split())
