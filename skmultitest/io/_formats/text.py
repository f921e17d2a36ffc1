"""A table in delimited text."""

import codecs
import io
import re
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.signatures import NoTableError
from skmultitest.io._bytes.streams import Block, blocks_from
from skmultitest.io._cells import parse_number, quoted, trimmed
from skmultitest.io._formats.blocks import SPACES, BlockReader, Dialect
from skmultitest.io._formats.header import find_layout
from skmultitest.io._formats.non_rows import is_no_row, is_rule
from skmultitest.io._formats.table import (
    PRINTED,
    SAMPLE_ROWS,
    CellReader,
    Columns,
    Layout,
    Row,
    Sought,
    Table,
)

# A quote that is not closed within so many lines is taken for a stray one.
_MOST_LINES_IN_A_CELL = 1000
# A quoted cell, in which a quote is written twice.
_DOUBLED = r'"((?:[^"]++|"")*+)"'
# R's write.table escapes a quote with a backslash.
_ESCAPED = r'"((?:[^"\\]++|\\.)*+)"'


class Splitter:
    """Cells between one delimiter; a space stands for any run of spaces and tabs.

    A quote has a meaning only around a whole cell. Anywhere else it is text, so that a stray one
    cannot swallow the rows below it.
    """

    def __init__(self, delimiter: str):
        self.delimiter = delimiter
        if delimiter == SPACES:
            cell = rf'(?:{_DOUBLED}(?<!\\")|{_ESCAPED}|([^ \t]++))[ \t]'
        else:
            mark = re.escape(delimiter)
            cell = rf"(?: *+{_DOUBLED} *+| *+{_ESCAPED} *+|([^{mark}]*+)){mark}"
        self._cell = re.compile(cell)

    def rows(self, lines: deque[str], line: int, refill: Callable[[], bool]) -> Iterator[Row]:
        """Yield a row for each line, and use the lines up. The first has the number `line`.

        If a cell runs on past the last line, `refill` adds more, and returns whether it could.
        """
        while lines:
            text = lines.popleft()
            if '"' not in text:
                yield Row(line, self._plain(text.rstrip("\r")))
                line += 1
                continue
            cells, is_open = self._quoted(text)
            n_more = 0
            if is_open and (continued := self._continued(text, lines, refill)):
                cells, n_more = continued
            yield Row(line, cells)
            line += 1 + n_more
            for _ in range(n_more):
                lines.popleft()

    def _plain(self, text: str) -> list[str]:
        if self.delimiter == SPACES:
            return list(filter(None, text.replace("\t", " ").split(" ")))
        return text.split(self.delimiter) if text else []

    def _quoted(self, text: str) -> tuple[list[str], bool]:
        """Return the cells, and whether one of them opens a quote that it does not close."""
        found = self._cell.findall(text.rstrip("\r") + self.delimiter)
        cells = [
            bare or doubled.replace('""', '"') or escaped.replace('\\"', '"')
            for doubled, escaped, bare in found
        ]
        return cells, any(bare.lstrip(" ").startswith('"') for _, _, bare in found)

    def _continued(
        self, text: str, lines: deque[str], refill: Callable[[], bool]
    ) -> tuple[list[str], int] | None:
        """Return the cells of a row with line breaks in a cell, and how many more lines it has."""
        if text.count('"') % 2 == 0:
            return None
        parts = [text]
        while len(parts) <= _MOST_LINES_IN_A_CELL:
            if len(parts) > len(lines) and not refill():
                break
            parts.append(lines[len(parts) - 1])
            if parts[-1].count('"') % 2:
                cells, is_open = self._quoted("\n".join(parts))
                # Two stray quotes, such as ditto marks, would join lines that are whole rows.
                whole_rows = all(len(self._plain(part)) >= max(2, len(cells)) for part in parts)
                return None if is_open or whole_rows else (cells, len(parts) - 1)
        return None


# A table in delimited text.

