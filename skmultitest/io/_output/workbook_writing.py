"""Write rows to a workbook in which no cell changes its meaning."""

import datetime
import itertools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.table import Table
from skmultitest.io._formats.text import TextTable

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 1_048_576, 16_384, 32_767
_LARGEST_EXACT_INTEGER = 10**15
_OTHER_FORMATS = "Write csv, tsv or Parquet instead."


def write_workbook(
    table: Table, header: list[str], rows: Iterator[list[Any]], n_rows: int, path: Path
) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    if n_rows >= _MOST_ROWS or len(header) > _MOST_COLUMNS:
        raise ValueError(
            f"A sheet holds at most {_MOST_ROWS:,} rows and {_MOST_COLUMNS:,} columns. "
            + _OTHER_FORMATS
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet(table.sheet or "Results")

    def stored(value: Any) -> Any:
        if isinstance(value, float) and math.isfinite(value) and float(f"{value:.16g}") != value:
            # openpyxl would drop the 17th digit.
            cell = WriteOnlyCell(sheet, repr(value))
            cell.data_type = "n"
            return cell
        if _is_native(value):
            return value
        text = str(value)
        if len(text) > _MOST_CHARACTERS or ILLEGAL_CHARACTERS_RE.search(text):
            raise ValueError(
                f"A workbook cannot hold the cell {quoted(text)}, which is too long or has "
                f"control characters. {_OTHER_FORMATS}"
            )
        cell = WriteOnlyCell(sheet, text)
        # Otherwise "=A1" would become a formula, and "#N/A" an error.
        cell.data_type = "s"
        return cell if text else None

    if isinstance(table, TextTable):
        rows = (list(map(_number_if_unchanged, row)) for row in rows)
    try:
        for row in itertools.chain([header], rows):
            sheet.append(list(map(stored, row)))
    except BaseException:
        sheet.close()
        raise
    book.save(path)


def _is_native(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) < _LARGEST_EXACT_INTEGER
    if isinstance(value, float):
        return math.isfinite(value)
    is_time = isinstance(value, datetime.date | datetime.time | datetime.timedelta)
    return value is None or (is_time and getattr(value, "tzinfo", None) is None)


def _number_if_unchanged(cell: Any) -> Any:
    """Make "12" and "0.05" numbers, but not "007", "1.10" or "1E5", which would print otherwise."""
    if not isinstance(cell, str):
        return cell
    try:
        number = float(cell)
    except ValueError:
        return cell
    if not math.isfinite(number) or repr(number).removesuffix(".0") != cell or cell == "-0":
        return cell
    return number if abs(number) < _LARGEST_EXACT_INTEGER else cell
