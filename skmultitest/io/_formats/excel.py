"""A table in a sheet of an Excel workbook."""

import itertools
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from skmultitest._shared.extras import require
from skmultitest._shared.progress import progress_bar
from skmultitest.io._columns.choosing import candidates, choose_column
from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row, find_layout, is_filler
from skmultitest.io._formats import limits
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.table import Table

_HOW = "with --sheet (sheet= in Python)"


class SheetTable(Table):
    """Cells keep their types. pandas' reader would hide error cells and the numbers of rows."""

    def __init__(self, sheet: str, rows: list[Row], layout: Layout):
        n_unnamed = max(len(row.cells) for row in rows) - len(layout.header)
        super().__init__(layout._replace(header=layout.header + [""] * n_unnamed))
        self.sheet = sheet
        self._rows = rows

    def rows(self) -> Iterator[Row]:
        width, first = len(self.labels), self.layout.sample[0].line
        for line, cells in self._rows:
            if line >= first and not is_filler(cells := _padded(cells, width), width):
                yield Row(line, cells)


class Workbook:
    """The sheets of a workbook, each of which is parsed only when its table is asked for."""

    def __init__(self, path: Path):
        self._path = path
        with _workbook(path) as book:
            self._starts = {sheet.title: _first_rows(sheet) for sheet in book.worksheets}
        self.sheets = list(self._starts)

    def table(self, wanted: str | None, sheet: str | None) -> Table:
        """Return the named sheet, or the only one that has p-values."""
        chosen = self.sheets if sheet is None else [self._named(sheet)]
        tables = self._previews(chosen, wanted)
        return self._whole(tables[_choose_sheet(tables, wanted)])

    def tables(self, wanted: str | None) -> Iterator[Table]:
        return map(self._whole, self._previews(self.sheets, wanted).values())

    def _named(self, sheet: str) -> str:
        loose = [n for n in self.sheets if n.strip().casefold() == sheet.strip().casefold()]
        if sheet not in self.sheets and len(loose) != 1:
            raise ValueError(
                f"There is no sheet {quoted(sheet)}. The sheets are {listed(self.sheets)}."
            )
        return sheet if sheet in self.sheets else loose[0]

    def _previews(self, names: list[str], wanted: str | None) -> dict[str, SheetTable]:
        tables = {
            name: SheetTable(name, self._starts[name], layout)
            for name in names
            if (layout := find_layout(self._starts[name], wanted)) and layout.sample
        }
        if not tables:
            raise ValueError(f"There is no table with numbers in sheet {listed(names)}.")
        return tables

    def _whole(self, preview: SheetTable) -> Table:
        name = str(preview.sheet)
        return SheetTable(name, _all_rows(self._path, name), preview.layout)


def _all_rows(path: Path, sheet: str) -> list[Row]:
    """Return the filled rows. A formula gives its result, or its own text if none was saved."""
    rows: dict[int, list[Any]] = {}
    blanks: dict[int, list[int]] = {}
    with _workbook(path) as book, progress_bar(None, " rows", desc="Reading") as bar:
        from openpyxl.cell.read_only import EMPTY_CELL

        for line, cells in _numbered_rows(book[sheet], values_only=False):
            rows[line] = [cell.value for cell in cells]
            # A formula whose result is the empty text has the type of text.
            if found := [
                position
                for position, cell in enumerate(cells)
                if cell is not EMPTY_CELL and cell.value is None and cell.data_type == "n"
            ]:
                blanks[line] = found
            bar.update()
    if blanks:
        with _workbook(path, results=False) as book:
            for line, typed in _numbered_rows(book[sheet]):
                for position in blanks.get(line, ()):
                    # An array formula is an object that holds its text.
                    rows[line][position] = getattr(typed[position], "text", typed[position])
    return list(_filled(rows.items()))


def _choose_sheet(tables: dict[str, SheetTable], wanted: str | None) -> str:
    found = [name for name, table in tables.items() if wanted is None and candidates(table)]
    found = found or [name for name, table in tables.items() if _is_readable(table, wanted)]
    if len(found) > 1:
        raise ValueError(f"Several sheets have p-values: {listed(found)}. Choose one {_HOW}.")
    if not found and len(tables) > 1:
        sought = "named as raw p-values" if wanted is None else quoted(wanted)
        raise ValueError(
            f"No sheet has a column {sought}. Choose one of {listed(tables)} {_HOW} to see its "
            "columns."
        )
    return (found or list(tables))[0]


def _is_readable(table: Table, wanted: str | None) -> bool:
    try:
        choose_column(table, wanted)
    except ValueError:
        return False
    return True


@contextmanager
def _workbook(path: Path, results: bool = True) -> Iterator[Any]:
    with path.open("rb") as file, warnings.catch_warnings():
        # These are about styles and other parts of a workbook that are not read.
        warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
        with _damage_explained():
            parts = zipfile.ZipFile(file).infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise ValueError(
                "The file is a zip archive, but no xlsx workbook. Unpack it, or if it is a "
                "spreadsheet, save it as xlsx or csv."
            )
        unpacked = sum(part.file_size for part in parts)
        limits.check_unpacked(unpacked, path.stat().st_size, limits.WORKBOOK_BYTES)
        openpyxl = require("openpyxl", "excel", "Reading a workbook")
        with _damage_explained():
            book = openpyxl.load_workbook(file, read_only=True, data_only=results)
            with closing(book):
                yield book


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise
        raise ValueError(
            f"The workbook is damaged or cut short ({error}). Copy or save it again."
        ) from error


def _numbered_rows(sheet: Any, values_only: bool = True) -> Iterator[tuple[int, Any]]:
    # Some programs record a smaller range than they fill, and openpyxl would stop there.
    sheet.reset_dimensions()
    return enumerate(sheet.iter_rows(values_only=values_only), start=1)


def _filled(rows: Iterable[tuple[int, Any]]) -> Iterator[Row]:
    for line, values in rows:
        cells = list(values)
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _first_rows(sheet: Any) -> list[Row]:
    rows = list(itertools.islice(_filled(_numbered_rows(sheet)), SAMPLE_ROWS))
    width = max((len(row.cells) for row in rows), default=0)
    return [Row(line, _padded(cells, width)) for line, cells in rows]


def _padded(cells: list[Any], width: int) -> list[Any]:
    return cells + [None] * (width - len(cells))
