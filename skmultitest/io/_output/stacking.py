"""The columns of a file that holds one table, or several below each other."""

from collections.abc import Sequence

from skmultitest.io._formats.table import unique_labels
from skmultitest.io._output.pages import Page, extended_header


class Stack:
    """A column that names the source if there are several, every table's own, and the added."""

    def __init__(self, pages: Sequence[Page]):
        self.pages = pages
        self.own = list(dict.fromkeys(label for page in pages for label in page.labels))
        self.added = list(dict.fromkeys(name for page in pages for name in page.added))
        self.has_source = len(pages) > 1
        source = unique_labels([*self.own, *self.added, "source"])[-1:] if self.has_source else []
        self.labels = [*source, *self.own, *self.added]

    def header(self) -> list[list[str]]:
        """Return the header as typed, if the tables agree on it."""
        first, *others = (page.header for page in self.pages)
        own = first if all(header == first for header in others) else [self.own]
        return extended_header(own, self.added, self.labels[:1] if self.has_source else [])

    def positions(self, page: Page) -> list[int | None]:
        """Return where each column but the source is in the page's rows, or None if nowhere."""
        places = {name: place for place, name in enumerate([*page.labels, *page.added])}
        return [places.get(name) for name in (*self.own, *self.added)]

    def notes(self) -> list[str]:
        if not self.has_source:
            return []
        note = f"The output stacks {len(self.pages)} tables, named in column {self.labels[0]!r}."
        if any(len(page.labels) < len(self.own) for page in self.pages):
            note += " A column that a table lacks is empty in its rows."
        return [note]
