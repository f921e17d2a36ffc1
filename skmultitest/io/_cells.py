"""What one cell of a table means: a number, a bound, a missing value, or none of them."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import Any, NamedTuple

LEAST_NORMAL = sys.float_info.min

_MISSING_SPELLINGS = (
    *("", ".", "-", "--", "---", "–", "—", "?", "NA", "N/A", "N.A.", "<NA>", "NA_real_", "ND"),
    *("N.D.", "NaN", "-NaN", "+NaN", "-nan(ind)", "1.#IND", "-1.#IND", "1.#QNAN", "n. def."),
    *("NULL", "None", "missing", r"\N"),
    # What a spreadsheet shows for a test that it could not compute, in several languages.
    *("#N/A", "#DIV/0!", "#NUM!", "#VALUE!", "#NULL!", "#NV", "#ZAHL!", "#WERT!", "#N/D", "#N/B"),
    *("#NOMBRE!", "#VALEUR!", "#¡DIV/0!", "#¡NUM!", "#¡VALOR!"),
)
_MISSING = frozenset(spelling.lower() for spelling in _MISSING_SPELLINGS)
MISSING_IN_ASCII = sorted(
    {case for s in _MISSING_SPELLINGS if s.isascii() for case in (s, s.lower(), s.upper())}
)

_DIGITS = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
_PLAIN = re.compile(rf"{_DIGITS}(?:[eE][-+]?[0-9]+)?")
_TYPESET = re.compile(
    rf"(?:p\s*(?=[<>=≤≥]))?(?P<relation>[<>]=?|[≤≥=])?\s*(?P<digits>{_DIGITS})"
    r"(?:\s*(?:[ed]|[x×*·]\s*10\s*(?:\^|\*\*|(?=-)))\s*(?P<power>[-+]?[0-9]{1,9}))?"
    r"\s*(?P<percent>%)?"
)
_RAISED_POWER = re.compile("(?<=10)⁻[⁰¹²³⁴⁵⁶⁷⁸⁹]+$")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_DASHES = str.maketrans("−–‐‑", "----")
_RELATIONS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}
_INFINITE = re.compile("[-+]?inf(inity)?")
_INVISIBLE = "\u200b\u200e\u200f\ufeff"


class Number(NamedTuple):
    """A cell's value, NaN if it is missing; `relation` is "<" or ">" for a bound."""

    value: float
    relation: str = ""


def as_text(cell: Any) -> str:
    return "" if cell is None else str(cell)


def trimmed(cell: Any) -> str:
    """Return a cell's text without the padding that a reader does not see."""
    return as_text(cell).strip().strip(_INVISIBLE).strip()


def parse_number(cell: Any) -> Number | None:
    """Return what the cell holds, or None if it is neither a number nor missing."""
    text = trimmed(cell)
    if _PLAIN.fullmatch(text):
        return Number(float(text.replace(",", ".")))
    text = text.lower()
    if text in _MISSING:
        return Number(math.nan)
    # A leading apostrophe is how a spreadsheet marks a number that it keeps as text.
    text = text.strip("'").translate(_DASHES)
    if _INFINITE.fullmatch(text):
        return Number(float(text))
    parts = _typeset(text)
    return parts and Number(float(parts[0]), parts[1])


def _typeset(text: str) -> tuple[str, str] | None:
    """Return a number in Python's spelling, and its relation."""
    match = _TYPESET.fullmatch(_RAISED_POWER.sub(lambda m: m[0].translate(_LOWERED), text))
    if match is None:
        return None
    power = int(match["power"] or 0) - (2 if match["percent"] else 0)
    return f"{match['digits'].replace(',', '.')}e{power}", _RELATIONS.get(match["relation"], "")


def underflowed_log10(cell: Any) -> float | None:
    """Return the logarithm of a cell such as 1e-500, whose float is 0; None if it is truly 0."""
    parts = _typeset(trimmed(cell).lower().strip("'").translate(_DASHES))
    if parts is None:
        return None
    digits, power = parts[0].split("e")
    return float(Decimal(digits).log10()) + int(power) if Decimal(digits) > 0 else None


# Marks between thousands

_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}(?:[{marks}\s'’][0-9]{{3}})+(?:[{decimal or '.,'}][0-9]+)?"
    )
    for decimal, marks in ((".", ","), (",", "."), ("", ""))
}
_THOUSANDS = {".": r"[,\s'’]", ",": r"[.\s'’]", "": r"[\s'’]"}
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DECIMAL = re.compile(
    r"[<>=≤≥]*\s*[-+−]?(?P<whole>[0-9]*)(?P<mark>[.,])[0-9]+(?P<power>[eE][-+−]?[0-9]+)?\s*%?"
)


def reads_either_way(text: str) -> bool:
    """Tell a cell such as 1,234, which is about one or about a thousand."""
    return bool(_EITHER_WAY.fullmatch(text))


def decimal_mark(cells: Iterable[Any]) -> str:
    """Return "." or "," if the cells show which is their decimal mark, and else "".

    "0,05" and "1,2E-8" show it, and "1,234" does not. "12,15" may be two ids, so a few such cells
    do not turn many like "1.234" into thousands.
    """
    certain: Counter[str] = Counter()
    likely: Counter[str] = Counter()
    unclear: Counter[str] = Counter()
    for text in (cell.strip() for cell in cells if isinstance(cell, str)):
        if "." not in text and "," not in text:
            continue
        if reads_either_way(text):
            unclear[text[-4]] += 1
        elif found := _DECIMAL.fullmatch(text):
            (certain if found["whole"] == "0" or found["power"] else likely)[found["mark"]] += 1
        else:
            likely.update(mark for mark in ".," if _GROUPED[mark].fullmatch(text))
    marks = certain or likely
    other, mark = sorted(",.", key=marks.__getitem__)
    return mark if certain or likely[mark] > unclear[other] else ""


def parse_amount(cell: Any, decimal: str) -> Number | None:
    """Return `parse_number` of a cell that may have marks between its thousands."""
    if isinstance(cell, str) and _GROUPED[decimal].fullmatch(text := trimmed(cell)):
        cell = re.sub(_THOUSANDS[decimal], "", text)
    return parse_number(cell)


def with_point(cell: str) -> str:
    """Change the decimal comma of a number, and leave any other cell."""
    return cell.replace(",", ".") if _DECIMAL.fullmatch(cell.strip()) else cell


# Cells in messages


def quoted(text: Any, most: int = 80) -> str:
    """Show a cell or a line in a message."""
    text = as_text(text)
    return repr(text if len(text) <= most else f"{text[:most]}...")


def listed(names: Iterable[str], most: int = 40) -> str:
    """Show names in a message."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
