"""A table in a sheet of a workbook, whatever its format."""

import datetime
import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from skmultitest.io._columns.layout import SAMPLE_ROWS, Row, find_layout, is_filler
from skmultitest.io._formats.cells import quoted, trimmed
from skmultitest.io._formats.table import CellReader, Columns, NoTableError, Table

_LARGEST_EXACT_INTEGER = 1e15


class Grid(NamedTuple):
    """A sheet from its first column on. All numbers are floats, and an empty cell is ""."""

    width: int
    # Starts a pass over the rows, each with its number and `width` cells.
    rows: Callable[[], Iterator[tuple[int, list[Any]]]]


class SheetTable(Table):
    """Cells keep their types."""

    def __init__(self, name: str, grid: Grid, wanted: str | None):
        self._grid = grid
        layout = find_layout(self._first_rows(), wanted)
        if layout is None or not layout.sample:
            raise NoTableError(f"There is no table with numbers in sheet {quoted(name)}.")
        n_unnamed = grid.width - len(layout.header)
        super().__init__(layout._replace(header=layout.header + [""] * n_unnamed))

    def _filled(self) -> Iterator[tuple[int, list[Any]]]:
        return (row for row in self._grid.rows() if row[1].count("") < self._grid.width)

    def _first_rows(self) -> list[Row]:
        rows = list(itertools.islice(self._filled(), SAMPLE_ROWS))
        ends = (i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell != "")
        width = max(ends, default=0)
        return [Row(line, list(map(_value, cells[:width]))) for line, cells in rows]

    @cached_property
    def _body(self) -> tuple[list[int], list[list[Any]]]:
        first, lines, rows = self.layout.sample[0].line, [], []
        for line, cells in self._filled():
            is_plain = float in map(type, cells) and "#" not in str(cells[0])
            if line >= first and (is_plain or not is_filler([*map(_value, cells)], len(cells))):
                lines.append(line)
                rows.append(cells)
        return lines, rows

    def rows(self) -> Iterator[Row]:
        for line, cells in zip(*self._body, strict=True):
            yield Row(line, list(map(_value, cells)))

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        lines, rows = self._body

        def column(position: int) -> list[Any]:
            return [_value(cells[position]) for cells in rows]

        yield Columns(
            [self._numbers_in(column(reader.position), lines, reader) for reader in readers],
            [np.array(list(map(trimmed, column(position))), object) for position in texts],
        )


def _value(cell: Any) -> Any:
    """Return a cell as a spreadsheet shows it: 12, and not 12.0."""
    kind = type(cell)
    if kind is float:
        return int(cell) if cell.is_integer() and abs(cell) < _LARGEST_EXACT_INTEGER else cell
    if kind is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return None if cell == "" else cell
