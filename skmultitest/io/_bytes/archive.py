"""Zip archives, and private copies of what cannot be read in place, such as members and pipes."""

import lzma
import os
import re
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from skmultitest._shared.warnings import reader_option
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.signatures import (
    ENCRYPTED_WORKBOOK,
    SAVE_AS_CSV,
    START_BYTES,
    Format,
    NoTableError,
    format_of,
    no_table,
)
from skmultitest.io._bytes.streams import is_compressed
from skmultitest.io._cells import listed, quoted

# What operating systems and editors leave in a folder.
_LITTER = re.compile(r"(^|/)(__MACOSX/|\.[^./]|~\$|Thumbs\.db$|desktop\.ini$)", re.IGNORECASE)
# What stands beside the tables in an archive, by its name.
_NO_TABLES = re.compile(
    r"(^|/)(read_?me|licen[cs]e|copying|citation|md5sums?|sha\d+sums?|version)(\.(txt|cff|rst))?$"
    r"|\.(docx?|pptx?|odt|md|md5|sha\d+|tbi|csi|r|rmd|py|sh|rds|rdata|rda|ya?ml|bib)$",
    re.IGNORECASE,
)
# Other files that are zip archives inside, by a member that they have.
_DOCUMENTS = {
    r"word/document\.xml": f"a Word document. {SAVE_AS_CSV}",
    r"ppt/presentation\.xml": f"a PowerPoint presentation. {SAVE_AS_CSV}",
    r"Index/Document\.iwa": f"a document of Apple's Numbers or Pages. {SAVE_AS_CSV}",
    r"[^/]+/data\.pkl": "a PyTorch pickle, which is never opened, as it can run code",
}
# The bit among a member's flags.
_ENCRYPTED = 1


class Archive:
    """A zip file, which is a folder of files or else one workbook."""

    def __init__(self, path: Path):
        with self._damage_explained():
            self._zip = zipfile.ZipFile(path)
        self.parts = [part for part in self._zip.infolist() if not part.is_dir()]
        self.names = [part.filename for part in self.parts]

    def close(self) -> None:
        self._zip.close()

    def workbook_format(self) -> str | None:
        """Return "xlsx", "xlsb" or "ods", or None for a folder. Other documents are refused."""
        if len(self.parts) > limits.MEMBERS:
            raise ValueError(
                f"The archive has more than the limit of {limits.MEMBERS:,} files. Unpack it first."
            )
        names = {name.lower().replace("\\", "/") for name in self.names}
        if "[content_types].xml" in names:
            for name in names:
                if found := re.fullmatch(r"(?:[^/]+/)?workbook\.(xml|bin)", name):
                    return "xlsx" if found[1] == "xml" else "xlsb"
        if "mimetype" in self.names and "meta-inf/manifest.xml" in names:
            manifest = next(p for p in self.parts if p.filename.lower().endswith("manifest.xml"))
            if b"encryption-data" in self.start(manifest):
                raise no_table(ENCRYPTED_WORKBOOK)
            if b"opendocument.spreadsheet" not in self.start(self._zip.getinfo("mimetype")):
                raise no_table(f"an OpenDocument text or presentation. {SAVE_AS_CSV}")
            return "ods"
        for mark, what in _DOCUMENTS.items():
            if any(re.fullmatch(mark, name) for name in self.names):
                raise no_table(what)
        return None

    def tables(self) -> list[zipfile.ZipInfo]:
        """Return the members that may be tables, or the only member, whatever it is."""
        files = self.files()
        tables = files if len(files) == 1 else list(filter(self._may_be_table, files))
        if not tables:
            held = f"holds only {listed(part.filename for part in files)}" if files else "is empty"
            raise NoTableError(f"The zip archive has no table: it {held}.")
        return tables

    def files(self) -> list[zipfile.ZipInfo]:
        """Return the members, without those that a system or an editor left."""
        return [part for part in self.parts if not _LITTER.search(part.filename)]

    def _may_be_table(self, part: zipfile.ZipInfo) -> bool:
        if not part.file_size or _NO_TABLES.search(part.filename):
            return False
        try:
            start = self.start(part)
            return is_compressed(start) or bool(format_of(start))
        except NoTableError:
            return False
        except ValueError:
            return True  # the damage is told when this member is chosen

    def named(self, member: str) -> zipfile.ZipInfo:
        """Find a member by its path, or else by its name in any letter case, or by its stem."""
        found = [part for part in self.parts if part.filename == member]
        typed = member.replace("\\", "/").casefold()
        paths = {
            part: PurePosixPath(part.filename.replace("\\", "/").casefold())
            for part in self.files()
        }
        if not found:
            found = [part for part, path in paths.items() if str(path) == typed]
        if not found:
            found = [part for part, path in paths.items() if path.name == typed]
        if not found:
            found = [part for part, path in paths.items() if path.stem == typed]
        if len(found) == 1:
            return found[0]
        names = listed(part.filename for part in found or self.files())
        if found:
            raise ValueError(
                f"Several members are named {quoted(member)}: {names}. Give the whole path with "
                f"{reader_option('member')}, or unpack the archive."
            )
        raise ValueError(f"There is no member {quoted(member)}. The members are {names}.")

    def start(self, part: zipfile.ZipInfo) -> bytes:
        """Return a member's first bytes, which tell its format."""
        return next(self.chunks(part, START_BYTES), b"")

    def chunks(self, part: zipfile.ZipInfo, chunk_bytes: int = limits.MIB) -> Iterator[bytes]:
        """Yield a member's content, which is checked against its declared size and checksum."""
        if part.flag_bits & _ENCRYPTED:
            raise ValueError("The zip archive is encrypted. Unpack it with its password first.")
        n_bytes = 0
        with self._damage_explained(), self._zip.open(part) as file:
            while chunk := file.read(chunk_bytes):
                n_bytes += len(chunk)
                yield chunk
            if n_bytes != part.file_size:
                raise EOFError(f"{quoted(part.filename)} ends early")

    @staticmethod
    @contextmanager
    def _damage_explained() -> Iterator[None]:
        try:
            yield
        except NotImplementedError as error:
            raise ValueError(
                f"The zip archive is packed in a way that cannot be read ({error}). "
                "Unpack it first."
            ) from error
        except (zipfile.BadZipFile, EOFError, OSError, ValueError, zlib.error, lzma.LZMAError) as e:
            raise ValueError(
                f"The zip archive or workbook is damaged or cut short ({e}). Copy it again."
            ) from e


# Private copies of what cannot be read in place: pipes, members, and packed binary files.


class Scratch(ExitStack):
    """Temporary files that only their owner can read, and that go however the block ends."""

    def __init__(self) -> None:
        super().__init__()
        self.paths: list[Path] = []

    @contextmanager
    def new_file(self, name: str = "input") -> Iterator[tuple[Path, IO[bytes]]]:
        """Yield a new file's path, and the file open for writing. It stays after it is closed."""
        try:
            folder = self.enter_context(tempfile.TemporaryDirectory(prefix="skmultitest-"))
            path = Path(folder, name)
            self.paths.append(path)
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
    # About how many bytes have come since the last end of a line.
    unbroken = 0
    while chunk:
        yield chunk
        unbroken = 0 if b"\n" in chunk or b"\r" in chunk else unbroken + len(chunk)
        if found is Format.JSON:
            limits.check_size(unbroken, limits.JSON_BYTES)
        elif found in (Format.TEXT, Format.VCF) and unbroken > 4 * limits.LINE_BYTES:
            return  # even in UTF-32 the line is too long, and the reader says which it is
        chunk = stream.read(limits.MIB)
