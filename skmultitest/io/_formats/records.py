"""Split lines of text into cells, keeping count of the lines."""

import re
from collections import deque
from collections.abc import Callable, Iterator

from skmultitest.io._columns.layout import Row

SPACES = " "

_MOST_LINES_IN_A_CELL = 1000
_DOUBLED = r'"((?:[^"]++|"")*+)"'
# R's write.table escapes a quote with a backslash.
_ESCAPED = r'"((?:[^"\\]++|\\.)*+)"'


class Splitter:
    """Cells between one delimiter; a space stands for any run of spaces and tabs.

    A quote has a meaning only around a whole cell. Anywhere else it is text, so that a stray one
    cannot swallow the rows below it.
    """

    def __init__(self, delimiter: str):
        self.delimiter = delimiter
        if delimiter == SPACES:
            cell = rf'(?:{_DOUBLED}(?<!\\")|{_ESCAPED}|([^ \t]++))[ \t]'
        else:
            mark = re.escape(delimiter)
            cell = rf"(?: *+{_DOUBLED} *+| *+{_ESCAPED} *+|([^{mark}]*+)){mark}"
        self._cell = re.compile(cell)

    def rows(self, lines: deque[str], line: int, refill: Callable[[], bool]) -> Iterator[Row]:
        """Use up the lines, which start at `line`; `refill` adds more to finish a cell."""
        while lines:
            text = lines.popleft()
            if '"' not in text:
                yield Row(line, self._plain(text.rstrip("\r")))
                line += 1
                continue
            cells, is_open = self._quoted(text)
            n_more = 0
            if is_open:
                cells, n_more = self._continued(text, lines, refill) or (cells, 0)
            yield Row(line, cells)
            line += 1 + n_more
            for _ in range(n_more):
                lines.popleft()

    def _plain(self, text: str) -> list[str]:
        if self.delimiter == SPACES:
            return list(filter(None, text.replace("\t", " ").split(" ")))
        return text.split(self.delimiter) if text else []

    def _quoted(self, text: str) -> tuple[list[str], bool]:
        """Return the cells, and whether one of them opens a quote that it does not close."""
        found = self._cell.findall(text.rstrip("\r") + self.delimiter)
        cells = [
            bare or doubled.replace('""', '"') or escaped.replace('\\"', '"')
            for doubled, escaped, bare in found
        ]
        return cells, any(bare.lstrip(" ").startswith('"') for _, _, bare in found)

    def _continued(
        self, text: str, lines: deque[str], refill: Callable[[], bool]
    ) -> tuple[list[str], int] | None:
        """Return the cells of a row with line breaks in a cell, and how many more lines it has."""
        if text.count('"') % 2 == 0:
            return None
        parts = [text]
        while len(parts) <= _MOST_LINES_IN_A_CELL and (len(parts) <= len(lines) or refill()):
            parts.append(lines[len(parts) - 1])
            if parts[-1].count('"') % 2:
                cells, is_open = self._quoted("\n".join(parts))
                # Two stray quotes, such as ditto marks, would join lines that are whole rows.
                whole_rows = all(len(self._plain(part)) >= max(2, len(cells)) for part in parts)
                return None if is_open or whole_rows else (cells, len(parts) - 1)
        return None
