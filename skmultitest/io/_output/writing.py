"""Write tables again with columns added, keeping every row and every cell as typed."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._shared.atomic import replacing
from skmultitest._shared.runtime import require
from skmultitest._shared.types import Array
from skmultitest.io._cells import listed
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._families.model import FamilySet, TableFamily
from skmultitest.io._formats.names import interpret
from skmultitest.io._formats.table import Table, unique_labels
from skmultitest.io._output.pages import Page, Stack, frame_page, table_page
from skmultitest.io._output.text import DELIMITERS, keeps_code_page, write_text

_ENDINGS = (*DELIMITERS, ".xlsx", ".parquet")


class ExtendedTable(NamedTuple):
    """An open table, the columns to add to it, and what to call it among several."""

    table: Table
    added: Mapping[str, Array]
    source: str = ""


class Written(NamedTuple):
    # The names of the added columns, which are numbered if a table has them already.
    new_names: list[str]
    notes: list[str]


def output_format(path: Path) -> str:
    """Return the ending that names the format, once its writer is known to be installed."""
    ending = next((ending for ending in _ENDINGS if path.name.lower().endswith(ending)), None)
    if ending is None:
        raise ValueError(f"The name of the output must end in one of {listed(_ENDINGS)}.")
    if ending == ".xlsx":
        require("openpyxl", "excel", "Writing a workbook")
    if ending == ".parquet":
        require("pyarrow", "parquet", "Writing Parquet")
    return ending


def write_tables(tables: Sequence[ExtendedTable], path: Path) -> Written:
    """Write each table to a sheet of a workbook, or in other formats below the one before."""
    own = dict.fromkeys(label for extended in tables for label in extended.table.labels)
    asked = dict.fromkeys(name for extended in tables for name in extended.added)
    # An added column whose name any table has already gets a number.
    new_names = dict(zip(asked, unique_labels([*own, *asked])[len(own) :], strict=True))
    # A file's name may hold bytes that are no text.
    sources = unique_labels(
        extended.source.encode(errors="replace").decode() for extended in tables
    )
    pages = []
    for extended, source in zip(tables, sources, strict=True):
        added = {new_names[name]: values for name, values in extended.added.items()}
        pages.append(table_page(extended.table, added, source))
    return Written(list(new_names.values()), _write(pages, path))


def write_frame(frame: pd.DataFrame, path: Path) -> list[str]:
    """Write a frame, with its index if that has a name, and return the notices."""
    return _write([frame_page(frame)], path)


def _write(pages: Sequence[Page], path: Path) -> list[str]:
    """Write the file, whole or not at all, and return the notices."""
    ending = output_format(path)
    stack = Stack(pages)
    with replacing(path) as temporary:
        if ending == ".xlsx":
            from skmultitest.io._output.workbook import write_workbook

            notes = write_workbook(pages, temporary)
        elif ending == ".parquet":
            from skmultitest.io._output.parquet import write_parquet

            write_parquet(stack, temporary)
            notes = stack.notes()
        else:
            notes = stack.notes() + write_text(stack, temporary, ending)
    same_bytes = ending in DELIMITERS and keeps_code_page(stack)
    if any(page.in_code_page for page in pages) and not same_bytes:
        notes.append(
            "The input is not UTF-8, and its text was written as if it were Windows-1252. If "
            "letters look wrong, save the input as UTF-8."
        )
    return notes


# Put each family's results back beside the cells that it came from.

_Results = Mapping[str, Array]


def write_results(found: FamilySet, results: Sequence[_Results], path: Path) -> Written:
    """Write the tables. `results` has, for each family, arrays as long as its p-values."""
    of_source = defaultdict(list)
    for family, arrays in zip(found.families, results, strict=True):
        converted = {"pvalue": family.pvalues} if family.converted_from else {}
        of_source[family.source].append((family, {**converted, **arrays}))
    tables = [
        ExtendedTable(source.table, _added(of_source[source], source.n_rows), source.name)
        for source in found.sources
    ]
    return write_tables(tables, path)


def _added(results: Sequence[tuple[TableFamily, _Results]], n_rows: int) -> dict[str, Array]:
    """Return the new columns of one table, by name, from the results of its families."""
    # A block has one kind of result for one column of p-values, or for all those of a matrix. The
    # families of different groups fill different rows of it.
    blocks: dict[tuple[str, int], tuple[Sequence[PValueColumn], Array]] = {}
    for family, arrays in results:
        for name, values in arrays.items():
            key = name, family.columns[0].position
            if key not in blocks:
                blocks[key] = family.columns, _blank((n_rows, len(family.columns)), like=values)
            _, block = blocks[key]
            for cells in family.cells:
                block[cells] = values

    # Two columns of each family are enough to tell whether there are several.
    positions = {column.position for family, _ in results for column in family.columns[:2]}
    added: dict[str, Array] = {}
    for (name, _), (columns, block) in blocks.items():
        for column, values in zip(columns, block.T, strict=True):
            label = name if len(positions) == 1 else f"{name}_{_suffix(name, column)}"
            if label in added:
                label += f"_{column.position + 1}"
            added[label] = values
    return added


def _blank(shape: tuple[int, int], like: Array) -> Array:
    """Return an array of False for decisions, and of NaN for numbers."""
    if like.dtype == bool:
        return np.zeros(shape, bool)
    return np.full(shape, np.nan, like.dtype if like.dtype.kind == "f" else float)


def _suffix(name: str, column: PValueColumn) -> str:
    """Return what tells this column's result `name` from that of other columns.

    Converted p-values must not be named as logarithms, or they would be converted again.
    """
    meaning = interpret(column.label)
    if name == "pvalue" and (meaning.log or meaning.part):
        return "_".join(meaning.subject) or str(column.position + 1)
    return column.label
