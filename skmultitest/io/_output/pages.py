"""A table as the writers see it, whether it comes from a file or from a frame."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._cells import parse_number
from skmultitest.io._formats.arrays import ArrowTable
from skmultitest.io._formats.table import Table, unique_labels

if TYPE_CHECKING:
    import pyarrow as pa

ROWS_IN_A_BATCH = 2**16
INPUT_CHANGED = "The input changed while it was being read. Run the command again."


@dataclass
class Page:
    """A table's own columns, and those that are added to it."""

    labels: list[str]
    # The rows of the header, as typed.
    header: list[list[str]]
    n_rows: int
    # Starts a pass over the rows' own cells.
    cells: Callable[[], Iterable[Sequence[object]]]
    added: Mapping[str, Array] = field(default_factory=dict)
    # What to call the table among several.
    source: str = ""
    sheet: str | None = None
    # Whether the cells are a text file's, and so have no types.
    is_text: bool = False
    in_code_page: bool = False
    # The positions of the columns whose numbers have a decimal comma.
    comma_columns: Sequence[int] = ()
    # The Arrow schema and batches, if the columns have such types.
    schema: "pa.Schema | None" = None
    batches: Callable[[], Iterable["pa.RecordBatch"]] = tuple

    def rows(self) -> Iterator[list[Any]]:
        """Yield each row's own cells and then the added ones, with None for a missing value."""
        additions = _rows_of(self.added.values(), self.n_rows)
        for cells, more in itertools.zip_longest(self.cells(), additions):
            if cells is None or more is None:
                raise ValueError(INPUT_CHANGED)
            yield [*cells, *more]


def table_page(table: Table, added: Mapping[str, Array], source: str) -> Page:
    """Return the page of an open table, with at least one added column."""
    typed = table.layout.header
    width = len(table.labels)
    header = table.layout.header_rows or [typed if any(typed) else table.labels]
    page = Page(
        labels=table.labels,
        header=[row + [""] * (width - len(row)) for row in header],
        n_rows=len(next(iter(added.values()))),
        cells=lambda: (row.cells for row in table.rows()),
        added=added,
        source=source,
        sheet=table.sheet,
    )
    if table.is_text:
        page.is_text = True
        page.in_code_page = table.in_code_page
        if table.decimal_mark == ",":
            page.comma_columns = [i for i in range(width) if _holds_numbers(table.sample(i))]
    if isinstance(table, ArrowTable):
        page.schema = table.schema
        page.batches = table.batches
    return page


def _holds_numbers(cells: Sequence[object]) -> bool:
    return 2 * sum(parse_number(cell) is not None for cell in cells) > len(cells)


def frame_page(frame: pd.DataFrame) -> Page:
    """All the columns of a frame count as added ones, which keep their types in every format."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    names = unique_labels(map(str, frame.columns))
    columns = {name: _values(frame.iloc[:, i]) for i, name in enumerate(names)}
    return Page(
        labels=[],
        header=[[]],
        n_rows=len(frame),
        cells=lambda: itertools.repeat((), len(frame)),
        added=columns,
    )


def extended_header(
    header: list[list[str]], after: Sequence[str], before: Sequence[str] = ()
) -> list[list[str]]:
    """Add names to the top row of a header: in a lower one they would fall under a heading."""
    top, *lower = header
    return [
        [*before, *top, *after],
        *([""] * len(before) + row + [""] * len(after) for row in lower),
    ]


def _values(column: pd.Series) -> Array:
    is_plain = column.dtype.kind in "biuf" and not pd.api.types.is_extension_array_dtype(column)
    return column.to_numpy() if is_plain else column.astype(object).to_numpy()


def _rows_of(arrays: Iterable[Array], n_rows: int) -> Iterator[tuple[object, ...]]:
    """Yield the rows of these columns, and hold only a batch of them as Python's objects."""
    for start in range(0, n_rows, ROWS_IN_A_BATCH):
        batch = (array[start : start + ROWS_IN_A_BATCH] for array in arrays)
        yield from zip(*map(as_cells, batch), strict=True)


def as_cells(values: Array) -> list[object]:
    """Return plain Python values, with None for a missing one."""
    cells = values.astype(object)
    cells[pd.isna(values)] = None
    return cells.tolist()


# The columns of a file that holds one table, or several below each other.


class Stack:
    """A column that names the source if there are several, every table's own, and the added."""

    def __init__(self, pages: Sequence[Page]):
        self.pages = pages
        self.own = list(dict.fromkeys(label for page in pages for label in page.labels))
        self.added = list(dict.fromkeys(name for page in pages for name in page.added))
        self.has_source = len(pages) > 1
        self.labels = [*self.own, *self.added]
        if self.has_source:
            source_label = unique_labels([*self.labels, "source"])[-1]
            self.labels.insert(0, source_label)

    def header(self) -> list[list[str]]:
        """Return the header as typed, if the tables agree on it."""
        first, *others = (page.header for page in self.pages)
        own = first if all(header == first for header in others) else [self.own]
        return extended_header(own, self.added, self.labels[:1] if self.has_source else [])

    def positions(self, page: Page) -> list[int | None]:
        """Return where each column but the source is in the page's rows, or None if nowhere."""
        places = {name: place for place, name in enumerate([*page.labels, *page.added])}
        return [places.get(name) for name in (*self.own, *self.added)]

    def notes(self) -> list[str]:
        if not self.has_source:
            return []
        note = f"The output stacks {len(self.pages)} tables, named in column {self.labels[0]!r}."
        if any(len(page.labels) < len(self.own) for page in self.pages):
            note += " A column that a table lacks is empty in its rows."
        return [note]
