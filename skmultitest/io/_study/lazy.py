"""A family that stays on Dask."""

from typing import Any

import numpy as np
import pandas as pd

from skmultitest._shared.extras import require
from skmultitest._shared.types import Array
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._columns.conversion import Conversion, far_logs, in_order, notes_on
from skmultitest.io._columns.positions import position_columns
from skmultitest.io._columns.scales import PLAIN
from skmultitest.io._formats.cells import quoted
from skmultitest.io._formats.parquet import ParquetTable
from skmultitest.io._study.model import Source, TableFamily

NOT_PARQUET = "--scheduler reads a Parquet file or folder. Leave it out for this input."


def lazy_family(source: Source, column: PValueColumn) -> TableFamily:
    table = source.table
    if not isinstance(table, ParquetTable):
        raise ValueError(NOT_PARQUET)
    dataframe = require("dask.dataframe", "dask", "--scheduler")
    for reader in column.readers:
        if not table.holds_numbers(reader.position):
            raise ValueError(
                "--scheduler needs a column stored as numbers, and "
                f"{quoted(table.labels[reader.position])} is not. Leave --scheduler out."
            )
    pvalues, *others = (table.lazy_column(reader.position) for reader in column.readers)
    source.notes += column.notes()
    source.positions = position_columns(table)
    if column.scale != PLAIN or others:
        each: dict[str, Any] = {"meta": (None, float), "align_dataframes": False}
        values = dataframe.map_partitions(
            _converted, pvalues, *others, conversion=tuple(column.conversion), **each
        )
        logs = dataframe.map_partitions(_far_logs, values, **each).compute().to_numpy()
        source.notes += notes_on(logs)
        pvalues = dataframe.map_partitions(_in_order, values, logs=np.unique(logs), **each)
    return TableFamily(pvalues, source, [column])


def _converted(*parts: pd.Series, conversion: tuple[Any, ...]) -> pd.Series:
    way = Conversion(*conversion)
    numbers, *others = (part.to_numpy(float, na_value=np.nan) for part in parts)
    way.refuse(
        numbers, (numbers < way.scale.low) | (numbers > way.scale.high), "it is out of range"
    )
    return pd.Series(way.apply(numbers, *others))


def _far_logs(values: pd.Series) -> pd.Series:
    return pd.Series(far_logs(values.to_numpy()))


def _in_order(values: pd.Series, logs: Array) -> pd.Series:
    return pd.Series(in_order(values.to_numpy(), logs))
