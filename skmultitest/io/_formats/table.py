"""A table in a file, whatever its format."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from typing import Any, Protocol

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import Layout, Row
from skmultitest.io._formats.cells import listed, quoted, trimmed


class CellReader(Protocol):
    """Turns the cells of one column into numbers."""

    position: int

    def number(self, cell: Any, place: str, line: int) -> float: ...

    def accepts(self, numbers: Array) -> bool: ...


# A run of rows: their numbers, and their group labels if the table is split into families.
Piece = tuple[Array, Array | None]


class Table(ABC):
    """Names, a sample of rows, and passes over all the rows, which skip what is not a row."""

    # What messages call a row's place in the file.
    place = "Row"
    sheet: str | None = None

    def __init__(self, layout: Layout):
        self.layout = layout
        self.labels = unique_labels(layout.header)
        self.notes = list(layout.notes)

    @abstractmethod
    def rows(self) -> Iterator[Row]:
        """Yield every row, with one cell for each column, as typed."""

    def pieces(self, reader: CellReader, by: int | None) -> Iterator[Piece]:
        """Yield the numbers of one column, for the same rows as `rows`."""
        yield self._cell_by_cell(self.rows(), reader, by)

    def _cell_by_cell(self, rows: Iterable[Row], reader: CellReader, by: int | None) -> Piece:
        numbers, groups = [], []
        for line, cells in rows:
            numbers.append(reader.number(cells[reader.position], self.place, line))
            if by is not None:
                groups.append(trimmed(cells[by]))
        return np.array(numbers, dtype=float), None if by is None else np.array(groups, object)

    def sample(self, position: int) -> list[Any]:
        return [cells[position] for _, cells in self.layout.sample if position < len(cells)]

    def is_named(self, position: int) -> bool:
        return bool(trimmed(self.layout.header[position]))

    def position_of(self, name: str) -> int:
        """Find a column by its exact name, or else in any letter case."""
        if name in self.labels:
            return self.labels.index(name)
        matches = [i for i, label in enumerate(self.labels) if _loose(label) == _loose(name)]
        if len(matches) != 1:
            raise ValueError(
                f"There is no column {quoted(name)}. The columns are {listed(self.labels)}."
            )
        return matches[0]


def unique_labels(header: Iterable[str]) -> list[str]:
    """Name the unnamed columns V1, V2 ... by their place, and number repeated names."""
    labels: dict[str, None] = {}
    repeats: dict[str, int] = {}
    for place, typed in enumerate(header, start=1):
        label = name = " ".join(trimmed(typed).split()) or f"V{place}"
        while label in labels:
            repeats[name] = repeats.get(name, 1) + 1
            label = f"{name}_{repeats[name]}"
        labels[label] = None
    return list(labels)


def _loose(name: str) -> str:
    return " ".join(name.lstrip("#").casefold().split())
