"""Take a file out of its layers of packing, and hand it to the reader of its format."""

import zipfile
from collections.abc import Callable
from contextlib import closing
from functools import cached_property
from pathlib import Path

from skmultitest.io._formats import limits
from skmultitest.io._formats.archive import Archive
from skmultitest.io._formats.compression import is_compressed, unpacked
from skmultitest.io._formats.feather import FeatherTable
from skmultitest.io._formats.genepop import GenepopTable
from skmultitest.io._formats.json_tables import json_sheets
from skmultitest.io._formats.npy import NpyTable
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._formats.scratch import Scratch
from skmultitest.io._formats.signatures import START_BYTES, Format, format_of
from skmultitest.io._formats.table import Opener, Table
from skmultitest.io._formats.text import TextTable
from skmultitest.io._formats.vcf import open_vcf
from skmultitest.io._formats.workbooks.xls import xls_sheets
from skmultitest.io._formats.workbooks.zipped import zipped_sheets

# These are read from start to end, and so straight from a compressed file.
_STREAMED = (Format.TEXT, Format.VCF, Format.GENEPOP, Format.JSON)
_ONE_TABLE: dict[Format, Callable[[Path, str | None], Table]] = {
    Format.TEXT: TextTable,
    Format.VCF: open_vcf,
    Format.GENEPOP: GenepopTable,
    Format.PARQUET: lambda path, _: ParquetTable(path),
    Format.FEATHER: lambda path, _: FeatherTable(path),
    Format.NPY: lambda path, _: NpyTable(path),
}


class Content:
    """An open file: one table, the sheets of a workbook, or an archive of other files."""

    def __init__(self, path: Path, scratch: Scratch, packed: int | None = None, depth: int = 0):
        self._scratch, self._depth = scratch, depth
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
        return {None: lambda wanted: _ONE_TABLE[self.format](self.path, wanted)}
