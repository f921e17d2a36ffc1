"""From the file of a data matrix and the file of a sample sheet to a matrix and a sheet that agree.

`pairing` finds where the names of the samples are, and `sheet` reads what is known of each.
"""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest._study.matching import notes_on_spelling
from skmultitest._study.pairing import Naming, NoMatchError, Pairing, best_pairing, namings_of
from skmultitest._study.samples import left_out
from skmultitest._study.sheet import Sheet
from skmultitest._study.source import Annotated, open_h5ad
from skmultitest.io._command import (
    STANDARD_INPUT,
    Extract,
    listed,
    open_grids,
    read_sample_sheet,
    samples_in_columns,
    samples_in_rows,
)

_TURNED = (
    "The sample sheet has the samples in its header, and they must be in its rows. Transpose it, "
    "so that it has a row for each sample."
)


class StudyFiles(NamedTuple):
    """Where a study's data are, and which parts of them it uses."""

    matrix: str
    # The part of the matrix's file: a sheet of a workbook, a member of an archive, or a layer.
    workbook_sheets: list[str]
    member: str | None
    layer: str | None
    # The matrix's column that names the features, if that is given.
    id: str | None
    # The sample sheet, which an h5ad file need not have, and its column of names, if that is given.
    samples: str | None
    sample_id: str | None
    # The columns in use, of which the first is tested, and the conditions on the samples.
    columns: list[str]
    where: list[str]


class Features(NamedTuple):
    """What is known of each feature. Both parts are indexed by the distinct names that X has."""

    # The name as it was written, which several features may share.
    ids: pd.Series
    annotation: pd.DataFrame


@dataclass(frozen=True)
class StudyData:
    X: pd.DataFrame | Annotated
    # It has a row for each row of X, in that order.
    sheet: Sheet
    features: Features
    # The first line of the report, and what the reading guessed or left out.
    title: str
    notes: list[str]

    def take(self, is_kept: Array) -> Self:
        """Return the data of the samples that a mask marks."""
        if is_kept.all():
            return self
        X = self.X[is_kept] if isinstance(self.X, pd.DataFrame) else self.X.take(is_kept)
        return replace(self, X=X, sheet=self.sheet.take(is_kept))


def read_study(files: StudyFiles) -> StudyData:
    """Return the samples that are asked for, and that have a value in each column that is used."""
    read = _read_annotated if files.matrix.lower().endswith(".h5ad") else _read_tables
    data = read(files)
    is_complete, notes = data.sheet.complete(files.columns)
    if not is_complete.any():
        raise ValueError(" ".join(["No sample is left to test.", *notes]))
    return replace(data.take(is_complete), notes=data.notes + notes)


def _read_tables(files: StudyFiles) -> StudyData:
    if files.samples is None:
        raise ValueError("--test needs --samples, the sheet that says what each sample is.")
    cells, notes = _read_cells(files.samples, files)
    with open_grids(files.matrix, files.workbook_sheets, files.member) as grids:
        pairing = _paired([naming for grid in grids for naming in namings_of(grid)], cells, files)
        sheet, notes_on_sheet = _sheet_beside(pairing, cells, files)
        extract, names = _extract(pairing, cells, files.id)
    features = _features(extract.names, extract.annotation, files.id)
    X = pd.DataFrame(extract.values, index=names, columns=features.ids.index, copy=False)
    data = StudyData(X, sheet, features, _title(files, pairing), notes + extract.notes)
    return _lined_up(data, names, notes_on_sheet)


