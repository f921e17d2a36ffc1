"""The sheets of an xlsx, xlsb or ods workbook, read by calamine."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from skmultitest._shared.extras import require
from skmultitest.io._formats.archive import Archive
from skmultitest.io._formats.scratch import Scratch
from skmultitest.io._formats.table import Opener, Table
from skmultitest.io._formats.workbooks.damage import damage_explained
from skmultitest.io._formats.workbooks.mending import Mender
from skmultitest.io._formats.workbooks.ods import OdsMender
from skmultitest.io._formats.workbooks.placement import Placement
from skmultitest.io._formats.workbooks.sheet import Grid, SheetTable
from skmultitest.io._formats.workbooks.xlsb import XlsbMender
from skmultitest.io._formats.workbooks.xlsx import XlsxMender

_MENDERS: dict[str, type[Mender]] = {"xlsx": XlsxMender, "xlsb": XlsbMender, "ods": OdsMender}
_FIRST_ROWS = 512


def zipped_sheets(
    archive: Archive, kind: str, packed: int, scratch: Scratch
) -> dict[str | None, Opener]:
    calamine = require("python_calamine", "excel", "Reading a workbook")
    with damage_explained(passing=(ValueError, OSError)):
        mender = _MENDERS[kind](archive, packed)
        path = mender.copy(scratch)
    with damage_explained():
        book = scratch.enter_context(calamine.CalamineWorkbook.from_path(path))
    return {
        sheet.name: partial(_table, book, sheet.name, mender.placements.get(sheet.name))
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }


def _table(book: Any, name: str, placement: Placement | None, wanted: str | None) -> Table:
    with damage_explained():
        sheet = book.get_sheet_by_name(name)
    grid = Grid(sheet.end[1] + 1 if sheet.end else 0, partial(_rows, sheet))
    return SheetTable(name, placement.restored(grid) if placement else grid, wanted)


def _rows(sheet: Any) -> Iterator[tuple[int, list[Any]]]:
    """A look at the first rows does not turn all the others into Python's objects."""
    if not sheet.end:
        return
    n_above, n_left = sheet.start
    n_done = 0
    for n_rows in (_FIRST_ROWS, None):
        with damage_explained():
            rows = sheet.to_python(nrows=n_rows)[n_done:]
        if n_left:
            rows = [[""] * n_left + cells for cells in rows]
        yield from enumerate(rows, start=n_above + n_done + 1)
        n_done = _FIRST_ROWS
