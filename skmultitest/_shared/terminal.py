"""Paragraphs, tables and JSON for a terminal."""

import json
import math
import re
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile

# With the separators of lines, the overrides of direction, and what XML does not allow.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out each control character, line breaks too, as Python does."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)


_WIDTH = 88
_OPTION_AND_VALUE = re.compile(r"(--[a-z-]+) ")


def wrapped(text: str, indent: str = "") -> str:
    """Fill a paragraph. `indent` starts each line but the first."""
    # An option stays on one line with its value, so that it can be copied. NUL glues them.
    glued = _OPTION_AND_VALUE.sub("\\1\0", printable(text)).replace("p <= ", "p\0<=\0")
    lines = textwrap.fill(
        glued, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return lines.replace("\0", " ")


def aligned(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """Set rows of a name and some figures in columns."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    lines = []
    for name, *figures in cells:
        padded_name = name + " " * (widths[0] - _width(name))
        lines.append(indent + "  ".join([padded_name, *map(str.rjust, figures, widths[1:])]))
    return "\n".join(lines)


def _width(text: str) -> int:
    """Count the columns of a terminal, where a Chinese character takes two and an accent none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)


def shortened(name: str, most: int = 52) -> str:
    """Cut out the middle, as long names often differ only at one end."""
    half = (most - 3) // 2
    return name if len(name) <= most else f"{name[: most - 3 - half]}...{name[-half:]}"


def shortened_apart(names: Sequence[str], most: int) -> list[str]:
    """Shorten names, if need be without the start that they share, but never so that two agree."""
    # The names' first words, then their second words, and so on. The last word always stays.
    words_by_place = zip(*(name.split(" ")[:-1] for name in names), strict=False)
    shared_words = takewhile(lambda words: len(set(words)) == 1, words_by_place)
    shared = " ".join(words[0] for words in shared_words)
    without_start = [f"...{name.removeprefix(shared)}" for name in names]
    for forms in (names, without_start):
        short = [shortened(name, most) for name in forms]
        if len(set(short)) == len(set(names)):
            return short
    return list(names)


def figure_text(value: float | None, is_count: bool = True) -> str:
    """Write a figure for a table, with a dash for one that is missing, negative or not finite."""
    plain = _strict(value)
    if not isinstance(plain, int | float) or plain < 0:
        return "-"
    return f"{int(plain):,}" if is_count else f"{plain:.3g}"


def note_text(message: str) -> str:
    return wrapped(f"Note: {message}", indent="  ")


def json_text(report: Mapping[str, object]) -> str:
    return json.dumps(_strict(report), indent=2, allow_nan=False)


def _strict(value: object) -> object:
    """Return plain Python values. JSON has no NaN and no infinity, so both become null."""
    # Imported late, as the parser's errors are printed through this module too.
    import numpy as np
    import pandas as pd

    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(_strict, value))
    if isinstance(value, np.generic):
        value = value.item()
    if value is pd.NA or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value
