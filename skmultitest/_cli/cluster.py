"""Read a Parquet column lazily, and compute where --scheduler says."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from skmultitest._shared.extras import require
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.parquet import ParquetTable

_LOCAL = ("threads", "processes", "synchronous")
_CONNECT_SECONDS = 10


@contextmanager
def computing_on(scheduler: str) -> Iterator[None]:
    if scheduler in _LOCAL:
        with require("dask", "dask", "--scheduler").config.set(scheduler=scheduler):
            yield
        return
    if ":" not in scheduler:
        raise ValueError(
            f"--scheduler must be {', '.join(_LOCAL)} or an address like tcp://host:8786; "
            f"got {scheduler!r}."
        )
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler}. Check that it runs."
        ) from error
    with client:
        yield


def lazy_pvalues(table: ParquetTable, column: PValueColumn) -> Any:
    dataframe = require("dask.dataframe", "dask", "--scheduler")
    if not table.holds_numbers(column.position):
        raise ValueError(
            f"--scheduler needs a column stored as numbers, and {quoted(column.label)} is not. "
            "Leave --scheduler out."
        )
    name = table.schema.names[column.position]
    frame = dataframe.read_parquet(str(table.path.resolve()), columns=[name], index=False)
    return column.to_pvalues(frame[name])
