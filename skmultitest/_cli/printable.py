"""Keep the control characters of a user's names from the terminal and from figures."""

import re

# With the separators of lines, the overrides of direction, and what XML does not allow.
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Spell out each control character, line breaks too, as Python does."""
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], text)
