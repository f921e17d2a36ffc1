"""Which names of a matrix's file go with which column of the sample sheet.

That decides which sheet of a workbook is the matrix, and whether its samples are rows or columns.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cached_property
from statistics import median_low
from typing import NamedTuple

import pandas as pd

from skmultitest._shared.labels import some
from skmultitest._shared.warnings import option
from skmultitest._study.matching import (
    Match,
    are_numbers,
    match_exactly,
    match_names,
    may_be_row_numbers,
)
from skmultitest.io._command import QUANTITIES, Grid, listed

_FEWEST_MATCHED = 2
# A column with fewer distinct cells holds classes or batches, such as 1 and 2. Those are part of
# too many names to be matched loosely.
_FEWEST_KEYS = 4
# Cells that usually have more spaces than this are free text.
_MOST_SPACES = 2
# What a column without a heading is called: by our reader, by pandas, and by R.
_NO_HEADING = re.compile(r"V[0-9]+|Unnamed: [0-9]+|X|\.\.\.[0-9]+")


class NoMatchError(ValueError):
    """No column of the sheet has the names of the samples."""


@dataclass(frozen=True)
class Naming:
    """What may name the matrix's samples: a grid's header, or its column at a position."""

    # An h5ad file has no grid, and the header has no position.
    grid: Grid | None
    position: int | None
    texts: list[str]

    @cached_property
    def distinct(self) -> list[str]:
        return _distinct(self.texts)

    @property
    def is_unnamed(self) -> bool:
        """Whether it is an index, or a column without a heading. Row numbers are kept so."""
        if self.grid is None:
            return True
        return self.position is not None and not self.grid.column_names[self.position]


class Pairing(NamedTuple):
    """A naming of the matrix, matched to the distinct cells, or keys, of a column of the sheet."""

    naming: Naming
    column: str
    keys: list[str]
    match: Match

    def key_of_name(self) -> dict[str, str]:
        places = zip(self.naming.distinct, self.match.places, strict=True)
        return {name: self.keys[place] for name, place in places if place >= 0}

    def described(self) -> str:
        grid, position = self.naming.grid, self.naming.position
        if grid is None:
            return f"{self.column!r} in obs"
        side = "the header" if position is None else f"column {grid.labels[position]!r}"
        sheet = "" if grid.sheet is None else f" of sheet {grid.sheet!r}"
        return f"{self.column!r} in {side}{sheet}"


def _distinct(texts: Iterable[str]) -> list[str]:
    """Return each text that is not empty, once, in order."""
    return [text for text in dict.fromkeys(texts) if text]


def namings_of(grid: Grid) -> Iterator[Naming]:
    """Yield the header, where only a column of numbers can be a sample, and the columns of text."""
    numeric = set(grid.number_columns.tolist())
    header = [name if i in numeric else "" for i, name in enumerate(grid.column_names)]
    yield Naming(grid, None, header)
    for position, texts in grid.row_names.items():
        yield Naming(grid, position, texts)


def best_pairing(
    namings: Sequence[Naming], cells: pd.DataFrame, sample_id: str | None, used: list[str]
) -> Pairing:
    """Take the sheet's column and the side of the matrix whose names agree most.

    `sample_id` is the column, if the user named it, and `used` are those that the study uses.
    """
    keys = {name: _distinct(cells[name]) for name in ([sample_id] if sample_id else cells)}
    tried = [
        Pairing(naming, column, own, match_exactly(naming.distinct, own))
        for column, own in keys.items()
        for naming in namings
    ]
    # Loose matching is slow, so it goes by turns, and stops once most of the samples are matched.
    fewest_keys = min(_FEWEST_KEYS, max(map(len, keys.values())))
    turns = [_turn(one) if _may_match_loosely(one, fewest_keys) else None for one in tried]
    for turn in _Turn:
        for i, one in enumerate(tried):
            if turns[i] == turn:
                match = match_names(one.naming.distinct, one.keys, QUANTITIES, bool(sample_id))
                tried[i] = one._replace(match=match)
        trusted = [one for one in tried if not _rests_on_numbers(one)]
        if any(_matches_most(one, len(cells)) for one in trusted):
            break

    candidates = trusted
    if sample_id:
        # The user says that these are names, but they may still meet the ids of genes by chance.
        for wider in ([one for one in tried if not _meets_few_rows(one)], tried):
            if all(one.match.size < _FEWEST_MATCHED for one in candidates):
                candidates = wider
    best = max(candidates, key=_strength, default=None)
    if best is None or best.match.size < _FEWEST_MATCHED or best.match.doubt:
        raise NoMatchError(_no_match(tried, candidates))
    for other in candidates:
        if other.match.weight == best.match.weight and not other.match.doubt:
            _refuse_rival(best, other, cells, used)
    return best


def _strength(pairing: Pairing) -> tuple[float, int, bool]:
    return pairing.match.weight, len(pairing.keys), not pairing.match.doubt


class _Turn(Enum):
    """The pairings that are matched loosely together, from the most promising on."""

    SOME_EQUAL = auto()
    WORDS = auto()
    NUMBERS = auto()
    FREE_TEXT = auto()


def _turn(pairing: Pairing) -> _Turn:
    if pairing.match.size:
        return _Turn.SOME_EQUAL
    if are_numbers(pairing.keys):
        return _Turn.NUMBERS
    is_free_text = median_low(key.count(" ") for key in pairing.keys) > _MOST_SPACES
    return _Turn.FREE_TEXT if is_free_text else _Turn.WORDS


def _may_match_loosely(pairing: Pairing, fewest_keys: int) -> bool:
    n_keys = len(pairing.keys)
    # Each of many features could be cut in many ways, and none is a sample.
    are_features = len(pairing.naming.texts) > 200 * n_keys + 2000
    return n_keys >= max(fewest_keys, 1) and not are_features


def _matches_most(pairing: Pairing, n_rows: int) -> bool:
    most = max(min(n_rows, len(pairing.naming.distinct)) / 2, _FEWEST_KEYS)
    return pairing.match.size > most and not pairing.match.doubt


def _rests_on_numbers(pairing: Pairing) -> bool:
    """Whether a match may be no more than row numbers, or numbers that meet the ids of genes."""
    naming, keys = pairing.naming, pairing.keys
    if _NO_HEADING.fullmatch(pairing.column) and may_be_row_numbers(keys):
        return True
    return _meets_few_rows(pairing) or (naming.is_unnamed and may_be_row_numbers(naming.distinct))


def _meets_few_rows(pairing: Pairing) -> bool:
    """Whether numbers match a small part of a column of the matrix that has another heading."""
    grid, position = pairing.naming.grid, pairing.naming.position
    if grid is None or position is None or grid.column_names[position] == pairing.column:
        return False
    return 2 * pairing.match.size <= len(pairing.naming.distinct) and are_numbers(pairing.keys)


def _refuse_rival(best: Pairing, rival: Pairing, cells: pd.DataFrame, used: list[str]) -> None:
    """Refuse to choose between two pairings that match equally well, and mean different things."""
    one, other = best.naming, rival.naming
    name_the_same_rows = one.grid is other.grid and None not in (one.position, other.position)
    if one is not other and not name_the_same_rows:
        if one.grid is not other.grid:
            fix = "Name the matrix's sheet with --sheet."
        elif best.column != rival.column:
            fix = "Say which column names the samples, with --sample-id."
        else:
            fix = "Give the samples names that no feature has."
        raise ValueError(
            f"The names of the sample sheet match the matrix in two places: {best.described()}, "
            f"and {rival.described()}. {fix}"
        )
    if _meaning(rival, cells, used) != _meaning(best, cells, used):
        raise ValueError(
            f"Columns {listed([best.column, rival.column])} of the sample sheet both match the "
            "matrix's names, but differently. Say which names the samples, with --sample-id."
        )


def _meaning(pairing: Pairing, cells: pd.DataFrame, used: list[str]) -> list[list[str] | None]:
    """Return, for each of the matrix's samples, its cells in the columns that are used."""
    row_of_key = dict(zip(cells[pairing.column], cells[used].to_numpy().tolist(), strict=True))
    row_of_name = {name: row_of_key[key] for name, key in pairing.key_of_name().items()}
    return [row_of_name.get(name) for name in pairing.naming.texts]


