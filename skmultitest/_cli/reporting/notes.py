"""Say each note once, however many tables or families it is about."""

import re
from collections import defaultdict
from collections.abc import Iterable

from skmultitest._cli.results import Results
from skmultitest.io._study import listed

_MOST_NAMES = 6
_FIGURE = re.compile(r"[0-9][0-9.,e+-]*")


def notes_on_tables(results: Results) -> list[str]:
    sources = results.study.sources
    said = ((note, note, source.name) for source in sources for note in dict.fromkeys(source.notes))
    return [*results.study.notes, *_merged(said, len(sources), "tables")]


def notes_on_families(results: Results) -> list[str]:
    """Notes from the statistics that differ only in their figures count as one."""
    said = []
    for analysis in results.tested:
        family = analysis.family
        for note in [*analysis.notes, *analysis.findings.values()]:
            kind = note if note in family.notes else _FIGURE.sub("", note)
            said.append((kind, note, family.name or "(empty)"))
    return _merged(said, len(results.tested), "families")


def _merged(said: Iterable[tuple[str, str, str]], n_all: int, what: str) -> list[str]:
    """Take the kind of each note, its text and what it is about; return one note for each kind."""
    of_kind: dict[str, dict[str, str]] = defaultdict(dict)
    for kind, note, name in said:
        of_kind[kind].setdefault(name, note)
    merged = []
    for notes in of_kind.values():
        first, note = next(iter(notes.items()))
        is_one = len(set(notes.values())) == 1
        where = f"all {n_all:,} {what}" if len(notes) == n_all else listed(notes, _MOST_NAMES)
        if len(notes) == n_all and is_one:
            merged.append(note)
        else:
            figures = "" if is_one else f", with the figures of {listed([first])}"
            merged.append(f"In {where}{figures}: {note}")
    return merged
