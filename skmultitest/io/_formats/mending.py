"""A copy of a zipped workbook, in which calamine loses nothing and stays within the limits.

calamine reads an error cell as empty, and holds in memory the whole range that a sheet's cells
span. So a mender turns errors into text, and moves far-flung cells together. A `Placement` puts
them back. The menders of ods and xlsb are here, and that of xlsx is in `mending_xlsx`.
"""

import html
import posixpath
import re
import struct
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

from skmultitest.io._bytes import limits
from skmultitest.io._bytes.archive import Archive, Scratch

# A wider run of empty columns is closed up.
_WIDEST_GAP = 50


class SheetCells(NamedTuple):
    """A sheet from its first column on. All numbers are floats, and an empty cell is ""."""

    width: int
    # Starts a pass over the rows, each with its number and `width` cells.
    rows: Callable[[], Iterator[tuple[int, Sequence[object]]]]


@dataclass
class Placement:
    """From a sheet's own rows and columns to those that calamine is shown. The first is 0."""

    rows: dict[int, int] = field(default_factory=dict)
    columns: dict[int, int] = field(default_factory=dict)
    n_cells: int = 0

    def place(self, row: int, column: int) -> tuple[int, int]:
        """Return the place of a filled cell: a row or column not met before takes the next one."""
        self.n_cells += 1
        return (
            self.rows.setdefault(row, len(self.rows)),
            self.columns.setdefault(column, len(self.columns)),
        )

    def check(self) -> None:
        limits.check_sheet(len(self.rows), len(self.columns), self.n_cells)

    def restored(self, shown: SheetCells) -> SheetCells:
        """Put the rows and columns back in their own order, and the rows under their numbers."""
        # For each restored column, the shown one that it comes from. One past the last is empty.
        sources: list[int] = []
        last = -1
        for column, source in sorted(self.columns.items()):
            if source >= shown.width:
                continue
            gap = column - last - 1
            if gap <= _WIDEST_GAP:
                sources += [shown.width] * gap
            sources.append(source)
            last = column
        limits.check_sheet(len(self.rows), len(sources), self.n_cells)
        lines = [row + 1 for row in self.rows]
        columns_are_moved = sources != list(range(shown.width))
        rows_are_sorted = lines == sorted(lines)

        def rows() -> Iterator[tuple[int, Sequence[object]]]:
            numbered = ((lines[line - 1], cells) for line, cells in shown.rows())
            for line, cells in numbered if rows_are_sorted else sorted(numbered):
                if columns_are_moved:
                    padded = [*cells, ""]
                    cells = [padded[source] for source in sources]
                yield line, cells

        return SheetCells(len(sources), rows)


# Pictures, embedded files and the caches of charts and pivot tables are not read.
_READ = (".xml", ".rels", ".bin", "mimetype")
_NOT_READ = ("pivotcache", "calcchain", "drawings/", "charts/", "embeddings/", "printersettings")


