"""The bytes of a text file: unpacked, within the limits, and in blocks of whole lines."""

import codecs
import itertools
import re
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from skmultitest.io._formats import limits
from skmultitest.io._formats.compression import unpacked

BLOCK_BYTES = 2 * limits.MIB
# A number such as 1e-500 is beyond a float, so its text must reach the column's reader.
TINY_NUMBER = re.compile(rb"-(?<=[eE]-)0*(?:[3-9][0-9]{2}|[1-9][0-9]{3})")

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class Block(NamedTuple):
    """Whole lines, in UTF-8 or the file's own code page, and the number of the first."""

    data: bytes
    line: int
    n_lines: int


def blocks_from(path: Path, first_line: int) -> Generator[Block, None, None]:
    """Yield the file from the given line on."""
    for data, line, n_lines in _line_blocks(path):
        n_above = max(0, first_line - line)
        if n_above < n_lines:
            yield Block(data.split(b"\n", n_above)[-1], line + n_above, n_lines - n_above)


def _line_blocks(path: Path) -> Iterator[Block]:
    rest, line = b"", 1
    only_returns: bool | None = None
    for chunk in text_chunks(path):
        if only_returns is None and (b"\n" in chunk or b"\r" in chunk):
            only_returns = chunk.count(b"\r", 0, 65536) > 2 * chunk.count(b"\n", 0, 65536) + 1
            only_returns = only_returns or b"\n" not in chunk
        if only_returns:
            chunk = chunk.replace(b"\r", b"\n")
        if b"\0" in chunk:
            raise ValueError(
                "The file is damaged, or is not a table in a known format: it has zero bytes. "
                "Save it as csv, tsv, xlsx or Parquet."
            )
        end = chunk.rfind(b"\n") + 1
        limits.check_line(len(rest) + (chunk.find(b"\n") if end else len(chunk)), line)
        if end:
            n_lines = int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord("\n")))
            yield Block(b"".join((rest, memoryview(chunk)[:end])), line, n_lines)
            rest, line = chunk[end:], line + n_lines
        else:
            rest += chunk
    # Old Windows programs end a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield Block(rest + b"\n", line, 1)


def text_chunks(path: Path) -> Generator[bytes, None, None]:
    """Yield the content without a byte-order mark, and with UTF-16 and UTF-32 turned into UTF-8."""
    chunks = unpacked(path, BLOCK_BYTES)
    first = next(chunks, b"")
    encoding = _wide_encoding(first)
    if encoding is None:
        yield first.removeprefix(codecs.BOM_UTF8)
        yield from chunks
        return
    try:
        for text in codecs.iterdecode(itertools.chain([first], chunks), encoding):
            yield text.encode()
    except UnicodeError as error:
        raise ValueError(
            f"The file starts as {encoding.upper()} text, but is damaged or cut short. "
            "Save it again as UTF-8."
        ) from error


def narrowed_start(start: bytes) -> bytes:
    """Return the first bytes of a file as `text_chunks` would."""
    encoding = _wide_encoding(start)
    if encoding is None:
        return start.removeprefix(codecs.BOM_UTF8)
    return start.decode(encoding, "ignore").encode()


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None
