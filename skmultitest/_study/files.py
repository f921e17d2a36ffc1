"""From the file of a data matrix and the file of a sample sheet to a matrix and a table that agree.

The samples' names decide everything: which column of the sheet has them, which sheet of a workbook
is the matrix, and whether its samples are rows or columns.
"""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from skmultitest._shared.labels import some
from skmultitest._shared.runtime import require
from skmultitest._shared.types import MatrixLike
from skmultitest._study.matching import Match, match_names, notes_on_spelling
from skmultitest._study.samples import left_out
from skmultitest.io._command import (
    QUANTITIES,
    Grid,
    listed,
    numbers_or_labels,
    open_grids,
    read_sample_sheet,
)

if TYPE_CHECKING:
    from anndata import AnnData

_MISSING = ("", "na", "n/a", "nan", "#n/a", "null", "<na>")
_FEWEST_MATCHED = 2
# A column with fewer distinct cells holds classes or batches, such as 1 and 2. Those are part of
# too many names to be matched loosely.
_FEWEST_KEYS = 4


class StudyFiles(NamedTuple):
    """Where a study's data are, and which columns of the sheet it uses."""

    matrix: str
    # The part of the matrix's file: a sheet of a workbook, or a member of an archive.
    workbook_sheets: list[str]
    member: str | None
    # The sample sheet, which an h5ad file need not have, and its column of names, if that is given.
    samples: str | None
    sample_id: str | None
    # The columns in use, of which the first is tested, and the one that holds the subjects.
    columns: list[str]
    subject: str | None


class StudyData(NamedTuple):
    X: MatrixLike
    # The columns in use, with the names that X has for the samples as the index.
    sheet: pd.DataFrame
    # The first line of the report, and what the reading guessed or left out.
    title: str
    notes: list[str]


def read_study(files: StudyFiles) -> StudyData:
    annotated = _read_h5ad(files.matrix) if files.matrix.lower().endswith(".h5ad") else None
    if files.samples is None:
        if annotated is None:
            raise ValueError("--test needs --samples, the sheet that says what each sample is.")
        _check_columns(files.columns, annotated.obs.columns, "The file's table of samples, obs,")
        return StudyData(annotated, annotated.obs[files.columns], f"File: {files.matrix}", [])

    try:
        cells, notes = read_sample_sheet(files.samples, files.columns[0])
    except ValueError as error:
        raise ValueError(f"Cannot take {files.samples} for the sample sheet. {error}") from error
    key_columns = [files.sample_id] if files.sample_id else list(cells.columns)
    _check_columns([*files.columns, *key_columns], cells.columns, "The sample sheet")

    if annotated is not None:
        X = annotated
        namings = [_Naming(None, None, list(annotated.obs_names))]
        pairing = _best_pairing(namings, cells, key_columns, files.columns)
    else:
        with open_grids(files.matrix, files.workbook_sheets, files.member) as grids:
            namings = [naming for grid in grids for naming in _namings(grid)]
            pairing = _best_pairing(namings, cells, key_columns, files.columns)
            X, notes_on_matrix = _matrix(pairing, cells)
            notes += notes_on_matrix

    # The rows take the matrix's own names, so that nothing is left to match.
    name_of_key = {key: name for name, key in pairing.key_of_name().items()}
    if absent := [key for key in pairing.keys if key not in name_of_key]:
        notes.append(left_out(absent, "no data in the matrix"))
    notes += notes_on_spelling(pairing.naming.distinct, pairing.keys, pairing.match.places)
    rows = cells[cells[pairing.column].isin(name_of_key)]
    typed = {name: _typed(rows[name], is_label=name == files.subject) for name in files.columns}
    sheet = pd.DataFrame(typed).set_axis(rows[pairing.column].map(name_of_key).tolist())
    title = (
        f"File: {files.matrix}, with the samples of column {pairing.column!r} in {files.samples}"
    )
    return StudyData(X, sheet, title, notes)