# Of two delimiters that explain a file equally well, the earlier is taken.
_DELIMITERS = ("\t", ";", ",", SPACES, "|")
# Beyond this size, the first lines need hold only a few rows, as those are very wide.
_SAMPLE_BYTES = 2**18
_FEWEST_SAMPLE_ROWS = 5
_DIGIT = re.compile(rb"[0-9]")

# Windows-1252 with its five gaps filled, so that the bytes of any code page can be written back.
WINDOWS_CHARACTERS = "".join(
    bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256)
)


class TextTable(Table):
    """Its delimiter and header are found from the first lines. Each pass reads the file again."""

    place = "Line"
    is_text = True

    def __init__(self, path: Path, sought: Sought):
        self._path = path
        # The lines that have fewer cells than the header.
        self._n_short = 0
        self._first_short = ""
        # Any notes from the search for the header come again in the first pass.
        self.notes = []
        self._splitter, layout = self._find_layout(sought)
        super().__init__(layout)

    def _find_layout(self, sought: Sought) -> tuple[Splitter, Layout]:
        lines = self._first_lines()
        splitter, layout = _find_dialect(lines, sought)
        # A printed report has lines of many lengths, or rules between its parts.
        words = [line.split() for line in lines if not line.startswith("#")]
        has_parts = len(set(map(len, words))) > 3 or any(map(is_rule, words))
        self.is_printed = splitter.delimiter in (SPACES, "|") and has_parts
        return splitter, layout

    def _blocks(self, first_line: int) -> Generator[Block, None, None]:
        return blocks_from(self._path, first_line)

    def _first_lines(self) -> list[str]:
        """Return the lines at the start, until enough of them have digits to be rows."""
        lines: list[bytes] = []
        n_rows = n_bytes = 0
        with closing(self._blocks(1)) as blocks:
            for line in (line for block in blocks for line in io.BytesIO(block.data)):
                lines.append(line)
                n_bytes += len(line)
                n_rows += not line.startswith(b"#") and bool(_DIGIT.search(line))
                enough = SAMPLE_ROWS if n_bytes < _SAMPLE_BYTES else _FEWEST_SAMPLE_ROWS
                too_far = len(lines) >= limits.LINES_ABOVE_TABLE or n_bytes > limits.LINE_BYTES
                if n_rows >= enough or too_far:
                    break
        return self._lines(b"".join(lines))

    def _decode(self, data: bytes) -> str:
        """Decode as UTF-8, or as Windows-1252 from the first bytes on that are not UTF-8."""
        if not self.in_code_page:
            try:
                return data.decode()
            except UnicodeDecodeError:
                self.in_code_page = True
        return codecs.charmap_decode(data, "strict", WINDOWS_CHARACTERS)[0]  # type: ignore[arg-type]

    def _lines(self, block: bytes) -> list[str]:
        return self._decode(block).split("\n")[:-1]

    def rows(self) -> Iterator[Row]:
        with closing(self._blocks(self.layout.sample[0].line)) as blocks:
            for block in blocks:
                yield from self._rows_of(block, blocks)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        """Yield a run for each block: from a fast parser if it can, and else cell by cell."""
        numeric = [reader.position for reader in readers]
        # A number with the other mark may have thousands, so it goes to its column's reader.
        dialect = Dialect(self._splitter.delimiter, len(self.labels), self.decimal_mark or ".")
        # With no column at all, the parsers could not count the rows.
        fast = BlockReader(dialect, numeric, texts if numeric or texts else [0])
        self._n_short = 0
        with (
            closing(self._blocks(self.layout.sample[0].line)) as blocks,
            closing(fast.read_all(blocks)) as readings,
        ):
            for block, parsed in readings:
                if parsed is None or not _all_accept(readers, parsed.numbers):
                    rows = self._rows_of(block, (later for later, _ in readings))
                    yield self._cell_by_cell(rows, readers, texts)
                    continue
                if not (self.in_code_page or block.data.isascii()):
                    self._decode(block.data)  # only to notice a code page
                words = [self._texts(*coded) for coded in parsed.texts] if texts else []
                yield Columns(parsed.numbers, words)
        if self._n_short:
            self.note(
                f"{self._n_short:,} line(s) have fewer cells than the header, first "
                f"{self._first_short}. The cells at their ends were taken to be empty."
            )

    def _texts(self, codes: Array, distinct: list[bytes]) -> Array:
        """Return a column of text, from its distinct cells and each row's place among them."""
        # No cell of such a block has a line feed.
        joined = self._decode(b"\n".join(distinct))
        trim = str.strip if joined.isascii() else trimmed
        return np.array(list(map(trim, joined.split("\n"))), object)[codes]

    def _rows_of(self, block: Block, later: Iterator[Block]) -> Iterator[Row]:
        """Yield the block's rows, and those of later blocks if a cell runs on into them."""
        if block.data.isspace():
            return
        lines = deque(self._lines(block.data))

        def refill() -> bool:
            more = next(later, None)
            lines.extend(self._lines(more.data) if more else ())
            return more is not None

        width = len(self.labels)
        for row in self._splitter.rows(lines, block.line, refill):
            if not is_no_row(row.cells, width):
                yield row if len(row.cells) == width else self._fitted(row, width)

    def _fitted(self, row: Row, width: int) -> Row:
        """Pad or trim a row to the header's width, unless its cells may have shifted."""
        line, cells = row
        text = quoted(self._splitter.delimiter.join(cells))
        may_have_gaps = self._splitter.delimiter == SPACES and 1 < len(cells) < width
        if may_have_gaps or any(map(trimmed, cells[width:])):
            found = (
                f"Line {line} has {len(cells)} cells where the table has {width} columns: {text}."
            )
            if self.is_printed:
                raise ValueError(f"{PRINTED} {found}")
            raise ValueError(
                f"{found} Put quotes around a cell that holds the separator, write NA in an "
                "empty one, and start a comment with '# '."
            )
        if len(cells) < width:
            self._n_short += 1
            self._first_short = self._first_short or f"line {line}: {text}"
        return Row(line, cells[:width] + [""] * (width - len(cells)))


