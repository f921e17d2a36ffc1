"""The bytes of a file: unpacked to the end of every stream, and in blocks of whole lines."""

import bz2
import codecs
import itertools
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO, NamedTuple, Protocol

import numpy as np

from skmultitest._shared.runtime import progress_bar
from skmultitest.io._bytes import limits

BLOCK_BYTES = 2 * limits.MIB
# A number such as 1e-500 is beyond a float, so its text must reach the column's reader.
TINY_NUMBER = re.compile(rb"-(?<=[eE]-)0*(?:[3-9][0-9]{2}|[1-9][0-9]{3})")

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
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
    """Yield the whole file in blocks that end with a line feed."""
    # The start of a line that the last chunk did not finish, and that line's number.
    rest = b""
    line = 1
    only_returns: bool | None = None
    for chunk in text_chunks(path):
        if only_returns is None and (b"\n" in chunk or b"\r" in chunk):
            only_returns = _ends_lines_with_returns(chunk)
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
            rest = chunk[end:]
            line += n_lines
        else:
            rest += chunk
    # Old Windows programs end a file with Ctrl-Z.
    if rest := rest.removesuffix(b"\x1a"):
        yield Block(rest + b"\n", line, 1)


def _ends_lines_with_returns(chunk: bytes) -> bool:
    """Return whether a carriage return alone ends the lines, as in files of old Macs."""
    start = chunk[: 2**16]
    return b"\n" not in chunk or start.count(b"\r") > 2 * start.count(b"\n") + 1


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
    """Return the name of the encoding if it is UTF-16 or UTF-32, and else None."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows by its high bytes, which are 0 for all of ASCII.
    even = start[0:400:2]
    odd = start[1:400:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * high.count(0) > len(high) and 0 not in low:
            return encoding
    return None


# Unpack gzip, bzip2, xz and Zstandard: every stream to its end, and within the limits.

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_READ_BYTES = 2**14
# The packing of this many unpacked bytes is watched, to see a bomb before any of it is parsed.
_WATCHED_BYTES = 4 * limits.MIB
_BGZIP_START = re.compile(rb"\x1f\x8b\x08\x04.{8}BC\x02\x00", re.DOTALL)
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


class _Decompressor(Protocol):
    """What unpacks one stream, with the interface of `bz2.BZ2Decompressor`."""

    @property
    def eof(self) -> bool: ...

    @property
    def needs_input(self) -> bool: ...

    @property
    def unused_data(self) -> bytes: ...

    def decompress(self, data: bytes, max_length: int) -> bytes: ...


class _GzipDecompressor:
    """zlib's decompressor, with the interface that the other three share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof = False
        self.needs_input = True
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        unpacked = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof = self._zlib.eof
        self.unused_data = self._zlib.unused_data
        self.needs_input = len(unpacked) < max_length
        return unpacked


def _zstd_decompressor() -> _Decompressor:
    # `zstd --long` needs a larger window than the default allows.
    largest = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={largest: largest.bounds()[1]})


# By a pattern of the file's first bytes.
_DECOMPRESSORS: dict[bytes, Callable[[], _Decompressor]] = {
    rb"\x1f\x8b": _GzipDecompressor,
    rb"BZh[1-9](1AY|\x17rE)": bz2.BZ2Decompressor,
    rb"\xfd7zXZ\x00": lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ),
    # A Zstandard file may start with a frame that is to be skipped.
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": _zstd_decompressor,
}


def is_compressed(start: bytes) -> bool:
    return any(re.match(mark, start) for mark in _DECOMPRESSORS)


def unpacked(path: Path, chunk_bytes: int) -> Generator[bytes, None, None]:
    """Yield the content of a file, compressed or not, in chunks of about the given size."""
    size = path.stat().st_size
    with path.open("rb") as file, progress_bar(size, "B", unit_scale=True, desc="Reading") as bar:
        start = file.read(8)
        file.seek(0)
        if is_compressed(start):
            chunks = _watched(path, file, chunk_bytes)
        else:
            limits.check_size(size, limits.TEXT_BYTES)
            chunks = iter(lambda: file.read(chunk_bytes), b"")
        for chunk in chunks:
            bar.update(file.tell() - bar.n)
            yield chunk


def _watched(path: Path, file: IO[bytes], chunk_bytes: int) -> Iterator[bytes]:
    """Yield the unpacked chunks, and try out the whole file once a stretch of it packs too well.

    Unpacking is far quicker than parsing, so a file beyond the limits is then refused early.
    """
    # The unpacked size of the present stretch, and where it starts in the file.
    n_unpacked = 0
    start = 0
    is_tried = False
    for chunk in _chunks(file, chunk_bytes):
        n_unpacked += len(chunk)
        if n_unpacked >= _WATCHED_BYTES and not is_tried:
            n_packed = file.tell() - start - _READ_BYTES
            if n_unpacked > limits.PACKING_RATIO * n_packed:
                with path.open("rb") as again:
                    for _ in _chunks(again, limits.MIB):
                        pass  # it raises if a limit is passed
                is_tried = True
            n_unpacked = 0
            start = file.tell()
        yield chunk


def _chunks(file: IO[bytes], chunk_bytes: int) -> Iterator[bytes]:
    """Yield the unpacked content in chunks of about this size, and check it against the limits."""
    pieces: list[bytes] = []
    total = n_yielded = 0
    for piece in _streams(file, chunk_bytes):
        pieces.append(piece)
        total += len(piece)
        if total - n_yielded >= chunk_bytes:
            limits.check_unpacked(total, file.tell(), limits.TEXT_BYTES)
            yield b"".join(pieces)
            pieces = []
            n_yielded = total
    if total > n_yielded:
        yield b"".join(pieces)


def _streams(file: IO[bytes], most: int) -> Iterator[bytes]:
    """Yield the content of every stream in the file, in pieces of at most `most` bytes.

    The libraries' own readers stop in silence at padding or damage between two streams.
    """
    data = file.read(_READ_BYTES)
    new_decompressor = next(new for mark, new in _DECOMPRESSORS.items() if re.match(mark, data))
    while data:
        if len(data) < len(_BGZIP_END):
            data += file.read(_READ_BYTES)
        start = data[: len(_BGZIP_END)]
        decompressor = new_decompressor()
        while not decompressor.eof:
            if decompressor.needs_input and not data:
                data = file.read(_READ_BYTES)
                if not data:
                    raise _damaged("it ends inside a stream")
            try:
                piece = decompressor.decompress(data, most)
            except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
                raise _damaged(str(error)) from error
            data = b""
            yield piece
        # Skip any padding of zeros before the next stream.
        data = decompressor.unused_data.lstrip(b"\0")
        while not data and (more := file.read(_READ_BYTES)):
            data = more.lstrip(b"\0")
    # Each block of bgzip is a whole stream, so only the last, empty one shows that none is lost.
    if _BGZIP_START.match(start) and start != _BGZIP_END:
        raise ValueError(
            "The bgzip file is cut short: it lacks its end marker. Copy it again, or if you "
            "know that it is whole, unpack it first."
        )


def _damaged(cause: str) -> ValueError:
    return ValueError(f"The compressed file is damaged or cut short ({cause}). Copy it again.")
