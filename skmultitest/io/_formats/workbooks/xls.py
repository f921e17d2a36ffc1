"""The sheets of an xls workbook. xlrd tells an error cell from an empty one; calamine does not."""

import io
import mmap
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

from skmultitest._shared.extras import require
from skmultitest.io._formats import limits
from skmultitest.io._formats.signatures import ENCRYPTED_WORKBOOK, SAVE_AS_CSV, no_table
from skmultitest.io._formats.table import Opener, Table
from skmultitest.io._formats.workbooks.damage import damage_explained
from skmultitest.io._formats.workbooks.sheet import Grid, SheetTable

# Other files in the same container, by the name of a stream in them.
_STREAMS = {
    "EncryptedPackage": ENCRYPTED_WORKBOOK,
    "WordDocument": f"a Word document. {SAVE_AS_CSV}",
    "PowerPoint Document": f"a PowerPoint presentation. {SAVE_AS_CSV}",
}


def xls_sheets(path: Path) -> dict[str | None, Opener]:
    limits.check_size(path.stat().st_size, limits.WORKBOOK_BYTES)
    xlrd = require("xlrd", "excel", "Reading an xls workbook")
    try:
        with damage_explained():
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
        raise
    return {name: partial(_table, book, name) for name in book.sheet_names()}


def _table(book: Any, name: str, wanted: str | None) -> Table:
    with damage_explained():
        sheet = book.sheet_by_name(name)
    return SheetTable(name, Grid(sheet.ncols, partial(_rows, sheet, book.datemode)), wanted)


def _rows(sheet: Any, datemode: int) -> Iterator[tuple[int, list[Any]]]:
    import xlrd

    def date(days: float) -> Any:
        try:
            moment = xlrd.xldate_as_datetime(days, datemode)
        except (OverflowError, ValueError):
            return days
        return moment.time() if 0 <= days < 1 else moment

    converters: dict[int, Any] = {
        xlrd.XL_CELL_DATE: date,
        xlrd.XL_CELL_BOOLEAN: bool,
        xlrd.XL_CELL_ERROR: lambda code: xlrd.error_text_from_code.get(code, "#ERROR!"),
    }
    for row in range(sheet.nrows):
        typed = zip(sheet.row_types(row), sheet.row_values(row), strict=True)
        cells = [converters[kind](cell) if kind in converters else cell for kind, cell in typed]
        yield row + 1, cells + [""] * (sheet.ncols - len(cells))