def _all_accept(readers: Sequence[CellReader], columns: list[Array]) -> bool:
    return all(reader.accepts(numbers) for reader, numbers in zip(readers, columns, strict=True))


def _find_dialect(lines: list[str], sought: Sought) -> tuple[Splitter, Layout]:
    """Split the first lines by each delimiter, and keep the one that makes the best table."""
    if not any(map(str.strip, lines)) and len(lines) < limits.LINES_ABOVE_TABLE:
        raise NoTableError("The file is empty.")
    text = "".join(lines)
    found = []
    for delimiter in _DELIMITERS:
        occurs = delimiter in text or (delimiter == SPACES and "\t" in text)
        # The tab is always tried, as a table of one column has no delimiter.
        if not occurs and delimiter != "\t":
            continue
        if delimiter == "," and _has_only_decimal_commas(lines):
            continue
        splitter = Splitter(delimiter)
        rows = list(splitter.rows(deque(lines), 1, lambda: False))
        if layout := find_layout(rows, sought):
            found.append((splitter, layout))
    if found:
        splitter, layout = max(found, key=lambda pair: pair[1].evidence)
        if layout.sample:
            return splitter, layout
    first = next((line.strip() for line in lines if line.strip()), "")
    raise NoTableError(
        f"There is no table with numbers in the first {len(lines):,} line(s), "
        f"which start with {quoted(first)}. A table needs one test to a row, and commas, "
        "semicolons, tabs or spaces between its cells."
    )


def _has_only_decimal_commas(lines: list[str]) -> bool:
    """Return whether every comma is within a number such as 0,05, and so is no delimiter."""
    words = (word for line in lines for word in line.split() if "," in word)
    return all(word == word.strip(",") and parse_number(word) for word in words)
