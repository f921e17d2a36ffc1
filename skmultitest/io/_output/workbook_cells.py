"""Store a value in a workbook so that it keeps its meaning."""

import datetime
import math
import re
from typing import Any

from openpyxl.cell import WriteOnlyCell

from skmultitest.io._formats.cells import quoted

OTHER_FORMATS = "Write csv, tsv or Parquet instead."

_MOST_CHARACTERS = 32_767
_LARGEST_EXACT_INTEGER = 10**15
_FIRST_YEAR = 1900
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f]")
# XML forbids these, or in the case of a carriage return reads another character back.
_NOT_IN_XML = r"\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff"
# A workbook spells a character as _xHHHH_, and so too a "_" that would start such a code.
_NEEDS_CODE = re.compile(rf"[{_NOT_IN_XML}]|_(?=x[0-9A-Fa-f]{{4}}[_{_NOT_IN_XML}])")


def stored(sheet: Any, value: Any) -> Any:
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


def from_text(cell: str, mark: str) -> str | float:
    """Make "12" and "0.05" numbers, but not "007", "1.10" or "1E5", which would print otherwise."""
    try:
        number = float(cell.replace(mark, "."))
    except ValueError:
        if _CONTROL.search(cell):
            raise _refusal(cell, "has control characters") from None
        return cell
    prints_the_same = repr(number).removesuffix(".0").replace(".", mark) == cell != "-0"
    return number if prints_the_same and abs(number) < _LARGEST_EXACT_INTEGER else cell


def _is_native(value: Any) -> bool:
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


def _cell(sheet: Any, text: str, data_type: str) -> Any:
    cell = WriteOnlyCell(sheet, text)
    cell.data_type = data_type
    return cell


def _refusal(cell: Any, fault: str) -> ValueError:
    return ValueError(
        f"The cell {quoted(cell)} {fault}, and cannot go to a workbook. {OTHER_FORMATS}"
    )
