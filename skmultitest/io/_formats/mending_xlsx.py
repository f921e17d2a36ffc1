"""Mend the sheets of an xlsx workbook for calamine."""

import re
from collections.abc import Iterator
from functools import cache
from xml.etree import ElementTree

import numpy as np

from skmultitest.io._bytes import limits
from skmultitest.io._bytes.archive import Archive
from skmultitest.io._formats.mending import Mender, Placement

_ERROR_TYPE = re.compile(rb"""t=(?:"e"|'e')(?=[^<>]*>)""")
# A cell with a formula and no saved result. The pattern of such a result goes in for %b.
_FORMULA = rb"<c\b(?P<tag>[^>]*)>\s*<f\b[^>]*?(?:/>|>(?P<text>[^<]*)</f>)\s*(?P<value>%b)?\s*</c>"
_NO_VALUE = rb"<v\s*/>|<v></v>"
_TYPE = re.compile(rb"""\st=["'](\w*)["']""")
# The number of the shared string that a cell shows.
_SHARED = re.compile(rb"""t=["']s["'][^<>]*>\s*<v>([0-9]{1,9})<""")
# A row's or a cell's tag. The groups are its name, the attributes before its reference, that
# reference's letters and digits, the attributes after it, and the end of a cell that is empty.
_TAG = re.compile(
    rb"""<(row|c)(?=[\s/>])(?:([^>]*?)\sr\s*=\s*["']([A-Za-z]{0,7})([0-9]{1,10})["'])?([^>]*)>"""
    rb"(\s*</c>)?"
)
_PREFIX = re.compile(rb"<(\w+:)(?:worksheet|sst)\b")
# Only shared strings longer than this can unfold to much, so only then is their use counted.
_LONG_STRING = 500
# A sheet is left in place while its range has at most this many cells for each that is stored.
_MOST_SPARSE = 8


