"""Gather the notes of a run, so that what holds for many tables or families is said once."""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from skmultitest._cli.analysis import FamilyFit, Results
from skmultitest._shared.warnings import VOIDING, Note, as_note
from skmultitest.io._command import listed

# A merged note names so many of the tables or families that it is about.
_MOST_NAMES = 6


class _Mention(NamedTuple):
    # Mentions with the same key are merged.
    key: str
    note: Note
    # The name of the table or family.
    about: str


def notes_on_tables(results: Results) -> list[Note]:
    """Return the notes on the input as a whole, and then those on its tables."""
    sources = results.family_set.sources
    mentions = [
        _Mention(note, as_note(note), source.name) for source in sources for note in source.notes
    ]
    return [*map(as_note, results.family_set.notes), *_merged(mentions, len(sources), "tables")]


def notes_on_families(results: Results) -> list[Note]:
    """Return the notes on the families. Those of one kind from the statistics count as one."""
    mentions = []
    for fit in results.tested:
        for note in _one_of_each_kind(fit):
            is_from_table = note in fit.family.notes
            key = note if is_from_table else note.kind
            mentions.append(_Mention(key, note, fit.family.name or "(empty)"))
    return _merged(mentions, len(results.tested), "families")


def _one_of_each_kind(fit: FamilyFit) -> list[Note]:
    by_kind: dict[str, Note] = {}
    # The table's own evidence is more exact than what the p-values suggest, so it comes first.
    for note in map(as_note, [*fit.family.notes, *fit.findings.values(), *fit.notes]):
        by_kind.setdefault(note.kind, note)
    if VOIDING in by_kind:
        # A filtered list already explains why pi0 cannot be estimated.
        by_kind.pop("no_pi0", None)
    return list(by_kind.values())


def _merged(mentions: Iterable[_Mention], n_all: int, what: str) -> list[Note]:
    """Return one note for each key.

    It starts by saying where it holds, unless it is the same for all `n_all` tables or families.
    `what` is the word for those.
    """
    by_key: dict[str, dict[str, Note]] = defaultdict(dict)
    for mention in mentions:
        by_key[mention.key].setdefault(mention.about, mention.note)
    merged = []
    for notes in by_key.values():
        first_name, note = next(iter(notes.items()))
        are_alike = len(set(notes.values())) == 1
        holds_for_all = len(notes) == n_all
        if not (are_alike and holds_for_all):
            where = f"all {n_all:,} {what}" if holds_for_all else listed(notes, _MOST_NAMES)
            if not are_alike:
                where += f", with the figures of {listed([first_name])}"
            note = Note(note.kind, f"In {where}: {note}")
        merged.append(note)
    return merged
