"""The sheets of a workbook: xlsx, xlsb and ods by calamine, and xls by xlrd.

xlrd tells an error cell from an empty one. calamine does not, so it reads a mended copy.
"""

import datetime
import io
import itertools
import mmap
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from skmultitest._shared.runtime import require
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.archive import Archive, Scratch
from skmultitest.io._bytes.signatures import ENCRYPTED_WORKBOOK, SAVE_AS_CSV, NoTableError, no_table
from skmultitest.io._cells import quoted, trimmed
from skmultitest.io._formats.header import find_layout
from skmultitest.io._formats.mending import Mender, OdsMender, Placement, SheetCells, XlsbMender
from skmultitest.io._formats.mending_xlsx import XlsxMender
from skmultitest.io._formats.non_rows import is_no_row
from skmultitest.io._formats.table import (
    SAMPLE_ROWS,
    CellReader,
    Columns,
    Opener,
    Row,
    Sought,
    Table,
)

if TYPE_CHECKING:
    import xlrd
    from python_calamine import CalamineSheet, CalamineWorkbook

# A spreadsheet keeps 15 digits.
_LARGEST_EXACT_INTEGER = 1e15


class SheetTable(Table):
    """A table in a workbook's sheet. Its cells keep their types."""

    def __init__(self, name: str, grid: SheetCells, sought: Sought):
        self._grid = grid
        layout = find_layout(self._first_rows(), sought)
        if layout is None or not layout.sample:
            raise NoTableError(f"There is no table with numbers in sheet {quoted(name)}.")
        n_unnamed = grid.width - len(layout.header)
        super().__init__(layout._replace(header=layout.header + [""] * n_unnamed))

    def _filled(self) -> Iterator[tuple[int, Sequence[object]]]:
        """Yield each row that is not empty, with its number."""
        width = self._grid.width
        return ((line, cells) for line, cells in self._grid.rows() if cells.count("") < width)

    def _first_rows(self) -> list[Row]:
        rows = list(itertools.islice(self._filled(), SAMPLE_ROWS))
        ends = (i + 1 for _, cells in rows for i, cell in enumerate(cells) if cell != "")
        width = max(ends, default=0)
        return [Row(line, list(map(_value, cells[:width]))) for line, cells in rows]

    @cached_property
    def _body(self) -> tuple[list[int], list[Sequence[object]]]:
        """The numbers and the cells of the rows below the header, without comments and the like."""
        first = self.layout.sample[0].line
        lines = []
        rows = []
        for line, cells in self._filled():
            if line < first:
                continue
            # A quick way for most rows: one with a number is data, unless it starts as a comment.
            is_plain = float in map(type, cells) and "#" not in str(cells[0])
            if is_plain or not is_no_row(list(map(_value, cells)), len(cells)):
                lines.append(line)
                rows.append(cells)
        return lines, rows

    def rows(self) -> Iterator[Row]:
        for line, cells in zip(*self._body, strict=True):
            yield Row(line, list(map(_value, cells)))

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        lines, rows = self._body

        def column(position: int) -> list[object]:
            return [_value(cells[position]) for cells in rows]

        yield Columns(
            [self._numbers_in(column(reader.position), lines, reader) for reader in readers],
            [np.array(list(map(trimmed, column(position))), object) for position in texts],
        )


def _value(cell: Any) -> object:
    """Return a cell as a spreadsheet shows it: 12, and not 12.0."""
    kind = type(cell)
    if kind is float:
        return int(cell) if cell.is_integer() and abs(cell) < _LARGEST_EXACT_INTEGER else cell
    if kind is datetime.date:
        return datetime.datetime.combine(cell, datetime.time())
    return None if cell == "" else cell


# The sheets of an xlsx, xlsb or ods workbook, read by calamine.

_MENDERS: dict[str, type[Mender]] = {"xlsx": XlsxMender, "xlsb": XlsbMender, "ods": OdsMender}
# More than a table's sample needs.
_FIRST_ROWS = 512


