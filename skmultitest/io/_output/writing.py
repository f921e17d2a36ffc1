"""Write tables again with columns added, keeping every row and every cell as typed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from skmultitest._shared.atomic import replacing
from skmultitest._shared.extras import require
from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import listed
from skmultitest.io._formats.table import Table, unique_labels
from skmultitest.io._output.pages import Page, frame_page, table_page
from skmultitest.io._output.stacking import Stack
from skmultitest.io._output.text_writing import DELIMITERS, keeps_code_page, write_text

_ENDINGS = (*DELIMITERS, ".xlsx", ".parquet")


class Part(NamedTuple):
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


def write_tables(parts: Sequence[Part], path: Path) -> Written:
    """Write each table to a sheet of a workbook, or in other formats below the one before."""
    own = dict.fromkeys(label for part in parts for label in part.table.labels)
    asked = dict.fromkeys(name for part in parts for name in part.added)
    names = dict(zip(asked, unique_labels([*own, *asked])[len(own) :], strict=True))
    # A file's name may hold bytes that are no text.
    sources = unique_labels(part.source.encode(errors="replace").decode() for part in parts)
    pages = [
        table_page(part.table, {names[name]: part.added[name] for name in part.added}, source)
        for part, source in zip(parts, sources, strict=True)
    ]
    return Written(list(names.values()), _write(pages, path))


def write_frame(frame: pd.DataFrame, path: Path) -> list[str]:
    """Write a frame, with its index if that has a name, and return the notices."""
    return _write([frame_page(frame)], path)


def _write(pages: Sequence[Page], path: Path) -> list[str]:
    ending, stack = output_format(path), Stack(pages)
    with replacing(path) as temporary:
        if ending == ".xlsx":
            from skmultitest.io._output.workbook_writing import write_workbook

            notes = write_workbook(pages, temporary)
        elif ending == ".parquet":
            from skmultitest.io._output.parquet_writing import write_parquet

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
