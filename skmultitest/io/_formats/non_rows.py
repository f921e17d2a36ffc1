"""The lines among a table's rows that are not rows: comments, rules and sentences."""

import re
from collections.abc import Sequence

from skmultitest.io._cells import trimmed

# A line of two quotes is how pandas writes a missing value in a table of one column.
QUOTED_NOTHING = [""]

_RULE_STARTS = "-=_+:|`"
_RULE = re.compile(r"[+:|]?[-=_]{3}[-=_+:| ]*|```\w*")
# Two or more words and a full stop; and, more strictly, three or more of letters alone.
_SENTENCE = re.compile(r"[^\W\d_]\S*(?: \S+)+[.!]")
_ONLY_WORDS = re.compile(r"[A-Z][a-z]+(?: [a-z]+){2,}[.!]")
_FRACTION = re.compile(r"(?<![0-9.])0?[.,][0-9]|[0-9][eE]-[0-9]")


def is_no_row(cells: Sequence[object], width: int) -> bool:
    """Tell an empty row, a comment, a rule, a sentence or Perseus's annotations from a row."""
    if cells == QUOTED_NOTHING:
        return width > 1
    first = trimmed(cells[0]) if cells else ""
    # The first character spares most rows the full check. An empty first cell passes too.
    if first[:1] in _RULE_STARTS and is_rule(cells):
        return True
    if first and first[0] != "#":
        return _is_sentence(cells, width)
    if first.startswith("#!{"):
        return True
    alone = not any(map(trimmed, cells[1:]))
    if not first:
        return alone
    # "#12" and "#REF!" can start a row, so only what has no row's shape is a comment.
    if first[:2] in ("#", "# ", "##"):
        return alone or len(cells) != width
    return alone and len(cells) < width


def is_rule(cells: Sequence[object]) -> bool:
    """Tell a line of dashes, or Markdown's fence. A single "---" is a missing value."""
    filled = list(filter(None, map(trimmed, cells)))
    return bool(filled) and filled != ["---"] and all(map(_RULE.fullmatch, filled))


def _is_sentence(cells: Sequence[object], width: int) -> bool:
    """Tell prose such as "Normal ending." from a row, which may have lost or gained a cell."""
    last = cells[-1]
    if width == 1 or not (isinstance(last, str) and last.rstrip().endswith((".", "!"))):
        return False
    words = list(map(trimmed, cells))
    text = " ".join(words)
    if len(cells) == width:
        return len(text.split()) == width and bool(_ONLY_WORDS.fullmatch(text))
    is_prose = bool(_SENTENCE.fullmatch(text)) and words[-1] != "."
    # A row with a cell too many or too few may still hold a p-value.
    return is_prose and (len(cells) == 1 or not _FRACTION.search(text))
