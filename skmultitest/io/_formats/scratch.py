"""Private copies of what cannot be read in place: pipes, members, and packed binary files."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from skmultitest.io._formats import limits
from skmultitest.io._formats.compression import is_compressed
from skmultitest.io._formats.signatures import START_BYTES, Format, format_of


class Scratch(ExitStack):
    """Temporary files that only their owner can read, and that go however the block ends."""

    @contextmanager
    def new_file(self, name: str = "input") -> Iterator[tuple[Path, IO[bytes]]]:
        try:
            folder = self.enter_context(tempfile.TemporaryDirectory(prefix="skmultitest-"))
            path = Path(folder, name)
            with open(path, "xb", opener=lambda to, flags: os.open(to, flags, 0o600)) as file:
                yield path, file
        except OSError as error:
            raise OSError(
                error.errno,
                f"{error.strerror or error}, while making a temporary copy of the input. Free "
                f"some space in {tempfile.gettempdir()}, or set TMPDIR to another folder",
            ) from error

    def copy(self, chunks: Iterable[bytes], packed: int | None = None) -> Path:
        """Write the chunks to a file; `packed` is the size that they were unpacked from."""
        with self.new_file() as (path, file):
            for chunk in chunks:
                file.write(chunk)
                limits.check_unpacked(file.tell(), packed or file.tell(), limits.TEXT_BYTES)
        return path


def chunks_of_pipe(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield a pipe's content, and stop at what is sure to be refused, as it may never end."""
    chunk = stream.read(limits.MIB)
    found = None if is_compressed(chunk) else format_of(chunk[:START_BYTES])
    unbroken = 0
    while chunk:
        yield chunk
        unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
        if found is Format.JSON:
            limits.check_size(unbroken, limits.JSON_BYTES)
        elif found in (Format.TEXT, Format.VCF) and unbroken > 4 * limits.LINE_BYTES:
            return  # even in UTF-32 the line is too long, and the reader says which it is
        chunk = stream.read(limits.MIB)
