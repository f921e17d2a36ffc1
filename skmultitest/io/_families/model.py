"""What to read, and what was read."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from skmultitest._shared.types import Array
from skmultitest.io._cells import parse_number, trimmed
from skmultitest.io._columns.adjusted import Implied
from skmultitest.io._columns.column import PValueColumn
from skmultitest.io._columns.scales import PLAIN
from skmultitest.io._formats.table import Table

# The names of the tests are looked for in so many first columns.
_COLUMNS_FOR_IDS = 20


@dataclass(frozen=True)
class Request:
    """Which tables and columns hold the families. What is not named is found."""

    files: Sequence[str | os.PathLike[str]]
    members: Sequence[str] = ()
    sheets: Sequence[str] = ()
    columns: Sequence[str] = ()
    by: Sequence[str] = ()
    # Whether to take every sheet and column with p-values, and every cell as one family.
    every: bool = False
    matrix: bool = False
    scale: str | None = None
    # A number, or the name of a column.
    df: float | str | None = None
    n_tests: int | None = None
    # Other columns for each family to carry, from a key of the caller's to the column's name.
    texts: Mapping[str, str] = field(default_factory=dict)
    numbers: Mapping[str, str] = field(default_factory=dict)
    # Whether rows are meant as one family even if their identifiers repeat in groups.
    pooled: bool = False
    # Whether the p-values stay on Dask.
    lazy: bool = False
    # How many rows of other columns are worth a second pass, to see what they show.
    rows_to_inspect: int = 500_000
    # Whether so many first rows of a longer table are worth a look for repeated identifiers.
    inspects_start: bool = True


@dataclass(eq=False)
class Source:
    """One table, with what should be said of it as a whole."""

    file: str
    table: Table
    # What tells it from the other tables, by "file", "member" and "sheet".
    key: dict[str, str] = field(default_factory=dict)
    n_rows: int = 0
    notes: list[str] = field(default_factory=list)
    # The labels of the columns that give chromosome and position.
    positions: tuple[str, ...] | None = None

    @property
    def name(self) -> str:
        return " / ".join(self.key.values())


@dataclass(eq=False)
class TableFamily:
    """The p-values of one family, and the cells that they came from."""

    # Shape (m,). An array, or a Dask series if the request was lazy.
    pvalues: Any
    source: Source | None = None
    # One column, or those of a matrix.
    columns: Sequence[PValueColumn] = ()
    # Where the p-values stand, as an index of rows and one into `columns`. A symmetric matrix has
    # a second such pair, for the mirrored cells.
    cells: Sequence[tuple[Array | slice, Array | int]] = ()
    # Its label in each column of `Request.by`.
    group: dict[str, str] = field(default_factory=dict)
    # For each key of `Request.texts` and `Request.numbers`, a value for each p-value.
    carried: dict[str, Array] = field(default_factory=dict)
    # Unique within the set.
    name: str = ""
    notes: list[str] = field(default_factory=list)
    # An adjusted column, by its label, and the larger number of tests that it implies.
    implied: tuple[str, Implied] | None = None
    is_matrix: bool = False

    @property
    def rows(self) -> Array | slice:
        """The index of the table's rows, with an entry for each p-value."""
        rows, _ = self.cells[0]
        return rows

    @property
    def column_name(self) -> str | None:
        return self.columns[0].name if self.columns and not self.is_matrix else None

    @property
    def converted_from(self) -> str | None:
        """What the report calls the column's scale, if that is not plain p-values."""
        scales = {column.scale for column in self.columns} - {PLAIN}
        return scales.pop().label if scales else None


@dataclass
class FamilySet:
    """All the families of one run."""

    families: list[TableFamily]
    sources: list[Source] = field(default_factory=list)
    # What the names of the families are made of, such as "sheet" and "column". Empty if the
    # request was for one family.
    named_by: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def ids(self) -> set[str]:
        """Return the names of some tests: the words of each column that tells the rows apart."""
        found: set[str] = set()
        for table in (source.table for source in self.sources):
            for position in range(min(len(table.labels), _COLUMNS_FOR_IDS)):
                words = {trimmed(cell) for cell in table.sample(position) if not parse_number(cell)}
                is_mostly_distinct = 2 * len(words) > len(table.layout.sample)
                if is_mostly_distinct:
                    found |= words
        return found