def _read_annotated(files: StudyFiles) -> StudyData:
    X = open_h5ad(files.matrix, files.layer)
    if files.id is not None and files.id not in X.var:
        fix = f"It has {listed(X.var, 30)}." if X.var.shape[1] else "It has none: leave --id out."
        raise ValueError(f"The file's table of features, var, has no column {files.id!r}. {fix}")
    annotation = X.var.reset_index(names=X.var_names.name or "var_names", allow_duplicates=True)
    annotation = annotation.loc[:, ~annotation.columns.duplicated(keep="last")]
    features = _features(list(X.var_names), annotation, files.id)
    X = replace(X, var=X.var.set_axis(features.ids.index))

    if files.samples is None:
        sheet = Sheet(X.obs, X.obs_names)
        sheet.require(files.columns)
        is_asked, notes = _asked_for(sheet, files.where)
        return StudyData(X, sheet, features, f"File: {files.matrix}", notes).take(is_asked)
    cells, notes = _read_cells(files.samples, files)
    pairing = _paired([Naming(None, None, list(X.obs_names))], cells, files)
    sheet, notes_on_sheet = _sheet_beside(pairing, cells, files)
    if len(unlisted := X.obs_names[~X.obs_names.isin(pairing.key_of_name())]):
        notes.append(left_out(unlisted, "no row in the sample sheet"))
    data = StudyData(X, sheet, features, _title(files, pairing), notes)
    return _lined_up(data, X.obs_names, notes_on_sheet)


def _title(files: StudyFiles, pairing: Pairing) -> str:
    return f"File: {files.matrix}, with the samples of column {pairing.column!r} in {files.samples}"


# The sample sheet


def _read_cells(path: str, files: StudyFiles) -> tuple[pd.DataFrame, list[str]]:
    try:
        cells, notes = read_sample_sheet(path, files.columns[0])
    except ValueError as error:
        raise ValueError(f"Cannot take {path} for the sample sheet. {error}") from error
    tested, first = files.columns[0], cells.columns[0]
    if tested not in cells and (cells[first] == tested).any():
        raise ValueError(f"{tested!r} is no column, but stands in column {first!r}. {_TURNED}")
    try:
        given = [*files.columns, files.sample_id] if files.sample_id else files.columns
        Sheet(cells, cells.index, first).require(given)
    except ValueError:
        if tested == first and _turned_header(path, tested):
            raise ValueError(_TURNED) from None
        raise
    return cells, notes


def _turned_header(path: str, tested: str) -> list[str]:
    """Return the first row's names, if the tested column is a row that passed for the header."""
    if path != STANDARD_INPUT:
        with suppress(ValueError):
            cells, _ = read_sample_sheet(path, None)
            if tested not in cells and (cells.iloc[:, 0] == tested).any():
                return list(cells.columns[1:])
    return []


def _paired(namings: Sequence[Naming], cells: pd.DataFrame, files: StudyFiles) -> Pairing:
    try:
        return best_pairing(namings, cells, files.sample_id, files.columns)
    except NoMatchError:
        if files.samples is not None and _turned_header(files.samples, files.columns[0]):
            raise ValueError(_TURNED) from None
        raise


def _sheet_beside(
    pairing: Pairing, cells: pd.DataFrame, files: StudyFiles
) -> tuple[Sheet, list[str]]:
    """Return a row for each sample that is asked for and has data, by its name in the matrix."""
    name_of_key = {key: name for name, key in pairing.key_of_name().items()}
    keys = cells[pairing.column]
    sheet = Sheet(cells, pd.Index([name_of_key.get(key, key) for key in keys]), pairing.column)
    is_asked, notes = _asked_for(sheet, files.where)
    has_data = keys.isin(name_of_key).to_numpy()
    if absent := [key for key in keys[is_asked & ~has_data].unique() if key]:
        notes.append(left_out(absent, "no data in the matrix"))
    notes += notes_on_spelling(pairing.naming.distinct, pairing.keys, pairing.match.places)
    return sheet.take(is_asked & has_data).one_row_each(files.columns), notes


def _asked_for(sheet: Sheet, where: list[str]) -> tuple[Array, list[str]]:
    """Mark the rows that meet the conditions, and say which do not."""
    is_asked = sheet.meets(where)
    if is_asked.all():
        return is_asked, []
    if not is_asked.any():
        raise ValueError(f"No sample meets all of {some(where, 12)}. Leave one --where out.")
    others = sheet.names[~is_asked].difference(sheet.names[is_asked], sort=False)
    text = f"Took the samples that meet {some(where, 12)}"
    if len(others):
        text += f", and so left out {len(others):,}: {some(others, 3)}"
    return is_asked, [Note("where", f"{text}.")]


