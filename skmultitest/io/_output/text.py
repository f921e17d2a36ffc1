"""Write delimited text, in which no cell becomes a formula."""

import csv
import gzip
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import IO

from skmultitest.io._cells import as_text, listed, quoted, with_point
from skmultitest.io._formats.text import WINDOWS_CHARACTERS
from skmultitest.io._output.pages import Page, Stack

DELIMITERS = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".csv.gz": ",", ".tsv.gz": "\t"}

_BYTE_OF_CHARACTER = {ord(character): code for code, character in enumerate(WINDOWS_CHARACTERS)}


def keeps_code_page(stack: Stack) -> bool:
    """Tell whether the input's own bytes can go back, as its code page is not known for sure."""
    sources = [page.source for page in stack.pages] if stack.has_source else []
    characters = set("".join([*stack.labels, *sources]))
    return all(page.in_code_page for page in stack.pages) and characters <= set(WINDOWS_CHARACTERS)


def write_text(stack: Stack, path: Path, ending: str) -> list[str]:
    """Write the file, and return the notices."""
    text = _TextRows(stack)
    delimiter = ";" if text.has_commas and DELIMITERS[ending] == "," else DELIMITERS[ending]
    rows = text.rows()
    encoding = "utf-8"
    if keeps_code_page(stack):
        # Each character goes back to the byte that it was read from.
        rows = ([as_text(cell).translate(_BYTE_OF_CHARACTER) for cell in row] for row in rows)
        encoding = "latin-1"
    with ExitStack() as files:
        binary: io.BufferedWriter | gzip.GzipFile = files.enter_context(path.open("wb"))
        if ending.endswith(".gz"):
            binary = files.enter_context(gzip.GzipFile("", "wb", compresslevel=6, fileobj=binary))
        file = files.enter_context(
            io.TextIOWrapper(binary, encoding, "backslashreplace", newline="")
        )
        csv.writer(_LineFeeds(file), delimiter=delimiter, lineterminator="\r\n").writerows(rows)
    return text.notes(delimiter)


class _LineFeeds:
    """Ends lines with a line feed. `csv` quotes a carriage return only if lines end with one."""

    def __init__(self, file: IO[str]):
        self._file = file

    def write(self, line: str) -> None:
        self._file.write(f"{line[:-2]}\n")


class _TextRows:
    """The rows of a stack, with one decimal mark and no new formulas."""

    def __init__(self, stack: Stack):
        self._stack = stack
        self.has_commas = all(page.comma_columns for page in stack.pages)
        # A formula that a text file already had stays as typed. object other would be new.
        self._left = Formulas(escape=False)
        self._escaped = Formulas(escape=True)

    def rows(self) -> Iterator[Sequence[object]]:
        """Yield the header and then each table's rows, with None for an empty cell."""
        stack = self._stack
        all_text = all(page.is_text for page in stack.pages)
        in_header = self._left if all_text else self._escaped
        yield from map(in_header.checked, stack.header())
        for page in stack.pages:
            if page.is_text:
                rows = map(self._left.checked, self._with_one_mark(page))
            else:
                rows = map(self._escaped.checked, page.rows())
            if not stack.has_source:
                yield from rows
                continue
            positions = stack.positions(page)
            for row in rows:
                source = self._escaped.checked([page.source])
                yield [*source, *[None if at is None else row[at] for at in positions]]

    def _with_one_mark(self, page: Page) -> Iterator[Sequence[object]]:
        """Yield a text table's rows, with decimal commas only if all the tables have them."""
        width = len(page.labels)
        for row in page.rows():
            if self.has_commas:
                row[width:] = map(_with_comma, row[width:])
            else:
                for position in page.comma_columns:
                    row[position] = with_point(row[position])
            yield row

    def notes(self, delimiter: str) -> list[str]:
        notes = [*self._escaped.notes(), *self._left.notes()]
        if self.has_commas:
            semicolons = ", and so semicolons between its cells" if delimiter == ";" else ""
            notes.append(f"The output has decimal commas, as the input does{semicolons}.")
        elif changed := [page.source for page in self._stack.pages if page.comma_columns]:
            notes.append(
                f"The decimal commas of {listed(changed)} are points in the output, to match the "
                "other tables."
            )
        return notes


def _with_comma(value: object) -> object:
    return repr(value).replace(".", ",") if isinstance(value, float) else value


# Cells of delimited text that a spreadsheet would run as formulas.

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

    def checked(self, row: Sequence[object]) -> Sequence[object]:
        """Count the row's formulas, and return it with them escaped if that was asked."""
        text = "\0" + "\0".join([cell for cell in row if isinstance(cell, str)])
        return list(map(self._checked_cell, row)) if _SUSPECT.search(text) else row

    def _checked_cell(self, cell: object) -> object:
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
