"""A copy of a zipped workbook, in which calamine loses nothing and stays within the limits."""

import posixpath
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

from skmultitest.io._formats import limits
from skmultitest.io._formats.archive import Archive
from skmultitest.io._formats.scratch import Scratch
from skmultitest.io._formats.workbooks.placement import Placement

# Pictures, embedded files and the caches of charts and pivot tables are not read.
_READ = (".xml", ".rels", ".bin", "mimetype")
_NOT_READ = ("pivotcache", "calcchain", "drawings/", "charts/", "embeddings/", "printersettings")


class Mender(ABC):
    """calamine gives an error cell as an empty one, so the copy has its text in its place."""

    extension: str

    def __init__(self, archive: Archive, packed: int):
        self._archive, self._packed = archive, packed
        self._unpacked = 0
        self._parts = {
            name: part
            for part in archive.parts
            if (name := part.filename.lower().replace("\\", "/")).endswith(_READ)
            and not any(word in name for word in _NOT_READ)
        }
        self.count(sum(part.file_size for part in self._parts.values()))
        # For each sheet whose cells were moved, by its name.
        self.placements: dict[str, Placement] = {}

    @abstractmethod
    def _mended(self, name: str, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Yield what stands for this part in the copy."""

    def count(self, n_bytes: int) -> None:
        """Add to the unpacked size, as text that is stored once and shown in many cells does."""
        self._unpacked += n_bytes
        limits.check_unpacked(self._unpacked, self._packed, limits.WORKBOOK_BYTES)

    def copy(self, scratch: Scratch) -> Path:
        # It is not compressed, so that the workbook is unpacked only once.
        with (
            scratch.new_file(f"book.{self.extension}") as (path, file),
            zipfile.ZipFile(file, "w") as copy,
        ):
            # The shared strings must be measured before the sheets that use them.
            for name in sorted(self._parts, key=lambda name: "sharedstrings" not in name):
                part = self._parts[name]
                with copy.open(part.filename.replace("\\", "/"), "w", force_zip64=True) as written:
                    for chunk in self._mended(name, self._archive.chunks(part)):
                        written.write(chunk)
        return path

    def _workbook_part(self, ending: str) -> str:
        return next(name for name in self._parts if name.endswith(f"/workbook.{ending}"))

    def _content(self, name: str) -> bytes:
        return b"".join(self._archive.chunks(self._parts[name]))

    def _sheet_parts(self, workbook: str, sheets: dict[str, str]) -> dict[str, list[str]]:
        """Given each sheet's relationship id, return the names of the sheets in each part."""
        folder, name = posixpath.split(workbook)
        links = ElementTree.fromstring(self._content(f"{folder}/_rels/{name}.rels"))
        targets = {link.get("Id"): link.get("Target", "").lower() for link in links}
        parts: dict[str, list[str]] = {}
        for sheet, link in sheets.items():
            target = targets.get(link, "")
            if target not in self._parts:
                target = posixpath.normpath(posixpath.join(folder, target)).lstrip("/")
            parts.setdefault(target, []).append(sheet)
        return parts
