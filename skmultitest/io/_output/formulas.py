"""Cells of delimited text that a spreadsheet would run as formulas."""

import re
from typing import Any

from skmultitest.io._formats.cells import quoted

# A number with a sign is no formula, and nor are signs alone, as for a strand or a missing value.
_HARMLESS = r"[-+]+|[-+](?:(?:[0-9][0-9.,]*|[.,][0-9]+)(?:e[-+]?[0-9]+)?%?|inf|infinity|nan)"
_FORMULA = re.compile(rf"[\t\r\n]*(?!(?:{_HARMLESS})\s*\Z)[-+=@]", re.IGNORECASE)
# One search of a row's cells, each after a NUL, clears nearly every row.
_SUSPECT = re.compile(r"\0[-+=@\t\r\n](?!(?<=-)[0-9][0-9.]*(?:\0|\Z))")


class Formulas:
    """Escapes or only counts such cells, and then tells what it did."""

    def __init__(self, escape: bool):
        self._escape = escape
        self._count = 0
        self._first = ""

    def checked(self, row: list[Any]) -> list[Any]:
        text = "\0" + "\0".join([cell for cell in row if isinstance(cell, str)])
        return list(map(self._checked_cell, row)) if _SUSPECT.search(text) else row

    def _checked_cell(self, cell: Any) -> Any:
        if not (isinstance(cell, str) and _FORMULA.match(cell)):
            return cell
        self._count += 1
        self._first = self._first or cell
        return f"'{cell}" if self._escape else cell

    def notes(self) -> list[str]:
        if not self._count:
            return []
        found = (
            f"A spreadsheet would take {self._count:,} cell(s) of the output for formulas, first "
            f"{quoted(self._first, 40)}."
        )
        if self._escape:
            return [f"{found} They were escaped with a leading '. In xlsx they stay unchanged."]
        return [f"{found} They stay as typed in the input. For a spreadsheet, write xlsx."]
