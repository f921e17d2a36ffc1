"""Take a file out of its layers of packing, and find its members, sheets and tables."""

import os
import sys
import zipfile
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from functools import cached_property, partial
from pathlib import Path

from skmultitest._shared.warnings import reader_option
from skmultitest.io._bytes import limits
from skmultitest.io._bytes.archive import Archive, Scratch, chunks_of_pipe
from skmultitest.io._bytes.signatures import START_BYTES, Format, NoTableError, format_of
from skmultitest.io._bytes.streams import is_compressed, unpacked
from skmultitest.io._cells import listed, quoted
from skmultitest.io._formats.arrays import FeatherTable, NpyTable
from skmultitest.io._formats.genetics import GenepopTable, open_vcf
from skmultitest.io._formats.json_tables import json_sheets
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.table import Opener, Sought, Table
from skmultitest.io._formats.text import TextTable
from skmultitest.io._formats.workbooks import xls_sheets, zipped_sheets

# These are read from start to end, and so straight from a compressed file.
_STREAMED = (Format.TEXT, Format.VCF, Format.GENEPOP, Format.JSON)
_ONE_TABLE: dict[Format, Callable[[Path, Sought], Table]] = {
    Format.TEXT: TextTable,
    Format.VCF: open_vcf,
    Format.GENEPOP: GenepopTable,
    Format.PARQUET: lambda path, _: ParquetTable(path),
    Format.FEATHER: lambda path, _: FeatherTable(path),
}


class Content:
    """An open file: one table, the sheets of a workbook, or an archive of other files."""

    def __init__(self, path: Path, scratch: Scratch, packed: int | None = None, depth: int = 0):
        self._scratch = scratch
        # The number of layers of packing that have been taken off.
        self._depth = depth
        # The size of the outermost file, to which the limit on packing applies.
        self._packed = packed or path.stat().st_size
        self.member: str | None = None
        self.notes: list[str] = []
        self.path = path
        self.format = Format.PARQUET if path.is_dir() else self._unpack()
        self.archive: Archive | None = None
        self._workbook: tuple[Archive, str] | None = None
        if self.format is Format.ZIP:
            archive = scratch.enter_context(closing(Archive(self.path)))
            if kind := archive.workbook_format():
                self._workbook = archive, kind
            else:
                self.archive = archive

    def _unpack(self) -> Format:
        """Return the content's format. Where needed, `path` becomes an unpacked copy."""
        while True:
            if self._depth > limits.LAYERS:
                raise ValueError(
                    f"The file has more than the limit of {limits.LAYERS} layers of packing. "
                    "Unpack it first."
                )
            with self.path.open("rb") as file:
                start = file.read(START_BYTES)
            if not is_compressed(start):
                return format_of(start)
            with closing(unpacked(self.path, START_BYTES)) as chunks:
                start = next(chunks, b"")[:START_BYTES]
            found = None if is_compressed(start) else format_of(start)
            if found in _STREAMED and not self._depth:
                return found
            self.path = self._scratch.copy(unpacked(self.path, limits.MIB), self._packed)
            self._depth += 1

    def inside(self, part: zipfile.ZipInfo) -> "Content":
        """Open a member of this archive."""
        assert self.archive is not None
        limits.check_unpacked(part.file_size, part.compress_size, limits.TEXT_BYTES)
        path = self._scratch.copy(self.archive.chunks(part), self._packed)
        content = Content(path, self._scratch, self._packed, self._depth + 1)
        content.member = part.filename
        return content

    @cached_property
    def openers(self) -> dict[str | None, Opener]:
        """Return what opens each sheet. A file that is one table has one sheet, named None."""
        if self.archive:
            return {}
        if self._workbook:
            return zipped_sheets(*self._workbook, self._packed, self._scratch)
        if self.format is Format.COMPOUND:
            return xls_sheets(self.path)
        if self.format is Format.JSON:
            return json_sheets(self.path)
        if self.format is Format.NPY:
            return {None: lambda _: NpyTable(self.path, is_copy=self.path in self._scratch.paths)}
        return {None: partial(_ONE_TABLE[self.format], self.path)}


# Open a file, and choose among the members of an archive and the sheets of a workbook.

STANDARD_INPUT = "-"


