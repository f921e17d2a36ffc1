"""Mend the sheets of an xlsb workbook for calamine. The records are those of [MS-XLSB]."""

import struct
from collections.abc import Iterator

from skmultitest.io._formats.archive import Archive
from skmultitest.io._formats.workbooks.mending import Mender
from skmultitest.io._formats.workbooks.placement import Placement

_ROW, _BLANK, _ERROR, _TEXT, _SHARED_TEXT, _FORMULA_ERROR, _RICH_TEXT = 0, 1, 3, 6, 7, 11, 62
_STRING, _BEGIN_CELLS, _END_CELLS, _SHEET = 19, 145, 146, 156
# Some programs leave out the column of a cell that follows another: its type is then 11 more.
_SHORT_CELLS = range(12, 19)
_ERRORS = {
    **{0x00: "#NULL!", 0x07: "#DIV/0!", 0x0F: "#VALUE!", 0x17: "#REF!"},
    **{0x1D: "#NAME?", 0x24: "#NUM!", 0x2A: "#N/A"},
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
                links[_read_text(rest)[0]] = link
        self._sheets = self._sheet_parts(name, links)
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
        mended = bytearray()
        row_header, row, column, shown_row, n_shared, in_cells = b"", 0, -1, -1, 0, False
        for kind, body in _records(data):
            if kind in (_BEGIN_CELLS, _END_CELLS):
                in_cells = kind == _BEGIN_CELLS
            if in_cells and kind in _SHORT_CELLS:
                kind, body = kind - 11, _INTEGER.pack(column + 1) + body
            if in_cells and kind == _ROW:
                row_header, row, column = body, _INTEGER.unpack_from(body)[0], -1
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
                    kind, body = _TEXT, body[:8] + body[9:]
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
    at = 0
    while at < len(data):
        kind, size = data[at], data[at + 1]
        if (kind | size) < 0x80:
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
    """Each byte has seven bits of the number, the lowest first, and one that says more follow."""
    number = 0
    for i in range(4):
        number |= (data[at + i] & 0x7F) << (7 * i)
        if data[at + i] < 0x80:
            break
    return number, at + i + 1


def _number(number: int) -> bytes:
    if number < 0x80:
        return bytes((number,))
    return bytes((number & 0x7F | 0x80,)) + _number(number >> 7)


def _read_text(data: bytes) -> tuple[str, bytes]:
    (length,) = _INTEGER.unpack_from(data)
    end = 4 if length == 0xFFFFFFFF else 4 + 2 * length
    return data[4:end].decode("utf-16-le", "replace"), data[end:]
