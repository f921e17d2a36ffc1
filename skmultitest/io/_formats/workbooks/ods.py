"""Mend the sheets of an OpenDocument spreadsheet for calamine."""

import html
import re
from collections.abc import Iterator

from skmultitest.io._formats import limits
from skmultitest.io._formats.archive import Archive
from skmultitest.io._formats.workbooks.mending import Mender
from skmultitest.io._formats.workbooks.placement import Placement

_ROW_START, _ROW_END = b"<table:table-row", b"</table:table-row>"
_STARTS = re.compile(rb"<table:table(?:-row)?(?=[\s/>])[^>]*>")
_NAME = re.compile(rb"""table:name=(["'])(.*?)\1""")
_ROWS = re.compile(rb"""\stable:number-rows-repeated=["']\+?([0-9]{1,18})["']""")
_COLUMNS = re.compile(rb"""table:number-columns-repeated=["']\+?([0-9]{1,18})["']""")
_SPACES = re.compile(rb"""text:c=["']\+?([0-9]{1,18})""")
_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b([^>]*?)(?:/>|>(.*?)</table:\S*?cell>)", re.S)
_ERROR = re.compile(rb"<text:p>(#[^\s<]+[!?]|#N/?[A-Z]|Err:[0-9]+)</text:p>")
_FORMULA = re.compile(rb'table:formula="(?:\w+:)?([^"]*)"')


class OdsMender(Mender):
    """An error cell may be stored as the number 0, with the error only in its text."""

    extension = "ods"

    def __init__(self, archive: Archive, packed: int):
        super().__init__(archive, packed)
        self._placement, self._row, self._width = Placement(), 0, 0

    def _mended(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        return self._sheets(chunks) if name == "content.xml" else chunks

    def _sheets(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        rest = b""
        for chunk in chunks:
            *rows, rest = (rest + chunk).split(_ROW_END)
            yield b"".join(map(self._up_to_row_end, rows))
            if len(rest) > 16 * limits.LINE_BYTES:
                raise ValueError("A row of the workbook is longer than the limit of 256 MiB.")
        yield rest

    def _up_to_row_end(self, text: bytes) -> bytes:
        """Mend a row and what stands before it. An empty row is left out."""
        kept, end, n_rows = [], 0, 0
        for tag in _STARTS.finditer(text):
            kept.append(text[end : tag.start()])
            end = tag.end()
            if tag[0].startswith(_ROW_START):
                n_rows = int(found[1]) if (found := _ROWS.search(tag[0])) else 1
                self._row += n_rows
            else:
                name = html.unescape(found[2].decode()) if (found := _NAME.search(tag[0])) else ""
                self._placement = self.placements[name] = Placement()
                self._row = self._width = 0
                kept.append(tag[0])
        cells = text[end:]
        if b"table:formula" in cells or _ERROR.search(cells):
            cells = _CELL.sub(_as_shown, cells)
        if n_rows and b"office:value" in cells:
            self._measure(cells, n_rows)
            kept += [b'%b table:number-rows-repeated="%d">' % (_ROW_START, n_rows), cells, _ROW_END]
        return b"".join(kept)

    def _measure(self, cells: bytes, n_rows: int) -> None:
        """Count what the row's repeats unfold to, up to its last filled cell."""
        filled = cells[: cells.find(b">", cells.rfind(b"office:value"))]
        width = filled.count(b"<table:table-cell") + filled.count(b"<table:covered-table-cell")
        n_bytes = len(cells) + sum(map(int, _SPACES.findall(cells)))
        runs = [range(width)]
        if b"columns-repeated" in filled:
            runs, column = [], 0
            for cell in _CELL.finditer(cells):
                times = int(found[1]) if (found := _COLUMNS.search(cell[1])) else 1
                column += times
                if b"office:value" in cell[1]:
                    runs.append(range(column - times, width := column))
                    n_bytes += (times - 1) * len(cell[2] or b"")
        placement = self._placement
        placement.n_cells += n_rows * sum(map(len, runs))
        self._width = max(self._width, width)
        limits.check_columns(width)
        limits.check_sheet(len(placement.rows) + n_rows, self._width, placement.n_cells)
        self.count(n_rows * n_bytes - len(cells))
        for run in runs:
            placement.columns.update(zip(run, run, strict=True))
        for row in range(self._row - n_rows, self._row):
            placement.rows[row] = len(placement.rows)


def _as_shown(cell: re.Match[bytes]) -> bytes:
    """Turn an error, or a formula without a saved result, into text."""
    tag, content = cell[1], cell[2] or b""
    if error := _ERROR.search(content):
        text = error[1]
    elif (formula := _FORMULA.search(tag)) and b"office:value" not in tag and not content:
        text = formula[1]
    else:
        return cell[0]
    repeats = found[0] if (found := _COLUMNS.search(tag)) else b""
    start = b'<table:table-cell office:value-type="string" %b>' % repeats
    return start + b"<text:p>%b</text:p></table:table-cell>" % text
