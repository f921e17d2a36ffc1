"""Unpack gzip, bzip2, xz and Zstandard: every stream to its end, and within the limits."""

import bz2
import lzma
import re
import sys
import zlib
from collections.abc import Callable, Generator, Iterator
from pathlib import Path
from typing import IO, Any

from skmultitest._shared.progress import progress_bar
from skmultitest.io._formats import limits

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_READ_BYTES = 2**14
# The packing of this many unpacked bytes is watched, to see a bomb before any of it is parsed.
_WATCHED_BYTES = 4 * limits.MIB
_BGZIP_START = re.compile(rb"\x1f\x8b\x08\x04.{8}BC\x02\x00", re.DOTALL)
_BGZIP_END = bytes.fromhex("1f8b08040000000000ff0600424302001b0003000000000000000000")


class _GzipDecompressor:
    """zlib's decompressor, with the interface that the other three share."""

    def __init__(self) -> None:
        self._zlib = zlib.decompressobj(16 + zlib.MAX_WBITS)
        self.eof, self.needs_input, self.unused_data = False, True, b""

    def decompress(self, data: bytes, max_length: int) -> bytes:
        unpacked = self._zlib.decompress(self._zlib.unconsumed_tail + data, max_length)
        self.eof, self.unused_data = self._zlib.eof, self._zlib.unused_data
        self.needs_input = len(unpacked) < max_length
        return unpacked


def _zstd_decompressor() -> Any:
    # `zstd --long` needs a larger window than the default allows.
    largest = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={largest: largest.bounds()[1]})


_DECOMPRESSORS: dict[bytes, Callable[[], Any]] = {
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
    """Unpacking is far quicker than parsing, so a file that packs too well is tried out first."""
    n_bytes, position, is_tried = 0, 0, False
    for chunk in _chunks(file, chunk_bytes):
        n_bytes += len(chunk)
        if n_bytes >= _WATCHED_BYTES and not is_tried:
            if n_bytes > limits.PACKING_RATIO * (file.tell() - position - _READ_BYTES):
                with path.open("rb") as again:
                    is_tried = all(_chunks(again, limits.MIB))
            n_bytes, position = 0, file.tell()
        yield chunk


def _chunks(file: IO[bytes], chunk_bytes: int) -> Iterator[bytes]:
    pieces: list[bytes] = []
    total = n_yielded = 0
    for piece in _streams(file, chunk_bytes):
        pieces.append(piece)
        total += len(piece)
        if total - n_yielded >= chunk_bytes:
            limits.check_unpacked(total, file.tell(), limits.TEXT_BYTES)
            yield b"".join(pieces)
            pieces, n_yielded = [], total
    if total > n_yielded:
        yield b"".join(pieces)


def _streams(file: IO[bytes], most: int) -> Iterator[bytes]:
    """The libraries' own readers stop in silence at padding or damage between two streams."""
    data = file.read(_READ_BYTES)
    new = next(new for mark, new in _DECOMPRESSORS.items() if re.match(mark, data))
    while data:
        if len(data) < len(_BGZIP_END):
            data += file.read(_READ_BYTES)
        decompressor, start = new(), data[: len(_BGZIP_END)]
        while not decompressor.eof:
            if decompressor.needs_input and not (data := data or file.read(_READ_BYTES)):
                raise _damaged("it ends inside a stream")
            try:
                piece = decompressor.decompress(data, most)
            except (OSError, zlib.error, lzma.LZMAError, zstd.ZstdError) as error:
                raise _damaged(str(error)) from error
            data = b""
            yield piece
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
