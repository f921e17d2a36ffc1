"""Tell whether a text file writes its numbers with a decimal comma."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from skmultitest.io._formats.cells import parse_number

_DECIMAL = re.compile(
    r"\s*[<>=≤≥]*\s*[-+−]?(?P<whole>[0-9]*)(?P<mark>[.,])[0-9]+(?P<power>[eE][-+−]?[0-9]+)?\s*%?\s*"
)


def columns_with_decimal_commas(columns: Iterable[Sequence[str]]) -> list[int]:
    """Return the columns of numbers, judged by their first cells, or none if they use a point.

    "1,234" may be a count and "12,15" two ids, but "0,05" and "1,2E-8" can only be decimals. So
    these decide, if there are any.
    """
    numeric: list[int] = []
    certain: Counter[str] = Counter()
    possible: Counter[str] = Counter()
    for position, cells in enumerate(columns):
        for found in filter(None, map(_DECIMAL.fullmatch, cells)):
            is_certain = found["whole"] == "0" or found["power"]
            (certain if is_certain else possible)[found["mark"]] += 1
        if 2 * sum(parse_number(cell) is not None for cell in cells) > len(cells):
            numeric.append(position)
    marks = certain or possible
    return numeric if marks[","] > marks["."] else []


def with_point(cell: str) -> str:
    """Change the decimal comma of a number, and leave any other cell."""
    return cell.replace(",", ".") if _DECIMAL.fullmatch(cell) else cell
