"""A table in delimited text."""

import codecs
import io
import re
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import SAMPLE_ROWS, Layout, Row, find_layout, is_filler
from skmultitest.io._formats import limits
from skmultitest.io._formats.blocks import BlockReader
from skmultitest.io._formats.cells import parse_number, quoted, trimmed
from skmultitest.io._formats.records import SPACES, Splitter
from skmultitest.io._formats.source import Block, blocks_from
from skmultitest.io._formats.table import CellReader, Columns, Table

# Of two delimiters that explain a file equally well, the earlier is taken.
_DELIMITERS = ("\t", ";", ",", SPACES, "|")
_SAMPLE_BYTES = 2**18
_FEWEST_SAMPLE_ROWS = 5
_DIGIT = re.compile(rb"[0-9]")

# Windows-1252 with its five gaps filled, so that the bytes of any code page can be written back.
WINDOWS_CHARACTERS = "".join(
    bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256)
)


class TextTable(Table):
    place = "Line"
    is_text = True

    def __init__(self, path: Path, wanted: str | None):
        self._path = path
        self._splitter, layout = _find_dialect(self._first_lines(), wanted)
        super().__init__(layout)
        self._n_short = 0
        self._first_short = ""

    def _first_lines(self) -> list[str]:
        lines: list[bytes] = []
        n_rows = n_bytes = 0
        with closing(blocks_from(self._path, 1)) as blocks:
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
        if not self.in_code_page:
            try:
                return data.decode()
            except UnicodeDecodeError:
                self.in_code_page = True
        return codecs.charmap_decode(data, "strict", WINDOWS_CHARACTERS)[0]  # type: ignore[arg-type]

    def _lines(self, block: bytes) -> list[str]:
        return self._decode(block).split("\n")[:-1]

    def rows(self) -> Iterator[Row]:
        with closing(blocks_from(self._path, self.layout.sample[0].line)) as blocks:
            for block in blocks:
                yield from self._rows_of(block, blocks)

    def runs(self, readers: Sequence[CellReader], texts: Sequence[int] = ()) -> Iterator[Columns]:
        numeric = [reader.position for reader in readers]
        decimal = "," if any("," in cell for i in numeric for cell in self.sample(i)) else "."
        fast = BlockReader(self._splitter.delimiter, len(self.labels), decimal, numeric, texts)
        self._n_short = 0
        with (
            closing(blocks_from(self._path, self.layout.sample[0].line)) as blocks,
            closing(fast.read_all(blocks)) as readings,
        ):
            for block, frame in readings:
                numbers = [] if frame is None else [frame[i].to_numpy(float) for i in numeric]
                pairs = zip(readers, numbers, strict=False)
                if frame is None or not all(reader.accepts(values) for reader, values in pairs):
                    rows = self._rows_of(block, (later for later, _ in readings))
                    yield self._cell_by_cell(rows, readers, texts)
                    continue
                if not (self.in_code_page or block.data.isascii()):
                    self._decode(block.data)
                yield Columns(numbers, [self._group_labels(frame[i]) for i in texts])
        note = (
            f"{self._n_short:,} line(s) have fewer cells than the header, first "
            f"{self._first_short}. The cells at their ends were taken to be empty."
        )
        if self._n_short and note not in self.notes:
            self.notes.append(note)

    def _group_labels(self, column: pd.Series) -> Array:
        codes, distinct = pd.factorize(column)
        names = [trimmed(self._decode(name.encode("latin-1"))) for name in distinct]
        return np.array([*names, ""], dtype=object)[codes]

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
            if not is_filler(row.cells, width):
                yield row if len(row.cells) == width else self._fitted(row, width)

    def _fitted(self, row: Row, width: int) -> Row:
        """Pad or trim a row to the header's width, unless its cells may have shifted."""
        line, cells = row
        text = quoted(self._splitter.delimiter.join(cells))
        may_have_gaps = self._splitter.delimiter == SPACES and 1 < len(cells) < width
        if may_have_gaps or any(map(trimmed, cells[width:])):
            raise ValueError(
                f"Line {line} has {len(cells)} cells where the table has {width} columns: {text}. "
                "Put quotes around a cell that holds the separator, write NA in an empty one, and "
                "start a comment with '# '."
            )
        if len(cells) < width:
            self._n_short += 1
            self._first_short = self._first_short or f"line {line}: {text}"
        return Row(line, cells[:width] + [""] * (width - len(cells)))


def _find_dialect(lines: list[str], wanted: str | None) -> tuple[Splitter, Layout]:
    """Split the first lines by each delimiter, and keep the one that makes the best table."""
    if not any(map(str.strip, lines)) and len(lines) < limits.LINES_ABOVE_TABLE:
        raise ValueError("The file is empty.")
    found, text = [], "".join(lines)
    for delimiter in _DELIMITERS:
        if delimiter != "\t" and not (delimiter in text or (delimiter == SPACES and "\t" in text)):
            continue
        if delimiter == "," and _has_only_decimal_commas(lines):
            continue
        splitter = Splitter(delimiter)
        rows = list(splitter.rows(deque(lines), 1, lambda: False))
        if layout := find_layout(rows, wanted):
            found.append((splitter, layout))
    best = max(found, key=lambda pair: pair[1].evidence, default=None)
    if best is None or not best[1].sample:
        first = next((line.strip() for line in lines if line.strip()), "")
        raise ValueError(
            f"There is no table with numbers in the first {len(lines):,} line(s), "
            f"which start with {quoted(first)}. A table needs one test to a row, and commas, "
            "semicolons, tabs or spaces between its cells."
        )
    return best


def _has_only_decimal_commas(lines: list[str]) -> bool:
    words = (word for line in lines for word in line.split() if "," in word)
    return all(word == word.strip(",") and parse_number(word) for word in words)