def _lined_up(data: StudyData, names: pd.Index, notes: list[str]) -> StudyData:
    """Give each row of X, which has these names, its row of the sheet. Drop those without one."""
    rows = data.sheet.names.get_indexer(names)
    if (rows < 0).all():
        raise ValueError(" ".join(["No sample is left to test.", *notes]))
    sheet = data.sheet.take(np.maximum(rows, 0))
    return replace(data, sheet=sheet, notes=data.notes + notes).take(rows >= 0)


# The matrix, and its features


def _extract(
    pairing: Pairing, cells: pd.DataFrame, id_column: str | None
) -> tuple[Extract, pd.Index]:
    """Return the numbers of the matched samples, and the samples' names."""
    grid, position, texts = pairing.naming.grid, pairing.naming.position, pairing.naming.texts
    assert grid is not None
    key_of_name = pairing.key_of_name()
    taken = [i for i, name in enumerate(texts) if name in key_of_name]
    names = pd.Index([texts[i] for i in taken])
    if names.has_duplicates:
        raise ValueError(
            f"The matrix has several samples named {some(names[names.duplicated()].unique())}. "
            "Give each its own name, and its own row in the sheet. Replicates of one subject are "
            "then pooled with --subject."
        )
    by_key = cells.drop_duplicates(pairing.column).set_index(pairing.column, drop=False)
    sheet = Sheet(by_key.loc[[key_of_name[name] for name in names]], names, pairing.column)
    shared = {*grid.texts(0), *grid.labels}.intersection(cells.columns)
    numbers = {name: sheet.numbers(name).to_numpy() for name in shared}
    if position is None:
        return samples_in_columns(grid, taken, numbers, id_column), names
    if id_column is not None:
        raise ValueError(
            "The matrix has a sample in each row, so its header names the features. Leave --id "
            "out, or transpose the matrix."
        )
    return samples_in_rows(grid, taken, position, numbers), names


def _features(names: list[str], annotation: pd.DataFrame, id_column: str | None) -> Features:
    """Name the features by `id_column`, where it is given and has a name for them."""
    if id_column is not None:
        given = Sheet(annotation, annotation.index).written(id_column)
        names = [old if new in ("", "NA") else new for old, new in zip(names, given, strict=True)]
    index = pd.Index(_told_apart(names), dtype=object)
    # A column that only repeats the names would add nothing to a table.
    is_repeat = [np.array_equal(column.to_numpy(object), index) for _, column in annotation.items()]
    if id_column is None and any(is_repeat):
        annotation = annotation.drop(columns=annotation.columns[is_repeat.index(True)])
    return Features(pd.Series(names, index, dtype=object), annotation.set_axis(index))


def _told_apart(names: Iterable[str]) -> list[str]:
    """Number the repeats of a name, as A_2, but never with the name of another feature."""
    names = list(names)
    taken = set(names)
    last_number: dict[str, int] = {}
    distinct = []
    for name in names:
        own = name
        if name in last_number:
            while own in taken:
                last_number[name] += 1
                own = f"{name}_{last_number[name]}"
            taken.add(own)
        last_number.setdefault(name, 1)
        distinct.append(own)
    return distinct


def read_feature_list(path: str, features: Features) -> tuple[list[str], list[str]]:
    """Return the features that the first column of a file names, and a note on those not found."""
    try:
        cells, _ = read_sample_sheet(path, None)
    except ValueError as error:
        raise ValueError(f"Cannot take {path} for a list of features. {error}") from error
    # The first line may be a heading, or a name like the others.
    heading, names = cells.columns[0], cells.iloc[:, 0]
    is_listed = features.ids.isin([heading, *names])
    if not is_listed.any():
        raise ValueError(
            f"No name in {path} is a feature's. It has {some([heading, *names], 3)}, and the "
            f"matrix has {some(features.ids, 3)}. Write one name on each line."
        )
    absent = names[~names.isin(features.ids)]
    notes = [f"These names in {path} are not in the matrix: {some(absent)}."] if len(absent) else []
    return list(features.ids.index[is_listed]), notes
