"""Read a collection of sets, such as pathways, from a GMT file."""

import os
import re
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

from skmultitest._shared.labels import ids_from_cells
from skmultitest._shared.warnings import warn
from skmultitest.io._bytes.signatures import Format
from skmultitest.io._bytes.streams import blocks_from
from skmultitest.io._cells import listed, quoted, trimmed
from skmultitest.io._formats.opening import open_document
from skmultitest.io._formats.text import WINDOWS_CHARACTERS, Splitter

_FORM = (
    "A GMT file is text with a line for each set: its name, a description and then its members, "
    "with tabs between them."
)
# A number that is no id: a fraction, or one with many decimals, an exponent or a minus sign.
_MEASUREMENT = re.compile(r"-?0[.,][0-9]+|-?[0-9]+[.,][0-9]{3,}|-?[0-9.,]+[eE]-[0-9]+|-[0-9.,]+")
# Enrichr's libraries may give each member a weight, as in "TP53,1.0".
_WEIGHTED = re.compile(r"[^,]*[A-Za-z][^,]*,-?[0-9]+(?:\.[0-9]+)?")
_NO_DESCRIPTION = re.compile(r"|na|https?://.*", re.IGNORECASE)


class _Set(NamedTuple):
    line: int
    name: str
    description: str
    members: list[str]


def read_sets(path: str | os.PathLike[str]) -> dict[str, list[str]]:
    """Read sets of ids, such as pathways, from a GMT file.

    Each line has a set's name, a description, which may be empty, and the members, with tabs
    between them. Empty cells, empty lines and comments are skipped.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed. "-" is standard input.

    Returns
    -------
    dict of str to list of str
        The members of each set, in the file's order and each once. They are text as typed, also
        where they look like numbers, except that "7.0" is "7".

    Raises
    ------
    ValueError
        If the file is no GMT file.

    Warns
    -----
    MultipleTestingWarning
        If the descriptions look like members, a line's members are not parted by tabs, two
        different sets have one name, or the file is in a Windows code page.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "pathways.gmt")
    ...     _ = path.write_text("repair\\tna\\t672\\t675\\ncycle\\t\\t983\\t672\\t\\n")
    ...     read_sets(path)
    {'repair': ['672', '675'], 'cycle': ['983', '672']}
    """
    with open_document(path) as document:
        if document.format is not Format.TEXT:
            raise ValueError(f"This is no GMT file, as it is not delimited text. {_FORM}")
        text, notes = _decoded(b"".join(block.data for block in blocks_from(document.path, 1)))
    sets = list(_sets(text))
    _check_form(sets)
    by_name, renamed = _by_unique_name(sets)
    if renamed:
        notes.append(
            f"Some sets have the name of an earlier one, but other members. They are kept as "
            f"{listed(renamed, 5)}."
        )
    warn(*notes, *_notes_on_descriptions(sets), *_notes_on_separators(sets))
    return {
        name: list(dict.fromkeys(ids_from_cells(found.members))) for name, found in by_name.items()
    }


def _by_unique_name(sets: list[_Set]) -> tuple[dict[str, _Set], list[str]]:
    """Return the sets by name, and the names that had to be numbered.

    A set that repeats an earlier one, in name and members, is dropped.
    """
    by_name: dict[str, _Set] = {}
    renamed = []
    for found in sets:
        name = found.name
        number = 1
        while name in by_name and set(by_name[name].members) != set(found.members):
            number += 1
            name = f"{found.name}_{number}"
        if name not in by_name:
            by_name[name] = found
            if number > 1:
                renamed.append(name)
    return by_name, renamed


def _decoded(data: bytes) -> tuple[str, list[str]]:
    """Return the text, and a note if it is not UTF-8."""
    try:
        return data.decode(), []
    except UnicodeDecodeError:
        return data.decode("latin-1").translate(WINDOWS_CHARACTERS), [
            "The file of sets is not UTF-8, and was read as Windows-1252. If letters look wrong, "
            "save it as UTF-8."
        ]


def _sets(text: str) -> Iterator[_Set]:
    """Yield the set of each line that is not empty or a comment."""
    splitter = Splitter("\t")
    for line, typed in enumerate(text.split("\n"), start=1):
        # Line by line, so that stray quotes in two descriptions cannot swallow the sets between.
        cells = next(splitter.rows(deque([typed]), line, lambda: False)).cells
        name, *others = map(trimmed, cells or [""])
        if not any(others) and name[:1] in ("", "#"):
            continue
        if not (name and others):
            fault = "has no tab" if name else "has no name"
            raise ValueError(f"Line {line} {fault}: {quoted(' '.join(cells))}. {_FORM}")
        description, *members = others
        members = [member for member in members if member]
        if all(map(_WEIGHTED.fullmatch, members)):
            members = [member.partition(",")[0] for member in members]
        yield _Set(line, name, description, members)


def _check_form(sets: list[_Set]) -> None:
    """Refuse the other files with tabs that would be read as sets of nonsense."""
    if not any(found.members for found in sets):
        raise ValueError(f"The file has no set with members. {_FORM}")
    measured = [found for found in sets if any(map(_MEASUREMENT.fullmatch, found.members))]
    if 2 * len(measured) >= len(sets):
        raise ValueError(
            f"This is a table of numbers, as on line {measured[0].line}, and no GMT file. {_FORM}"
        )
    if len(sets) > 2 and sets[1].members and _has_only_descriptions(sets[1]):
        raise ValueError(f"This is a GMX file, with a column for each set. Transpose it. {_FORM}")


def _has_only_descriptions(found: _Set) -> bool:
    return all(map(_NO_DESCRIPTION.fullmatch, [found.name, found.description, *found.members]))


def _notes_on_descriptions(sets: list[_Set]) -> list[str]:
    members = {member for found in sets for member in found.members}
    # A set that is named for a gene may well be described by it.
    alike = [
        found for found in sets if found.description in members and found.description != found.name
    ]
    if 2 * len(alike) <= len(sets):
        return []
    return [
        "The second cell of each line is a description, and no member. But most, such as "
        f"{quoted(alike[0].description)} on line {alike[0].line}, are members elsewhere. If "
        "the file has no descriptions, add a tab after each name."
    ]


def _notes_on_separators(sets: list[_Set]) -> list[str]:
    """Return a note if a set's lone member has three or more words, and so is likely several."""
    for found in sets:
        if len(found.members) > 1:
            continue
        last_cell = found.members[0] if found.members else found.description
        if len(re.split("[ ,;]+", last_cell)) > 2:
            return [
                f"Set {quoted(found.name)} on line {found.line} has {len(found.members)} "
                "member(s), as only tabs part them. Replace any other separator by tabs."
            ]
    return []