class Document:
    """An open file: one table, or several in the sheets of a workbook or an archive."""

    def __init__(self, content: Content):
        self._content = content
        # The file itself, or its copy if it came from a pipe or an archive.
        self.path = content.path
        self.format = content.format
        self.is_archive = content.archive is not None
        # What is to be said of no one table.
        self.notes: list[str] = []

    def tables(self, sought: Sought, sheets: Sequence[str] = ()) -> tuple[list[Table], list[str]]:
        """Return the named sheets or every table with numbers, and the names of the others."""
        return _tables_in(self._content, sought, sheets)


@contextmanager
def open_document(
    path: str | os.PathLike[str], member: str | None = None, every: bool = False
) -> Iterator[Document]:
    """Open a file or a pipe, or the table in an archive; with `every`, all the archive's tables.

    The tables can be read until the block ends.
    """
    with Scratch() as scratch:
        file = Path(path).expanduser()
        if path == STANDARD_INPUT:
            file = scratch.copy(chunks_of_pipe(sys.stdin.buffer))
        elif not (file.is_file() or file.is_dir()):
            file = scratch.copy(chunks_of_pipe(scratch.enter_context(file.open("rb"))))
        yield Document(_chosen_member(Content(file, scratch), member, every))


def _chosen_member(content: Content, member: str | None, every: bool) -> Content:
    """Return the named or the only table of an archive. Other content is returned as it is."""
    archive = content.archive
    if archive is None:
        if member is not None:
            raise ValueError("A member was named, but the file is no zip archive. Leave it out.")
        return content
    parts = archive.tables() if member is None else [archive.named(member)]
    if len(parts) > 1:
        if every:
            return content
        how = "Unpack it first" if content.member else f"Choose one with {reader_option('member')}"
        names = listed(part.filename for part in parts)
        raise ValueError(f"The zip archive holds several tables: {names}. {how}.")
    inner = _chosen_member(content.inside(parts[0]), None, every)
    others = [part.filename for part in archive.files() if part is not parts[0]]
    if others and member is None:
        inner.notes.append(
            f"Of the archive, {quoted(parts[0].filename)} was read, and not {listed(others, 5)}."
        )
    return inner


def _tables_in(
    content: Content, sought: Sought, sheets: Sequence[str]
) -> tuple[list[Table], list[str]]:
    """Return the tables with numbers, and the names of the sheets and members without."""
    if content.archive:
        return _tables_of_members(content, sought, sheets)
    openers = content.openers
    names = dict.fromkeys(_named_sheet(openers, sheet) for sheet in sheets) or openers
    tables = []
    passed = []
    for name in names:
        try:
            table = openers[name](sought)
        except NoTableError:
            if sheets or name is None:
                raise
            passed.append(name)
            continue
        table.sheet = name
        table.member = content.member
        tables.append(table)
    if not tables:
        raise NoTableError(f"There is no table with numbers in sheet {listed(passed)}.")
    for table in tables:
        table.notes += content.notes
    return tables, passed


def _tables_of_members(
    content: Content, sought: Sought, sheets: Sequence[str]
) -> tuple[list[Table], list[str]]:
    """Return the tables of every member of an archive, and the names of what has none."""
    assert content.archive is not None
    if sheets:
        raise ValueError(f"Name the workbook that has the sheet with {reader_option('member')}.")
    tables: list[Table] = []
    parts = content.archive.tables()
    passed = [part.filename for part in content.archive.files() if part not in parts]
    for part in parts:
        try:
            found, empty = _tables_in(content.inside(part), sought, ())
        except NoTableError:
            passed.append(part.filename)
        except ValueError as error:
            raise ValueError(f"In member {quoted(part.filename)}: {error}") from error
        else:
            tables += found
            passed += [f"{part.filename}: {name}" for name in empty]
    if not tables:
        raise NoTableError(f"There is no table with numbers in member {listed(passed)}.")
    return tables, passed


def _named_sheet(names: Collection[str | None], sheet: str) -> str:
    """Find a sheet by its exact name, or else without its padding and letter case."""
    if None in names:
        raise ValueError("A sheet was named, but the file is no workbook. Leave it out.")
    if sheet in names:
        return sheet
    loose = [name for name in names if name and name.casefold().split() == sheet.casefold().split()]
    if len(loose) != 1:
        raise ValueError(
            f"There is no sheet {quoted(sheet)}. The sheets are {listed(map(str, names))}."
        )
    return loose[0]
