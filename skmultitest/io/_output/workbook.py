"""Write a workbook with a sheet for each table, in which every value keeps its meaning."""

import datetime
import errno
import itertools
import math
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from openpyxl import Workbook
from openpyxl.cell import Cell, WriteOnlyCell
from openpyxl.worksheet.worksheet import Worksheet
from openpyxl.writer.excel import ExcelWriter

from skmultitest.io._cells import quoted
from skmultitest.io._output.pages import Page, extended_header

# Excel's own limits on a sheet.
_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_LONGEST_TITLE = 31
_NOT_IN_A_TITLE = re.compile(r"[][:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]|^'|'$")


def write_workbook(pages: Sequence[Page], path: Path) -> list[str]:
    """Write the file, and return the notices."""
    for page in pages:
        _check_size(page)
    names = _names(pages)
    titles = _titles(names)
    book = Workbook(write_only=True)
    try:
        for page, title in zip(pages, titles, strict=True):
            sheet = book.create_sheet(title)
            for row in itertools.chain(extended_header(page.header, [*page.added]), _rows(page)):
                sheet.append([stored(sheet, value) for value in row])
            sheet.close()
        # After a failure, `book.save` leaves its archive open, and that fails again at exit.
        with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
            ExcelWriter(book, archive).write_data()
    except BaseException as error:
        _abandon(book)
        # If lxml is installed, openpyxl writes with it, and it reports a full disk as "IO_ENOSPC".
        if type(error).__name__ == "SerialisationError" and str(error).startswith("IO_"):
            raise OSError(getattr(errno, str(error)[3:], errno.EIO), str(error)) from error
        raise
    renamed = [
        f"{quoted(name)} is sheet {title!r}"
        for name, title in zip(names, titles, strict=True)
        if name != title
    ]
    return [f"In the output, {', '.join(renamed)}."] if renamed else []


def _check_size(page: Page) -> None:
    n_rows = page.n_rows + len(page.header)
    n_columns = len(page.labels) + len(page.added)
    if n_rows > _MOST_ROWS or n_columns > _MOST_COLUMNS:
        raise ValueError(
            f"A sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. "
            + _OTHER_FORMATS
        )


def _rows(page: Page) -> Iterator[Sequence[object]]:
    """Yield the rows, with the numbers of a text file turned into numbers."""
    commas = set(page.comma_columns)
    marks = ["," if position in commas else "." for position in range(len(page.labels))]
    for row in page.rows():
        if page.is_text:
            row[: len(marks)] = map(_from_text, row, marks)
        yield row


def _names(pages: Sequence[Page]) -> list[str]:
    """Name each table by its sheet or its file, and in full if that does not tell them apart."""
    if len(pages) == 1:
        return [pages[0].sheet or "Results"]
    short = [page.sheet or Path(page.source).name or "Results" for page in pages]
    return short if len(set(short)) == len(short) else [page.source for page in pages]


def _titles(names: list[str]) -> list[str]:
    """Make the names legal, short enough, and distinct in any letter case."""
    titles = []
    taken = {"history"}  # Excel reserves it
    for name in names:
        title = _legal(name)
        number = 1
        while title.casefold() in taken:
            number += 1
            title = _legal(f"{name}_{number}")
        taken.add(title.casefold())
        titles.append(title)
    return titles


def _legal(name: str) -> str:
    """Cut out the middle of a name that is too long, and replace what a title may not have."""
    if len(name) > _LONGEST_TITLE:
        half = _LONGEST_TITLE // 2
        name = f"{name[:half]}…{name[-half:]}"
    return _NOT_IN_A_TITLE.sub("_", name)


def _abandon(book: Workbook) -> None:
    """End the streams of an unfinished sheet, which would otherwise fail aloud at exit."""
    for sheet in book.worksheets:
        # There are two, one within the other, and on a full disk closing stops at the first.
        for _ in range(2):
            with suppress(Exception):
                sheet.close()


# Store a value in a workbook so that it keeps its meaning.

_OTHER_FORMATS = "Write csv, tsv or Parquet instead."

# Excel's own limits on a cell. It keeps 15 digits of a number, and has no earlier dates.
_MOST_CHARACTERS = 32_767
_LARGEST_EXACT_INTEGER = 10**15
_FIRST_YEAR = 1900
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# XML forbids these, or in the case of a carriage return reads another character back.
_NOT_IN_XML = r"\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff"
# A workbook spells a character as _xHHHH_, and so too a "_" that would start such a code.
_NEEDS_CODE = re.compile(rf"[{_NOT_IN_XML}]|_(?=x[0-9A-Fa-f]{{4}}[_{_NOT_IN_XML}])")


def stored(sheet: Worksheet, value: object) -> object:
    """Return what to give openpyxl for the value."""
    if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
        # openpyxl would drop the 17th digit.
        return _cell(sheet, repr(value), "n")
    if _is_native(value):
        return value
    text = _NEEDS_CODE.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
    if len(text) > _MOST_CHARACTERS:
        raise _refusal(value, f"has over {_MOST_CHARACTERS:,} characters")
    # Without its type, "=A1" would become a formula, and "#N/A" an error.
    return _cell(sheet, text, "s") if text else None


def _from_text(cell: str, mark: str) -> str | float:
    """Make "12" and "0.05" numbers, but not "007", "1.10" or "1E5", which would print otherwise."""
    try:
        number = float(cell.replace(mark, "."))
    except ValueError:
        if _CONTROL.search(cell):
            raise _refusal(cell, "has control characters") from None
        return cell
    printed = repr(number).removesuffix(".0").replace(".", mark)
    # A spreadsheet shows -0 as 0.
    prints_the_same = printed == cell and cell != "-0"
    return number if prints_the_same and abs(number) < _LARGEST_EXACT_INTEGER else cell


def _is_native(value: object) -> bool:
    """Return whether a workbook has a type that holds the value without loss."""
    if isinstance(value, int):
        return abs(value) < _LARGEST_EXACT_INTEGER
    if isinstance(value, float):
        return math.isfinite(value)
    if isinstance(value, datetime.timedelta):
        return value.days >= 0
    if isinstance(value, datetime.date) and value.year < _FIRST_YEAR:
        return False
    is_time = isinstance(value, datetime.date | datetime.time)
    return value is None or (is_time and getattr(value, "tzinfo", None) is None)


def _cell(sheet: Worksheet, text: str, data_type: str) -> Cell:
    """Return a cell whose type is fixed: "n" for a number, or "s" for text."""
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = data_type
    return cell


def _refusal(cell: object, fault: str) -> ValueError:
    return ValueError(
        f"The cell {quoted(cell)} {fault}, and cannot go to a workbook. {_OTHER_FORMATS}"
    )
