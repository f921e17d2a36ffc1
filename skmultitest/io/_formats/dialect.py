"""What the parsers of blocks of text are told, and what they give back."""

from typing import NamedTuple

from skmultitest._shared.types import Array


class Dialect(NamedTuple):
    delimiter: str
    width: int
    decimal: str


class Parsed(NamedTuple):
    """Columns with a row for each line."""

    numbers: list[Array]
    # For each column of text, each row's place in a list of the distinct cells, and that list.
    texts: list[tuple[Array, list[bytes]]]
