"""The bytes of a text file: unpacked, within the limits, and in blocks of whole lines."""

import bz2
import codecs
import gzip
import itertools
import lzma
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from skmultitest._shared.progress import progress_bar
from skmultitest.io._formats import limits

BLOCK_BYTES = limits.MIB

_UNPACKERS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
    b"\xfd7zXZ\x00": lzma.open,
}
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
    for chunk in _narrowed(_unpacked(path)):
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


def _unpacked(path: Path) -> Iterator[bytes]:
    size = path.stat().st_size
    with path.open("rb") as file, progress_bar(size, "B", unit_scale=True, desc="Reading") as bar:
        start = file.read(8)
        file.seek(0)
        unpack = next((way for mark, way in _UNPACKERS.items() if start.startswith(mark)), None)
        stream = file if unpack is None else unpack(file)
        total = 0
        try:
            while chunk := stream.read(BLOCK_BYTES):
                total += len(chunk)
                limits.check_unpacked(total if unpack else size, size, limits.TEXT_BYTES)
                bar.update(file.tell() - bar.n)
                yield chunk
        except (EOFError, zlib.error, lzma.LZMAError, gzip.BadGzipFile) as error:
            raise ValueError(
                f"The compressed file is damaged or cut short ({error}). Copy it again."
            ) from error


def _narrowed(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Drop a byte-order mark, and turn UTF-16 and UTF-32 into UTF-8."""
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


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None
