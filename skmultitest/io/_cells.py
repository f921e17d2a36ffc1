"""What one cell of a table means: a number, a bound, a missing value, or none of them."""

import math
import re
import sys
from collections import Counter
from collections.abc import Iterable
from decimal import Decimal
from typing import NamedTuple

# A positive float below this has lost digits to underflow.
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
# The same for the fast parsers of whole blocks, which match letter case exactly.
MISSING_IN_ASCII = sorted(
    {
        variant
        for spelling in _MISSING_SPELLINGS
        if spelling.isascii()
        for variant in (spelling, spelling.lower(), spelling.upper())
    }
)

# Digits with a sign, and with a decimal point or comma.
_DIGITS = r"[-+]?(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)"
# A number as programs write it: 0.05, 1e-8 or 1,2E-8.
_PLAIN = re.compile(rf"{_DIGITS}(?:[eE][-+]?[0-9]+)?")
# A number as papers print it, in lower case: "p < .001", "2 × 10^-5", "1.0d-3" or "5%".
_TYPESET = re.compile(
    rf"(?:p\s*(?=[<>=≤≥]))?(?P<relation>[<>]=?|[≤≥=])?\s*(?P<digits>{_DIGITS})"
    r"(?:\s*(?:[ed]|[x×*·]\s*10\s*(?:\^|\*\*|(?=-)))\s*(?P<power>[-+]?[0-9]{1,9}))?"
    r"\s*(?P<percent>%)?"
)
# The superscript in 10⁻⁵, and how to write it on the line.
_RAISED_POWER = re.compile("(?<=10)⁻[⁰¹²³⁴⁵⁶⁷⁸⁹]+$")
_LOWERED = str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789")
_DASHES = str.maketrans("−–‐‑", "----")
_RELATIONS = {"<": "<", "<=": "<", "≤": "<", ">": ">", ">=": ">", "≥": ">"}
_INFINITE = re.compile("[-+]?inf(inity)?")
# The zero-width space, the marks of writing direction, and the byte order mark.
_INVISIBLE = "\u200b\u200e\u200f\ufeff"


class Number(NamedTuple):
    """A cell's value, NaN if it is missing; `relation` is "<" or ">" for a bound."""

    value: float
    relation: str = ""


def as_text(cell: object) -> str:
    return "" if cell is None else str(cell)


def trimmed(cell: object) -> str:
    """Return a cell's text without the padding that a reader does not see."""
    return as_text(cell).strip().strip(_INVISIBLE).strip()


def parse_number(cell: object) -> Number | None:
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
    typeset = _parse_typeset(text)
    if typeset is None:
        return None
    digits, power, relation = typeset
    return Number(float(f"{digits}e{power}"), relation)


def _parse_typeset(text: str) -> tuple[str, int, str] | None:
    """Split a number such as "< 2,5 × 10⁻⁵" into ("2.5", -5, "<"). Return None for other text."""
    on_the_line = _RAISED_POWER.sub(lambda raised: raised[0].translate(_LOWERED), text)
    match = _TYPESET.fullmatch(on_the_line)
    if match is None:
        return None
    power = int(match["power"] or 0)
    if match["percent"]:
        power -= 2
    return match["digits"].replace(",", "."), power, _RELATIONS.get(match["relation"], "")


def underflowed_log10(cell: object) -> float | None:
    """Return the logarithm of a cell such as 1e-500, whose float is 0; None if it is truly 0."""
    typeset = _parse_typeset(trimmed(cell).lower().strip("'").translate(_DASHES))
    if typeset is None:
        return None
    digits, power, _ = typeset
    if Decimal(digits) <= 0:
        return None
    return float(Decimal(digits).log10()) + power


# Marks between thousands

# For each decimal mark, or "" if it is not known: what may stand between thousands, and a whole
# cell that has such marks, like 1,234,567.8.
_THOUSANDS = {".": r"[,\s'’]", ",": r"[.\s'’]", "": r"[\s'’]"}
_GROUPED = {
    decimal: re.compile(
        rf"[-+]?[1-9][0-9]{{0,2}}(?:{between}[0-9]{{3}})+(?:[{decimal or '.,'}][0-9]+)?"
    )
    for decimal, between in _THOUSANDS.items()
}
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
# A number or a bound with one point or comma.
_DECIMAL = re.compile(
    r"[<>=≤≥]*\s*[-+−]?(?P<whole>[0-9]*)(?P<mark>[.,])[0-9]+(?P<power>[eE][-+−]?[0-9]+)?\s*%?"
)


def reads_either_way(text: str) -> bool:
    """Return whether a cell is like 1,234, which may be about one or about a thousand."""
    return bool(_EITHER_WAY.fullmatch(text))


def decimal_mark(cells: Iterable[object]) -> str:
    """Return "." or "," if the cells show which is their decimal mark, and else "".

    "0,05" and "1,2E-8" show it, and "1,234" does not. "12,15" may be two ids, so a few such cells
    do not turn many like "1.234" into thousands.
    """
    # The cells that speak for each mark as the decimal one, and those that may have it either way.
    certain: Counter[str] = Counter()
    likely: Counter[str] = Counter()
    unclear: Counter[str] = Counter()
    for text in (cell.strip() for cell in cells if isinstance(cell, str)):
        if "." not in text and "," not in text:
            continue
        if reads_either_way(text):
            unclear[text[-4]] += 1
        elif found := _DECIMAL.fullmatch(text):
            if found["whole"] == "0" or found["power"]:
                certain[found["mark"]] += 1
            else:
                likely[found["mark"]] += 1
        else:
            likely.update(mark for mark in ".," if _GROUPED[mark].fullmatch(text))

    votes = certain or likely
    mark, other = (",", ".") if votes[","] > votes["."] else (".", ",")
    if certain or likely[mark] > unclear[other]:
        return mark
    return ""


def parse_amount(cell: object, decimal: str) -> Number | None:
    """Return `parse_number` of a cell that may have marks between its thousands."""
    if isinstance(cell, str) and _GROUPED[decimal].fullmatch(text := trimmed(cell)):
        cell = re.sub(_THOUSANDS[decimal], "", text)
    return parse_number(cell)


def with_point(cell: str) -> str:
    """Change the decimal comma of a number, and leave any other cell."""
    return cell.replace(",", ".") if _DECIMAL.fullmatch(cell.strip()) else cell


# Cells in messages


def quoted(text: object, most: int = 80) -> str:
    """Return a cell or a line in quotes for a message, cut after `most` characters."""
    text = as_text(text)
    return repr(text if len(text) <= most else f"{text[:most]}...")


def listed(names: Iterable[str], most: int = 40) -> str:
    """Return the first `most` names in quotes for a message, and say how many more there are."""
    names = list(names)
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + more