def zipped_sheets(
    archive: Archive, kind: str, packed: int, scratch: Scratch
) -> dict[str | None, Opener]:
    """Return what opens each sheet, by name.

    `kind` is "xlsx", "xlsb" or "ods", and `packed` the size of the outermost file.
    """
    calamine = require("python_calamine", "excel", "Reading a workbook")
    with _damage_explained(passing=(ValueError, OSError)):
        mender = _MENDERS[kind](archive, packed)
        path = mender.copy(scratch)
    with _damage_explained():
        book = scratch.enter_context(calamine.CalamineWorkbook.from_path(path))
    return {
        sheet.name: partial(_zipped_table, book, sheet.name, mender.placements.get(sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _zipped_table(
    book: "CalamineWorkbook", name: str, placement: Placement | None, sought: Sought
) -> Table:
    with _damage_explained():
        sheet = book.get_sheet_by_name(name)
    # `end` is the last row and column, or None for an empty sheet.
    width = sheet.end[1] + 1 if sheet.end else 0
    grid = SheetCells(width, partial(_zipped_rows, sheet))
    if placement:
        grid = placement.restored(grid)
    return SheetTable(name, grid, sought)


def _zipped_rows(sheet: "CalamineSheet") -> Iterator[tuple[int, Sequence[object]]]:
    """Yield the numbered rows. The first come apart, so that a look at them does not cost all."""
    if not (sheet.start and sheet.end):
        return
    n_above, n_left = sheet.start
    n_done = 0
    for n_rows in (_FIRST_ROWS, None):
        with _damage_explained():
            rows = sheet.to_python(nrows=n_rows)[n_done:]
        if n_left:
            rows = [[""] * n_left + cells for cells in rows]
        yield from enumerate(rows, start=n_above + n_done + 1)
        n_done = _FIRST_ROWS


# The sheets of an xls workbook. xlrd tells an error cell from an empty one; calamine does not.

# Other files in the same container, by the name of a stream in them.
_STREAMS = {
    "EncryptedPackage": ENCRYPTED_WORKBOOK,
    "WordDocument": f"a Word document. {SAVE_AS_CSV}",
    "PowerPoint Document": f"a PowerPoint presentation. {SAVE_AS_CSV}",
}


def xls_sheets(path: Path) -> dict[str | None, Opener]:
    """Return what opens each sheet, by name, or say what else the file is."""
    limits.check_size(path.stat().st_size, limits.WORKBOOK_BYTES)
    xlrd = require("xlrd", "excel", "Reading an xls workbook")
    try:
        with _damage_explained():
            book = xlrd.open_workbook(
                file_contents=path.read_bytes(),
                logfile=io.StringIO(),
                on_demand=True,
                ragged_rows=True,
            )
    except ValueError as error:
        if "encrypted" in str(error):
            raise no_table(ENCRYPTED_WORKBOOK) from error
        with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
            for stream, what in _STREAMS.items():
                if data.find(stream.encode("utf-16-le")) >= 0:
                    raise no_table(what) from error
        with suppress(ValueError, ImportError):
            return _lenient_xls_sheets(path)
        raise
    return {name: partial(_xls_table, book, name) for name in book.sheet_names()}


def _lenient_xls_sheets(path: Path) -> dict[str | None, Opener]:
    """Read with calamine what xlrd refuses, such as a workbook that miscounts its strings."""
    calamine = require("python_calamine", "excel", "Reading a workbook")
    with _damage_explained():
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(path.read_bytes()))

    def opened(name: str, sought: Sought) -> Table:
        table = _zipped_table(book, name, None, sought)
        table.note(
            "The workbook is slightly malformed, so a cell with an error, such as #DIV/0!, is read "
            "as empty. To be sure, open it and save it again."
        )
        return table

    return {name: partial(opened, name) for name in book.sheet_names}


def _xls_table(book: "xlrd.Book", name: str, sought: Sought) -> Table:
    with _damage_explained():
        sheet = book.sheet_by_name(name)
    return SheetTable(
        name, SheetCells(sheet.ncols, partial(_xls_rows, sheet, book.datemode)), sought
    )


def _xls_rows(sheet: "xlrd.sheet.Sheet", datemode: int) -> Iterator[tuple[int, Sequence[object]]]:
    """Yield the numbered rows at the sheet's width, with dates, truth values and errors typed."""
    import xlrd

    def date(days: float) -> float | datetime.time | datetime.datetime:
        try:
            moment = xlrd.xldate_as_datetime(days, datemode)
        except (OverflowError, ValueError):
            return days
        return moment.time() if 0 <= days < 1 else moment

    converters: dict[int, Callable[..., object]] = {
        xlrd.XL_CELL_DATE: date,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: lambda code: xlrd.error_text_from_code.get(code, "#ERROR!"),
    }
    for row in range(sheet.nrows):
        typed = zip(sheet.row_types(row), sheet.row_values(row), strict=True)
        cells = [converters[kind](cell) if kind in converters else cell for kind, cell in typed]
        yield row + 1, cells + [""] * (sheet.ncols - len(cells))


# What to say of a workbook that its library cannot read.


@contextmanager
def _damage_explained(passing: tuple[type[Exception], ...] = ()) -> Iterator[None]:
    """Turn any failure of a library into one ValueError. Errors of the `passing` types stay.

    The libraries pass on whatever their parsers raise, and a panic in Rust is no Exception.
    """
    try:
        yield
    except BaseException as error:
        is_failure = isinstance(error, Exception) or type(error).__name__ == "PanicException"
        if not is_failure or isinstance(error, (MemoryError, *passing)):
            raise
        raise ValueError(
            f"The workbook is damaged or cut short ({error}). Copy or save it again."
        ) from error
