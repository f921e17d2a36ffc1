"""Name the columns under a header of two rows, whose upper names span several columns."""

from collections import Counter

from skmultitest.io._columns.names import Kind, interpret
from skmultitest.io._formats.cells import trimmed

_LONGEST_SPANNING_NAME = 40


def joined_names(upper: list[str], lower: list[str], needs_lower: bool) -> list[str] | None:
    """Return a name from both rows for each column, or None if they are not one header.

    `needs_lower` says that the upper row is known to be a header, and the lower one is in doubt.
    Otherwise the upper one is, as it may be a title.
    """
    upper, lower = list(map(trimmed, upper)), list(map(trimmed, lower))
    spanning = _spread(upper, lower)
    names = [
        " ".join(dict.fromkeys(filter(None, pair))) for pair in zip(spanning, lower, strict=True)
    ]
    if needs_lower:
        spans = any(n > 1 for name, n in Counter(spanning).items() if name)
        return names if spans else None
    if _tells_apart(spanning, lower, names) or _fills_gaps(upper, lower, names):
        return names
    return None


def _spread(upper: list[str], lower: list[str]) -> list[str]:
    """Give a merged cell's name to each column below it. One with no name below spans no more."""
    spanning, current = [], ""
    for above, below in zip(upper, lower, strict=True):
        spanning.append(above or (current if below else ""))
        current = spanning[-1] if below else ""
    return spanning


def _tells_apart(spanning: list[str], lower: list[str], names: list[str]) -> bool:
    counts = Counter(filter(None, lower))
    repeated = [position for position, name in enumerate(lower) if counts[name] > 1]
    repeated = [i for i in repeated if interpret(lower[i]).kind is not Kind.OTHER] or repeated
    distinct = {names[position] for position in repeated if spanning[position]}
    return len(distinct) == len(repeated) > 0


def _fills_gaps(upper: list[str], lower: list[str], names: list[str]) -> bool:
    """Tell whether the upper row names columns that the lower one leaves without a name."""
    filled = list(filter(None, upper))
    return (
        len(filled) > 1
        and any(above and not below for above, below in zip(upper, lower, strict=True))
        and max(map(len, filled)) <= _LONGEST_SPANNING_NAME
        and not filled[0].lower().startswith(("table", "suppl"))
        # A title that happens to say "FDR" or "log2" must not change what a column holds.
        and all(
            interpret(below)[:2] == interpret(name)[:2]
            for below, name in zip(lower, names, strict=True)
            if interpret(below).kind is Kind.RAW
        )
    )
