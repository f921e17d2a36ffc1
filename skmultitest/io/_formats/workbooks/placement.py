"""Move far cells next to the others, as calamine holds every cell of the range that they span."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from skmultitest.io._formats import limits
from skmultitest.io._formats.workbooks.sheet import Grid

# A wider run of empty columns is closed up.
_WIDEST_GAP = 50


@dataclass
class Placement:
    """From a sheet's own rows and columns to those that calamine is shown. The first is 0."""

    rows: dict[int, int] = field(default_factory=dict)
    columns: dict[int, int] = field(default_factory=dict)
    n_cells: int = 0

    def place(self, row: int, column: int) -> tuple[int, int]:
        """Return the place of a filled cell: a row or column not met before takes the next one."""
        self.n_cells += 1
        return (
            self.rows.setdefault(row, len(self.rows)),
            self.columns.setdefault(column, len(self.columns)),
        )

    def check(self) -> None:
        limits.check_sheet(len(self.rows), len(self.columns), self.n_cells)

    def restored(self, shown: Grid) -> Grid:
        """Put the rows and columns back in their own order, and the rows under their numbers."""
        sources: list[int] = []
        last = -1
        for column, source in sorted(self.columns.items()):
            if source < shown.width:
                gap, last = column - last - 1, column
                sources += [shown.width] * (gap if gap <= _WIDEST_GAP else 0) + [source]
        limits.check_sheet(len(self.rows), len(sources), self.n_cells)
        lines = [row + 1 for row in self.rows]
        is_moved, is_sorted = sources != list(range(shown.width)), lines == sorted(lines)

        def rows() -> Iterator[tuple[int, list[Any]]]:
            numbered = ((lines[line - 1], cells) for line, cells in shown.rows())
            for line, cells in numbered if is_sorted else sorted(numbered):
                yield line, list(map([*cells, ""].__getitem__, sources)) if is_moved else cells

        return Grid(len(sources), rows)
