"""Lists and ranges in words, for a study's notes, its report and its methods."""

from collections.abc import Iterable, Sequence

_MOST_NAMED = 6


def joined(words: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def few(words: Sequence[str]) -> str:
    """Join the first few words, and count the others."""
    if len(words) <= _MOST_NAMED:
        return joined(words)
    return joined([*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED:,} more"])


def range_of(numbers: Iterable[float], style: str) -> str:
    """Return "2.0% to 4.5%" for the style ".1%", or "2.0%" if both ends would read the same."""
    ordered = sorted(numbers)
    return " to ".join(dict.fromkeys(format(end, style) for end in (ordered[0], ordered[-1])))
