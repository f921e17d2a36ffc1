"""A study's part of a grid, once the names of the samples have shown where they are."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest.io._cells import listed, quoted
from skmultitest.io._formats.names import is_label, is_tally
from skmultitest.io._grid import Grid
from skmultitest.io._grid_numbers import MOST_LABELS

# MaxQuant marks with "+" in these columns the rows that are no proteins of the samples.
_DECOYS = ("Reverse", "Potential contaminant", "Contaminant", "Only identified by site")
# A column of chromosomes, or of kinds of genes, has no more distinct cells than this.
_MOST_CATEGORIES = 50
# A total may differ from the sum by this share, as the cells were rounded.
_ROUNDING = 1e-3
# The sum of fewer features than this may equal another feature by chance.
_FEWEST_SUMMED = 3


class Extract(NamedTuple):
    # Shape (samples, features).
    values: Array
    # Each feature's name as typed, which may be empty or repeat.
    names: list[str]
    # The matrix's columns of text, with a row for each feature.
    annotation: pd.DataFrame
    notes: list[str]


def samples_in_columns(
    grid: Grid, positions: Sequence[int], sheet: Mapping[str, Array], id_column: str | None = None
) -> Extract:
    """Return the data of the samples in these columns.

    `sheet` has each column of the sample sheet as numbers, NaN for text, in the samples' order.
    The annotation has `id_column` too, although that may hold numbers.
    """
    grid.ensure_header()
    columns = np.array(positions, int)
    others = sorted({0, *grid.text_columns.tolist()}.difference(positions))
    rows = np.delete(np.arange(len(grid.values)), grid.upper_text_rows())
    naming = _naming_column(grid, others, rows)
    notes = list(grid.notes)
    # The columns that name the features.
    used = [] if naming is None else [naming]
    if id_column is not None:
        used.append(_column_named(grid, id_column, positions))
    elif others and naming != others[0]:
        notes.append(_note_on_naming(grid, naming))
    if naming is None:
        # Only what stands before the samples, such as a position, tells the features apart.
        others += range(columns.min())
    texts = grid.texts_of(sorted({*others, *used}))
    names = np.array([""] * len(grid.values) if naming is None else texts[naming], object)

    is_counted = ~np.fromiter(map(is_tally, names), bool, len(names))
    for position, label in enumerate(grid.labels):
        if label in _DECOYS:
            is_counted &= np.array(grid.texts(position), object) != "+"
    beside = np.nansum(grid.values[np.ix_(rows[~is_counted[rows]], columns)], axis=0)
    rows = rows[is_counted[rows]]
    values = grid.numbers(rows, columns).T
    is_feature, notes_on_rows = _features_among(values, names[rows], sheet, beside=beside)
    if not is_feature.all():
        rows, values = rows[is_feature], values[:, is_feature]
    annotation = pd.DataFrame({grid.labels[i]: cells for i, cells in texts.items()}, dtype=object)
    return Extract(
        values,
        [names[row] or f"row {row + 1}" for row in rows.tolist()],
        annotation.reindex(rows),
        notes + grid.left_out(rows, np.append(columns, used), naming or 0) + notes_on_rows,
    )


def samples_in_rows(
    grid: Grid, rows: Sequence[int], key: int, sheet: Mapping[str, Array]
) -> Extract:
    """Return the data of the samples in these rows, which the column at position `key` names.

    `sheet` is as in `samples_in_columns`.
    """
    taken = np.array(rows, int)
    candidates = grid.number_columns[grid.number_columns != key]
    columns = grid.feature_columns(taken, candidates, by_name=False)
    # The labels have their repeats numbered already, and a number may take another's name.
    typed = grid.column_names if grid.has_header else grid.labels
    names = np.array([typed[i] or grid.labels[i] for i in columns], object)
    values = grid.values[np.ix_(taken, columns)]
    is_feature, notes = _features_among(values, names, sheet, both_ends=True)
    columns = columns[is_feature]
    every_row = np.arange(len(grid.values))
    return Extract(
        grid.numbers(taken, columns),
        names[is_feature].tolist(),
        pd.DataFrame(index=columns),
        grid.notes + grid.left_out(every_row, np.append(columns, key)) + notes,
    )


# Which column names the features


def _column_named(grid: Grid, label: str, samples: Sequence[int]) -> int:
    others = {name: i for i, name in enumerate(grid.labels) if i not in samples}
    if label not in others:
        fix = f"It has {listed(others, 30)}." if others else "It has none, so leave --id out."
        raise ValueError(f"Beside the samples, the matrix has no column {quoted(label)}. {fix}")
    return others[label]


def _naming_column(grid: Grid, candidates: Sequence[int], rows: Array) -> int | None:
    """Return the first column that tells the features apart, as chromosomes do not.

    Row numbers under an empty heading come last.
    """
    numbering, repeating = [], []
    for position, cells in grid.texts_of(candidates).items():
        n_distinct = len({cells[row] for row in rows.tolist()} - {""})
        are_many = n_distinct > _MOST_CATEGORIES and n_distinct >= 0.1 * len(rows)
        if not grid.column_names[position] and _count_up(grid.values[:, position]):
            numbering.append(position)
        elif are_many or n_distinct >= 0.9 * len(rows):
            return position
        elif n_distinct > 0.5 * len(rows):
            repeating.append(position)
    return next(iter(repeating + numbering), None)


def _count_up(numbers: Array) -> bool:
    return bool(numbers[0] in (0, 1) and (np.diff(numbers) == 1).all())


def _note_on_naming(grid: Grid, naming: int | None) -> Note:
    if naming is None:
        how = "by their rows, as no column of text tells them apart"
    else:
        how = f"by column {quoted(grid.labels[naming])}"
    return Note("feature_names", f"The features are named {how}. To choose a column, give --id.")


# Which of the rows, or of the columns, are features


def _features_among(
    values: Array,
    names: Array,
    sheet: Mapping[str, Array],
    both_ends: bool = False,
    beside: Array | float = 0.0,
) -> tuple[Array, list[Note]]:
    """Mark the columns of `values` that are neither totals nor facts about the samples.

    A name such as "class" or "run" only says where to look, as it may be a gene's too. The values
    decide: those of a fact recur, or are the sheet's own. `beside` is what was counted in each
    sample beside the features, such as unassigned reads, which a total may include.
    """
    places = np.arange(len(names))
    is_at_edge = (places < MOST_LABELS) | (both_ends & (places[::-1] < MOST_LABELS))
    is_feature = np.ones(len(names), dtype=bool)
    doubtful = []
    for place, name in enumerate(names):
        if name in sheet or (is_at_edge[place] and is_label(name)):
            own = values[:, place]
            recurs = 2 * len(np.unique(own)) <= len(own)
            if recurs or (name in sheet and np.allclose(own, sheet[name], equal_nan=True)):
                is_feature[place] = False
            else:
                doubtful.append(name)

    notes = []
    if doubtful:
        text = (
            f"These were taken for features: {listed(doubtful)}. If they describe the samples, "
            "remove them from the matrix."
        )
        notes.append(Note("named_like_labels", text))
    while (total := _total_among(values, is_feature, beside)) is not None:
        is_feature[total] = False
        text = f"{quoted(names[total])} is the sum of the features, and so is not one of them."
        notes.append(Note("total", text))
    return is_feature, notes


def _total_among(values: Array, is_feature: Array, beside: Array | float) -> int | None:
    """Return the column that is the sum of the other features in every sample, if there is one."""
    sizes = np.where(is_feature, np.nansum(np.abs(values), axis=0), 0)
    if np.count_nonzero(sizes) <= _FEWEST_SUMMED:
        return None
    largest = int(sizes.argmax())
    total = values[:, largest]
    others = np.nansum(values, axis=1, where=is_feature) - total
    is_sum = any(np.allclose(total, sums, _ROUNDING, atol=0) for sums in (others, others + beside))
    return largest if is_sum else None
