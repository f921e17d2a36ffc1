"""A table in a Feather file, or in an Arrow stream."""

from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from skmultitest._shared.extras import require
from skmultitest.io._formats import limits
from skmultitest.io._formats.columnar import ArrowTable, unknown_type

_STREAM_END = b"\xff\xff\xff\xff\x00\x00\x00\x00"


class FeatherTable(ArrowTable):
    def __init__(self, path: Path):
        self._path, self._size = path, path.stat().st_size
        self._arrow = require("pyarrow", "parquet", "Reading Feather")
        n_rows = None
        with self._opened() as file:
            self._mark = file.read(4)
            if self._mark == b"ARRO":
                datasets = require("pyarrow.dataset", "parquet", "Reading Feather")
                fragment = datasets.IpcFileFormat().make_fragment(file)
                schema = self._arrow.ipc.open_file(file).schema
                # The count needs no unpacking.
                n_rows = fragment.count_rows()
            elif self._mark == b"FEA1":
                schema = self._first_version(file).schema
            else:
                if file.read_at(len(_STREAM_END), self._size - len(_STREAM_END)) != _STREAM_END:
                    raise OSError("it lacks its end marker")
                file.seek(0)
                schema = self._arrow.ipc.open_stream(file).schema
        limits.check_unpacked(8 * (n_rows or 0), self._size, limits.TEXT_BYTES)
        super().__init__(schema, n_rows, "Feather")

    def _batches(self, positions: list[int], most_rows: int) -> Generator[Any, None, None]:
        n_bytes = 0
        with self._opened() as file:
            for batch in self._stored_batches(file, positions):
                n_bytes += batch.get_total_buffer_size()
                limits.check_unpacked(n_bytes, self._size, limits.TEXT_BYTES)
                # Arrow trusts the offsets in a file, and would crash on damaged ones.
                batch.validate(full=True)
                for start in range(0, batch.num_rows, most_rows):
                    yield batch.slice(start, most_rows)

    def _stored_batches(self, file: Any, positions: list[int]) -> Iterator[Any]:
        ipc = self._arrow.ipc
        options = ipc.IpcReadOptions(included_fields=positions)
        if self._mark == b"ARRO":
            reader = ipc.open_file(file, options=options)
            yield from map(reader.get_batch, range(reader.num_record_batches))
        elif self._mark == b"FEA1":
            yield from self._first_version(file).select(positions).to_batches()
        else:
            yield from ipc.open_stream(file, options=options)
            if file.tell() < self._size:
                raise OSError("more follows the end of its first table")

    def _first_version(self, file: Any) -> Any:
        return require("pyarrow.feather", "parquet", "Reading Feather").read_table(file)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            with self._arrow.OSFile(str(self._path)) as file:
                yield file
        except NotImplementedError as error:
            raise unknown_type(error) from error
        except (self._arrow.ArrowException, OSError, UnicodeError) as error:
            raise ValueError(
                f"The Feather file is damaged or cut short ({error}). Copy it again."
            ) from error
