"""Paragraphs and tables for a terminal."""

import re
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence

import pandas as pd

from skmultitest._cli.printable import printable

_WIDTH = 88
_OPTION_AND_VALUE = re.compile(r"(--[a-z-]+) ")


def wrapped(text: str, indent: str = "") -> str:
    # An option stays on one line with its value, so that it can be copied.
    glued = _OPTION_AND_VALUE.sub("\\1\0", printable(text)).replace("p <= ", "p\0<=\0")
    lines = textwrap.fill(
        glued, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return lines.replace("\0", " ")


def aligned(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """Set rows of a name and some figures in columns."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        indent
        + "  ".join([name + " " * (widths[0] - _width(name)), *map(str.rjust, rest, widths[1:])])
        for name, *rest in cells
    )


def _width(text: str) -> int:
    """Count the columns of a terminal, where a Chinese character takes two and an accent none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)


def figure_text(value: float | None, is_count: bool = True) -> str:
    if value is None or pd.isna(value) or value < 0:
        return "-"
    return f"{int(value):,}" if is_count else f"{value:.3g}"