class XlsxMender(Mender):
    """A formula without a saved result, which calamine gives as empty too, becomes its text."""

    extension = "xlsx"

    def __init__(self, archive: Archive, packed: int):
        super().__init__(archive, packed)
        name = self._workbook_part("xml")
        book = ElementTree.fromstring(self._content(name))
        links = {
            sheet.get("name", ""): link
            for sheet in book.iterfind(".//{*}sheet")
            for key, link in sheet.items()
            if key.endswith("}id")
        }
        self._sheets = self._sheet_parts(name, links)
        # XlsxWriter saves 0 for each formula, and asks the spreadsheet to compute them all.
        is_stale = any(
            settings.get("fullCalcOnLoad") in ("1", "true")
            for settings in book.iterfind("{*}calcPr")
        )
        no_value = _NO_VALUE
        if is_stale:
            no_value += b"|<v>0</v>"
        self._unsaved = re.compile(_FORMULA % no_value)
        # These are far quicker to search for, and clear most chunks.
        self._unsaved_ends = [
            re.compile(rb"%b\s*(?:%b)?\s*</c>" % (end, no_value)) for end in (b"</f>", b"/>")
        ]
        # The length of each shared string, if any is long, and then a 0.
        self._lengths = np.zeros(1, int)

    def _mended(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        if name in self._sheets:
            return self._sheet(name, chunks)
        return self._strings(chunks) if name.endswith("sharedstrings.xml") else chunks

    def _strings(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield the table of shared strings, and meanwhile measure them."""
        lengths: list[int] = []
        for chunk in _cut_before(chunks, (b"<si>", b"<si ", b"<si/")):
            lengths += map(len, chunk.split(b"<si")[1:])
            # calamine would reserve room for whatever number the file declares.
            head, end, body = chunk.partition(b"<si")
            yield head.replace(b"uniqueCount", b"distinct") + end + body
        if max(lengths, default=0) > _LONG_STRING:
            self._lengths = np.array([*lengths, 0])

    def _sheet(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield a sheet, with errors and unsaved formulas as text, and far cells moved together."""
        mover = _Mover()
        for chunk in _cut_before(chunks, (b"<c ", b"<c>", b"<row")):
            if b'"e"' in chunk or b"'" in chunk:
                chunk = _ERROR_TYPE.sub(b't="str"', chunk)
            if b"<f" in chunk and any(end.search(chunk) for end in self._unsaved_ends):
                chunk = self._unsaved.sub(_formula_as_text, chunk)
            if len(self._lengths) > 1:
                used = np.array(list(map(int, _SHARED.findall(chunk))), int)
                self.count(int(self._lengths.take(used, mode="clip").sum()))
            yield mover.moved(chunk)
        if mover.placement:
            self.placements |= dict.fromkeys(self._sheets[name], mover.placement)


def _cut_before(chunks: Iterator[bytes], starts: tuple[bytes, ...]) -> Iterator[bytes]:
    """Yield chunks that end before one of these tags, without the prefix of their namespace."""
    rest = b""
    prefix = None
    for chunk in chunks:
        if prefix is None:
            found = _PREFIX.search(chunk, 0, 4096)
            prefix = found[1] if found else b""
        chunk = rest + chunk
        if prefix:
            chunk = chunk.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
        end = 0
        for start in starts:
            end = max(end, chunk.rfind(start, end))
        if not end and len(chunk) > limits.MIB:
            end = max(0, chunk.rfind(b"<"))
        if len(chunk) - end > limits.LINE_BYTES:
            raise ValueError(
                f"A cell of the workbook is longer than the limit of "
                f"{limits.LINE_BYTES // limits.MIB} MiB."
            )
        rest = chunk[end:]
        yield chunk[:end]
    yield rest


def _formula_as_text(cell: re.Match[bytes]) -> bytes:
    # A formula whose result is the empty text has the type of text.
    if cell["value"] and _TYPE.findall(cell["tag"]) == [b"str"]:
        return cell[0]
    return b'<c%b t="str"><v>=%b</v></c>' % (_TYPE.sub(b"", cell["tag"]), cell["text"] or b"")


class _Mover:
    """Leaves cells where they are, until the range that they span is mostly empty."""

    def __init__(self) -> None:
        # None for as long as the cells stay.
        self.placement: Placement | None = None
        # The range and the number of the cells that stayed, and their text from the last row on.
        self._height = 0
        self._width = 0
        self._n_cells = 0
        self._last = b""
        # The place of the last tag in the sheet itself, counted from 0.
        self._row = -1
        self._column = -1

    def moved(self, chunk: bytes) -> bytes:
        """Return the next chunk of the sheet, with new references for any cells that must move."""
        if self.placement is None:
            if self._stays(chunk):
                self._last = chunk if b"<row" in chunk else self._last + chunk
                return chunk
            # Cells without a reference follow the last one, so find where that was.
            for tag in _TAG.finditer(self._last, max(0, self._last.rfind(b"<row"))):
                self._advance(tag)
            rows = {row: row for row in range(self._height)}
            columns = {column: column for column in range(self._width)}
            self.placement = Placement(rows, columns, self._n_cells)
        chunk = _TAG.sub(self._moved_tag, chunk)
        self.placement.check()
        return chunk

    def _stays(self, chunk: bytes) -> bool:
        """Return whether the sheet is still dense enough with this chunk, and if so count it in."""
        extent = _extent(chunk)
        if extent is None:
            return False
        last_row, last_column, n_new = extent
        height = max(self._height, last_row)
        width = max(self._width, last_column)
        n_cells = self._n_cells + n_new
        if height * width > min(limits.SHEET_CELLS, _MOST_SPARSE * n_cells + 2**12):
            return False
        self._height = height
        self._width = width
        self._n_cells = n_cells
        return True

    def _advance(self, tag: re.Match[bytes]) -> None:
        """Go to the place of a row or a cell. One without a reference follows the last."""
        name, _, letters, digits, _, _ = tag.groups()
        if name == b"row":
            self._row = int(digits) - 1 if digits else self._row + 1
            self._column = -1
        elif letters:
            self._row = int(digits) - 1
            self._column = _column_number(letters)
        else:
            self._column += 1

    def _moved_tag(self, tag: re.Match[bytes]) -> bytes:
        assert self.placement is not None
        self._advance(tag)
        name, before, _, _, after, end = tag.groups(b"")
        if name == b"row":
            return tag[0]
        if end or after.endswith(b"/"):
            return b""
        row, column = self.placement.place(self._row, self._column)
        return b'<c r="%b%d"%b%b>' % (_column_letters(column), row + 1, before, after)


def _extent(chunk: bytes) -> tuple[int, int, int] | None:
    """Return the last row and column and the number of cells, if each starts as <c r="B12"."""
    codes = np.frombuffer(chunk + bytes(20), np.uint8)
    starts = np.flatnonzero((codes[:-1] == ord("<")) & (codes[1:] == ord("c")))
    starts = starts[codes[starts + 2] < ord("A")]  # and not <col or the like
    if not len(starts):
        return 0, 0, 0
    if any((codes[2 + i :][starts] != code).any() for i, code in enumerate(b' r="')):
        return None
    # Read all the references at once, a character at a time, until each has met its closing quote.
    # In ASCII, the low 5 bits of a letter count from A = 1, and the low 4 of a digit are its value.
    rows, columns = np.zeros((2, len(starts)), np.int64)
    is_open = np.ones(len(starts), bool)
    for offset in range(6, 18):
        code = codes[offset:][starts]
        is_open &= code != ord('"')
        if not is_open.any():
            return int(rows.max()), int(columns.max()), len(starts)
        is_letter = code >= ord("A")
        columns = np.where(is_open & is_letter, 26 * columns + (code & 31), columns)
        rows = np.where(is_open & ~is_letter, 10 * rows + (code & 15), rows)
    return None


@cache
def _column_letters(column: int) -> bytes:
    """Return b"A" for column 0, and b"AA" for column 26."""
    above, letter = divmod(column, 26)
    return (_column_letters(above - 1) if above else b"") + bytes([ord("A") + letter])


def _column_number(letters: bytes) -> int:
    """Return 0 for b"A", and 26 for b"AA", in either letter case."""
    number = 0
    for code in letters:
        number = 26 * number + (code & 31)
    return number - 1