def _no_match(tried: Sequence[Pairing], candidates: Sequence[Pairing]) -> str:
    """Word the error, with a few names from each side, and with what came near a match."""
    most = max(len(one.keys) for one in tried)
    may_be_names = [one for one in tried if 2 * len(one.keys) > most] or tried
    in_sheet = max(may_be_names, key=lambda one: (not are_numbers(one.keys), len(one.keys)))
    in_matrix: dict[str, str] = {}
    for naming in sorted((one.naming for one in tried), key=lambda one: one.is_unnamed):
        if naming.distinct:
            side = "rows" if naming.position is not None or naming.grid is None else "header"
            in_matrix.setdefault(side, f"{some(naming.distinct, 3)} in its {side}")
    doubts = [one.match.doubt for one in sorted(candidates, key=_strength) if one.match.doubt]
    if doubts:
        cause = f"The samples cannot be matched by name: {doubts[-1]}."
    else:
        cause = (
            "No column of the sample sheet has the names of the matrix's samples, and they are "
            "never matched by position."
        )
    message = (
        f"{cause} The sheet has {some(in_sheet.keys, 3) or 'nothing'} in column "
        f"{in_sheet.column!r}. The matrix has {' and '.join(in_matrix.values()) or 'no names'}. "
        "Name them alike in both files."
    )
    # Where the sheet has other names, its numbers are no way out: those names would be ignored.
    if are_numbers(in_sheet.keys) and (column := _column_of_numbers(tried)):
        message += (
            f" The numbers in column {column!r} may only count the rows. If they do name the "
            f"samples, give {option('sample_id', column)}."
        )
    return message


def _column_of_numbers(tried: Sequence[Pairing]) -> str | None:
    """Return a column that would match every sample, if its numbers were taken for names."""
    for one in tried:
        if are_numbers(one.keys) and _may_match_loosely(one, _FEWEST_MATCHED):
            match = match_names(one.naming.distinct, one.keys, QUANTITIES, numbers_are_names=True)
            is_whole = match.size == len(one.keys) and not match.doubt
            if is_whole and not _meets_few_rows(one._replace(match=match)):
                return one.column
    return None