def _read_h5ad(path: str) -> "AnnData":
    anndata = require("anndata", "anndata", "Reading h5ad")
    file = Path(path).expanduser()
    file.stat()  # a missing file gets the usual error
    try:
        return anndata.read_h5ad(file)
    except (OSError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is no h5ad file: {error}") from error


def _check_columns(used: Iterable[str], columns: pd.Index, table: str) -> None:
    if absent := [name for name in used if name not in columns]:
        raise ValueError(f"{table} has no column {listed(absent)}. It has {listed(columns, 30)}.")


def _typed(cells: pd.Series, is_label: bool) -> pd.Series:
    """Return numbers if every cell is one, and else text. "NA" and the like are missing."""
    is_missing = cells.str.lower().isin(_MISSING)
    if not is_label:
        with suppress(ValueError):
            values = numbers_or_labels(cells.mask(is_missing, "").to_numpy(), str(cells.name), None)
            if values.dtype != object:
                return pd.Series(values, cells.index)
    return cells.mask(is_missing)


# Which names of the matrix go with which column of the sheet


class _Naming(NamedTuple):
    """What may name the matrix's samples: a grid's header, or its column at a position."""

    # An h5ad file has no grid, and the header has no position.
    grid: Grid | None
    position: int | None
    texts: list[str]

    @property
    def distinct(self) -> list[str]:
        return _distinct(self.texts)


class _Pairing(NamedTuple):
    """A naming of the matrix, matched to the distinct cells, or keys, of a column of the sheet."""

    naming: _Naming
    column: str
    keys: list[str]
    match: Match

    def key_of_name(self) -> dict[str, str]:
        places = zip(self.naming.distinct, self.match.places, strict=True)
        return {name: self.keys[place] for name, place in places if place >= 0}

    def described(self) -> str:
        grid, position, _ = self.naming
        assert grid is not None
        side = "the header" if position is None else f"column {grid.labels[position]!r}"
        sheet = "" if grid.sheet is None else f" of sheet {grid.sheet!r}"
        return f"{self.column!r} in {side}{sheet}"


def _distinct(texts: Iterable[str]) -> list[str]:
    """Return each text that is not empty, once, in order."""
    return [text for text in dict.fromkeys(texts) if text]


def _namings(grid: Grid) -> Iterator[_Naming]:
    """Yield the header, where only a column of numbers can be a sample, and the columns of text."""
    numeric = set(grid.number_columns.tolist())
    header = [name if i in numeric else "" for i, name in enumerate(grid.column_names)]
    yield _Naming(grid, None, header)
    for position, texts in grid.row_names.items():
        yield _Naming(grid, position, texts)


def _best_pairing(
    namings: Sequence[_Naming], cells: pd.DataFrame, key_columns: list[str], used: list[str]
) -> _Pairing:
    """Take the sheet's column and the side of the matrix whose names agree most."""
    fewest_keys = min(_FEWEST_KEYS, cells[key_columns].nunique().max())
    tried = []
    for column in key_columns:
        keys = _distinct(cells[column])
        for naming in namings:
            # Each of many features could be cut in many ways, and none is a sample.
            are_features = len(naming.texts) > 200 * len(keys) + 2000
            loosely = len(keys) >= fewest_keys and not are_features
            match = match_names(naming.distinct, keys, QUANTITIES, loosely)
            tried.append(_Pairing(naming, column, keys, match))

    best = max(tried, key=lambda one: (one.match.weight, len(one.keys), not one.match.doubt))
    if best.match.size < _FEWEST_MATCHED or best.match.doubt:
        raise ValueError(_no_match(tried, best))
    for other in tried:
        if other.match.weight == best.match.weight and not other.match.doubt:
            _refuse_rival(best, other, cells, used)
    return best


def _refuse_rival(best: _Pairing, rival: _Pairing, cells: pd.DataFrame, used: list[str]) -> None:
    """Refuse to choose between two pairings that match equally well, and mean different things."""
    one, other = best.naming, rival.naming
    name_the_same_rows = one.grid is other.grid and None not in (one.position, other.position)
    if one is not other and not name_the_same_rows:
        raise ValueError(
            f"The names of the sample sheet match the matrix in two places: {best.described()}, "
            f"and {rival.described()}. Name the sheet with --sheet, or the column with "
            "--sample-id, or give the samples names that no feature has."
        )
    if _meaning(rival, cells, used) != _meaning(best, cells, used):
        raise ValueError(
            f"Columns {listed([best.column, rival.column])} of the sample sheet both match the "
            "matrix's names, but differently. Say which names the samples, with --sample-id."
        )


def _meaning(pairing: _Pairing, cells: pd.DataFrame, used: list[str]) -> list[list[str] | None]:
    """Return, for each of the matrix's samples, its cells in the columns that are used."""
    row_of_key = dict(zip(cells[pairing.column], cells[used].to_numpy().tolist(), strict=True))
    row_of_name = {name: row_of_key[key] for name, key in pairing.key_of_name().items()}
    return [row_of_name.get(name) for name in pairing.naming.texts]


def _no_match(tried: Sequence[_Pairing], best: _Pairing) -> str:
    """Word the error, with the first doubt, or else with a few names from each side."""
    for pairing in (best, *tried):
        if pairing.match.doubt:
            return (
                f"The samples cannot be matched by name: {pairing.match.doubt}. Name them alike in "
                "both files."
            )
    in_sheet = max(tried, key=lambda pairing: len(pairing.keys))
    in_matrix: dict[str, str] = {}
    for naming, *_ in tried:
        if naming.distinct:
            side = "header" if naming.position is None else "rows"
            in_matrix.setdefault(side, f"{some(naming.distinct, 3)} in its {side}")
    return (
        "No column of the sample sheet has the names of the matrix's samples, and they are never "
        f"matched by position. The sheet has {some(in_sheet.keys, 3)} in column "
        f"{in_sheet.column!r}. The matrix has {' and '.join(in_matrix.values()) or 'no names'}. "
        "Name them alike in both files."
    )


def _matrix(pairing: _Pairing, cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the matched samples' numbers, with a sample in each row, and the notes on them."""
    grid, position, texts = pairing.naming
    assert grid is not None
    matched = pairing.key_of_name()
    taken = [i for i, name in enumerate(texts) if name in matched]
    names = pd.Index([texts[i] for i in taken])
    if names.has_duplicates:
        raise ValueError(
            f"The matrix has several samples named {some(names[names.duplicated()].unique())}. "
            "Give each its own name. Replicates of one subject are pooled with --subject."
        )
    if position is None:
        return grid.samples_in_columns(taken)
    return grid.samples_in_rows(taken, position, without=cells.columns)