class Mender(ABC):
    """Copies a workbook part by part. `packed` is the size of the outermost file."""

    extension: str

    def __init__(self, archive: Archive, packed: int):
        self._archive = archive
        self._packed = packed
        self._unpacked = 0
        # The members of the archive that are read, by their path in lower case.
        self._parts = {}
        for part in archive.parts:
            name = part.filename.lower().replace("\\", "/")
            if name.endswith(_READ) and not any(word in name for word in _NOT_READ):
                self._parts[name] = part
        self.count(sum(part.file_size for part in self._parts.values()))
        # For each sheet whose cells were moved, by its name.
        self.placements: dict[str, Placement] = {}

    @abstractmethod
    def _mended(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield what stands for this part in the copy."""

    def count(self, n_bytes: int) -> None:
        """Add to the unpacked size, as text that is stored once and shown in many cells does."""
        self._unpacked += n_bytes
        limits.check_unpacked(self._unpacked, self._packed, limits.WORKBOOK_BYTES)

    def copy(self, scratch: Scratch) -> Path:
        """Write the mended workbook to a temporary file, and return its path."""
        # It is not compressed, so that the workbook is unpacked only once.
        with (
            scratch.new_file(f"book.{self.extension}") as (path, file),
            zipfile.ZipFile(file, "w") as copy,
        ):
            # The shared strings must be measured before the sheets that use them.
            for name in sorted(self._parts, key=lambda name: "sharedstrings" not in name):
                part = self._parts[name]
                with copy.open(part.filename.replace("\\", "/"), "w", force_zip64=True) as written:
                    for chunk in self._mended(name, self._archive.chunks(part)):
                        written.write(chunk)
        return path

    def _workbook_part(self, ending: str) -> str:
        return next(
            name for name in self._parts if posixpath.basename(name) == f"workbook.{ending}"
        )

    def _content(self, name: str) -> bytes:
        return b"".join(self._archive.chunks(self._parts[name]))

    def _sheet_parts(self, workbook: str, sheets: dict[str, str]) -> dict[str, list[str]]:
        """Given each sheet's relationship id, return the names of the sheets in each part."""
        folder, name = posixpath.split(workbook)
        links = ElementTree.fromstring(
            self._content(posixpath.join(folder, "_rels", f"{name}.rels"))
        )
        targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
        parts: dict[str, list[str]] = {}
        for sheet, link in sheets.items():
            target = targets.get(link, "")
            if target not in self._parts:
                target = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
            parts.setdefault(target, []).append(sheet)
        return parts


# Mend the sheets of an OpenDocument spreadsheet for calamine.

_ROW_START = b"<table:table-row"
_ROW_END = b"</table:table-row>"
# The tag that opens a sheet or a row.
_STARTS = re.compile(rb"<table:table(?:-row)?(?=[\s/>])[^>]*>")
_NAME = re.compile(rb"""table:name=(["'])(.*?)\1""")
# How often a row, a cell or a space is repeated.
_ROWS = re.compile(rb"""\stable:number-rows-repeated=["']\+?([0-9]{1,18})["']""")
_COLUMNS = re.compile(rb"""table:number-columns-repeated=["']\+?([0-9]{1,18})["']""")
_SPACES = re.compile(rb"""text:c=["']\+?([0-9]{1,18})""")
_CELL = re.compile(rb"<table:(?:covered-)?table-cell\b([^>]*?)(?:/>|>(.*?)</table:\S*?cell>)", re.S)
_ERROR_TEXT = re.compile(rb"<text:p>(#[^\s<]+[!?]|#N/?[A-Z]|Err:[0-9]+)</text:p>")
_FORMULA = re.compile(rb'table:formula="(?:\w+:)?([^"]*)"')


class OdsMender(Mender):
    """An error cell may be stored as the number 0, with the error only in its text."""

    extension = "ods"

    def __init__(self, archive: Archive, packed: int):
        super().__init__(archive, packed)
        # Of the present sheet: where its cells go, its rows so far, and its greatest width.
        self._placement = Placement()
        self._row = 0
        self._width = 0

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
        kept = []
        end = 0
        # How many rows this one stands for.
        n_rows = 0
        for tag in _STARTS.finditer(text):
            kept.append(text[end : tag.start()])
            end = tag.end()
            if tag[0].startswith(_ROW_START):
                n_rows = _repeats(_ROWS, tag[0])
                self._row += n_rows
            else:
                found = _NAME.search(tag[0])
                name = html.unescape(found[2].decode()) if found else ""
                self._placement = self.placements[name] = Placement()
                self._row = self._width = 0
                kept.append(tag[0])
        cells = text[end:]
        if b"table:formula" in cells or _ERROR_TEXT.search(cells):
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
        # The ranges of columns that are filled.
        runs = [range(width)]
        if b"columns-repeated" in filled:
            runs = []
            column = 0
            for cell in _CELL.finditer(cells):
                times = _repeats(_COLUMNS, cell[1])
                column += times
                if b"office:value" in cell[1]:
                    runs.append(range(column - times, column))
                    width = column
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


def _repeats(attribute: re.Pattern[bytes], tag: bytes) -> int:
    """Return the number that this attribute has in the tag, which is 1 if it is absent."""
    found = attribute.search(tag)
    return int(found[1]) if found else 1


def _as_shown(cell: re.Match[bytes]) -> bytes:
    """Turn an error, or a formula without a saved result, into text."""
    tag = cell[1]
    content = cell[2] or b""
    if error := _ERROR_TEXT.search(content):
        text = error[1]
    elif (formula := _FORMULA.search(tag)) and b"office:value" not in tag and not content:
        text = formula[1]
    else:
        return cell[0]
    found = _COLUMNS.search(tag)
    repeats = found[0] if found else b""
    start = b'<table:table-cell office:value-type="string" %b>' % repeats
    return start + b"<text:p>%b</text:p></table:table-cell>" % text


# Mend the sheets of an xlsb workbook for calamine. The records are those of [MS-XLSB].

# The types of records. Those from 1 to 11, and rich text, are cells: 4 bytes for the column, 4 for
# the style, and then the value.
_ROW = 0
_BLANK = 1
_ERROR = 3
_TEXT = 6
_SHARED_TEXT = 7
_FORMULA_ERROR = 11
_RICH_TEXT = 62
# An entry in the table of shared strings.
_STRING = 19
_BEGIN_CELLS = 145
_END_CELLS = 146
_SHEET = 156
# Some programs leave out the column of a cell that follows another: its type is then 11 more.
_SHORT_CELLS = range(12, 19)

_ERRORS = {
    0x00: "#NULL!",
    0x07: "#DIV/0!",
    0x0F: "#VALUE!",
    0x17: "#REF!",
    0x1D: "#NAME?",
    0x24: "#NUM!",
    0x2A: "#N/A",
}
_INTEGER = struct.Struct("<I")


class XlsbMender(Mender):
    extension = "xlsb"

    def __init__(self, archive: Archive, packed: int):
        super().__init__(archive, packed)
        name = self._workbook_part("bin")
        links = {}
        for kind, body in _records(self._content(name)):
            if kind == _SHEET:
                link, rest = _read_text(body[8:])
                sheet, _ = _read_text(rest)
                links[sheet] = link
        self._sheets = self._sheet_parts(name, links)
        # The number of characters in each shared string.
        self._lengths: list[int] = []

    def _mended(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        data = b"".join(chunks)
        if name in self._sheets:
            placement = Placement()
            data = self._sheet(data, placement)
            placement.check()
            self.placements |= dict.fromkeys(self._sheets[name], placement)
        elif name.endswith("sharedstrings.bin"):
            self._lengths = [len(body) // 2 for kind, body in _records(data) if kind == _STRING]
        yield data

    def _sheet(self, data: bytes, placement: Placement) -> bytes:
        """Return a sheet's records, with errors as text and each cell where `placement` puts it."""
        mended = bytearray()
        in_cells = False
        # Where the last cell was in the sheet, and the row that it went to in the copy.
        row_header = b""
        row = 0
        column = -1
        shown_row = -1
        # The characters that the shared strings unfold to.
        n_shared = 0
        for kind, body in _records(data):
            if kind in (_BEGIN_CELLS, _END_CELLS):
                in_cells = kind == _BEGIN_CELLS
            if in_cells and kind in _SHORT_CELLS:
                kind -= 11
                body = _INTEGER.pack(column + 1) + body
            if in_cells and kind == _ROW:
                row_header = body
                (row,) = _INTEGER.unpack_from(body)
                column = -1
                continue
            if in_cells and (kind <= _FORMULA_ERROR or kind == _RICH_TEXT):
                (column,) = _INTEGER.unpack_from(body)
                if kind == _BLANK:
                    continue
                if kind in (_ERROR, _FORMULA_ERROR):
                    text = _ERRORS.get(body[8], "#ERROR!")
                    body = body[:8] + _INTEGER.pack(len(text)) + text.encode("utf-16-le")
                    kind = _TEXT
                elif kind == _RICH_TEXT:
                    body = body[:8] + body[9:]  # without the byte of flags before the text
                    kind = _TEXT
                elif kind == _SHARED_TEXT:
                    n_shared += self._lengths[_INTEGER.unpack_from(body, 8)[0]]
                new_row, new_column = placement.place(row, column)
                if new_row != shown_row:
                    mended += _record(_ROW, _INTEGER.pack(new_row) + row_header[4:])
                    shown_row = new_row
                body = _INTEGER.pack(new_column) + body[4:]
            mended += _record(kind, body)
        self.count(n_shared)
        return bytes(mended)


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the type and the body of each record."""
    at = 0
    while at < len(data):
        kind, size = data[at], data[at + 1]
        if (kind | size) < 0x80:  # each fits in one byte, as is usual
            at += 2
        else:
            kind, at = _read_number(data, at)
            size, at = _read_number(data, at)
        if at + size > len(data):
            raise EOFError("a record ends early")
        yield kind, data[at : at + size]
        at += size


def _record(kind: int, body: bytes) -> bytes:
    return _number(kind) + _number(len(body)) + body


def _read_number(data: bytes, at: int) -> tuple[int, int]:
    """Return the number that starts at this place, and the place after it.

    Each byte has seven bits of the number, the lowest first, and one that says more follow.
    """
    number = 0
    for i in range(4):
        number |= (data[at + i] & 0x7F) << (7 * i)
        if data[at + i] < 0x80:
            break
    return number, at + i + 1


def _number(number: int) -> bytes:
    """Return the bytes that `_read_number` reads."""
    if number < 0x80:
        return bytes((number,))
    return bytes((number & 0x7F | 0x80,)) + _number(number >> 7)


def _read_text(data: bytes) -> tuple[str, bytes]:
    """Return the string at the start of the data, and the rest. The largest length means none."""
    (length,) = _INTEGER.unpack_from(data)
    end = 4 if length == 0xFFFFFFFF else 4 + 2 * length
    return data[4:end].decode("utf-16-le", "replace"), data[end:]
