"""The samples of a study: which row of X goes with which class, covariates and subject."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._data.matrix import Matrix
from skmultitest._data.samples import columns_of
from skmultitest._shared.labels import (
    as_text,
    axis_labels,
    is_reordered,
    labels_of,
    plain_ids,
    some,
)
from skmultitest._shared.types import Array, MatrixLike, Targets
from skmultitest._shared.warnings import Note, spelled
from skmultitest._study.matching import match_names, notes_on_spelling
from skmultitest._study.source import Annotated
from skmultitest._study.stored import Stored, is_dask_array

_DIGITS = re.compile("([0-9]+)")
# What a column without a name is called, by the argument that it came in.
_STEMS = {"y": "y", "covariates": "covariate", "subjects": "subject"}


@dataclass(frozen=True)
class Samples:
    """A matrix with a sample in each row, and what is known of each sample, by position."""

    X: Matrix
    names: pd.Index
    features: pd.Index
    # The columns of y, and those to adjust for. A table that was not given has no columns.
    targets: pd.DataFrame
    covariates: pd.DataFrame
    subjects: pd.Series | None
    # The number of rows of X that were pooled into each sample.
    n_rows: Array
    # Each sample's place when the rows are sorted by name. Permutations are drawn in that order.
    ranks: Array
    # The columns of the sample sheet, or of an AnnData's obs, that the study does not use.
    unused: pd.DataFrame
    notes: list[Note] = field(default_factory=list)

    @property
    def y(self) -> pd.Series | None:
        """The tested column, once `typed` has made one of the targets."""
        return None if self.targets.empty else self.targets.iloc[:, 0]

    @property
    def is_paired(self) -> bool:
        """Whether, after pooling, some subject has several samples."""
        return self.subjects is not None and bool(self.subjects.duplicated().any())


class _Axes(NamedTuple):
    """What X says of its rows and columns. None stands for no labels."""

    n_rows: int
    names: pd.Index | None
    features: pd.Index | None
    obs: pd.DataFrame | None


def gather(
    X: MatrixLike,
    y: Targets | None,
    covariates: Targets | None,
    subjects: Targets | None,
    unused: pd.DataFrame | None,
) -> tuple[Samples, Stored]:
    """Line the tables up with X, and leave out the samples that lack anything.

    The values may not fit in memory, so they come apart, and the samples' X has no columns yet.
    """
    given = {"y": y, "covariates": covariates, "subjects": subjects}
    if isinstance(X, Annotated):
        matrix = X.X
        axes = _Axes(X.shape[0], labels_of(X.obs), labels_of(X.var), X.obs)
        _check_same_order(X.obs, given)
    else:
        matrix = Stored.whole(X) if is_dask_array(X) else _numbers(X)
        axes = _Axes(matrix.shape[0], labels_of(X, 0), labels_of(X, 1), None)
        _check_same_order(X, given)
    n_rows, n_features = matrix.shape
    names = pd.RangeIndex(n_rows) if axes.names is None else axes.names
    features = pd.RangeIndex(n_features) if axes.features is None else axes.features

    notes: list[Note] = []
    tables, is_kept = {}, np.ones(n_rows, dtype=bool)
    for role, value in given.items():
        table = _as_table(value, role, axes.obs, n_rows)
        rows = _rows_for(axes, table, role, notes)
        tables[role] = table.iloc[np.maximum(rows, 0)].reset_index(drop=True)
        lacks = {f"no row in {spelled(role, 'the sample sheet')}": rows < 0}
        for name, column in tables[role].items():
            lacks[f"no value of {name!r}"] = column.isna().to_numpy()
        for reason, is_lacking in lacks.items():
            if (is_kept & is_lacking).any():
                notes.append(left_out(names[is_kept & is_lacking], reason))
                is_kept &= ~is_lacking
    tables["unused"] = _unused_table(axes, unused, tables.values())
    if tables["subjects"].shape[1] > 1:
        raise ValueError("subjects must be one column, with a label for each sample.")
    if not is_kept.any():
        raise ValueError(f"No sample is left to test. {' '.join(notes)}")

    if not is_kept.all():
        names = names[is_kept]
    kept = {role: table[is_kept].reset_index(drop=True) for role, table in tables.items()}
    if kept["subjects"].empty and names.has_duplicates:
        notes.append(_repeated_names(names))
    samples = Samples(
        np.empty((len(names), 0)),
        names,
        features,
        targets=kept["y"],
        covariates=kept["covariates"],
        subjects=None if kept["subjects"].empty else kept["subjects"].iloc[:, 0],
        n_rows=np.ones(len(names), dtype=np.int64),
        ranks=_ranks_by_name(names),
        unused=kept["unused"],
        notes=list(dict.fromkeys(notes)),
    )
    return samples, matrix.take(is_kept)


def _unused_table(
    axes: _Axes, sheet: pd.DataFrame | None, used: Iterable[pd.DataFrame]
) -> pd.DataFrame:
    """Return the columns of the sheet, or else of obs, that no used table has, by row of X."""
    sheet = axes.obs if sheet is None else sheet
    if sheet is None:
        return pd.DataFrame(index=pd.RangeIndex(axes.n_rows))
    sheet = sheet.drop(columns=[name for table in used for name in table], errors="ignore")
    # The rows are matched without the columns, on which those of one sample are free to disagree.
    rows = _rows_for(axes, sheet[[]], "y", notes=[])
    return sheet.reset_index(drop=True).iloc[np.maximum(rows, 0)].reset_index(drop=True)


def _ranks_by_name(names: pd.Index) -> Array:
    """Rank the names as a person would sort them, with s2 before s10."""
    if pd.api.types.is_numeric_dtype(names.dtype):
        order = np.argsort(names.to_numpy(), kind="stable")
    else:
        # There may be millions, so the numbers in all of them are padded in one text.
        parts = _DIGITS.split("\0".join(str(name).replace("\0", "") for name in names.tolist()))
        width = max(map(len, parts[1::2]), default=0)
        parts[1::2] = [digits.zfill(width) for digits in parts[1::2]]
        padded = "".join(parts).split("\0")
        order = np.array(sorted(range(len(padded)), key=padded.__getitem__))
    return np.argsort(order)


def left_out(names: Iterable[object], reason: str) -> Note:
    names = list(names)
    samples = "1 sample" if len(names) == 1 else f"{len(names):,} samples"
    return Note("left_out", f"Left out {samples} with {reason}: {some(names, 12)}.")


def _repeated_names(names: pd.Index) -> Note:
    return Note(
        "repeated_samples",
        f"Several samples have one name, such as {some(names[names.duplicated()][:1])}, and are "
        "taken as independent. If they are replicates of one subject, give "
        f"{spelled('subjects', '--subject')}.",
    )


def _numbers(X: MatrixLike) -> Stored:
    """Check X. Of a frame that does not hold numbers, name the columns at fault."""
    try:
        return Stored.in_memory(X)
    except ValueError as error:
        dtypes = X.dtypes.items() if isinstance(X, pd.DataFrame) else ()
        text = [name for name, dtype in dtypes if not pd.api.types.is_numeric_dtype(dtype)]
        if not text:
            raise
        raise ValueError(
            f"X must hold numbers only, with a sample in each row; these columns do not: "
            f"{some(text)}. Drop them, or make the names the index."
        ) from error


# From an argument of `fit` to a table


def _as_table(
    value: Targets | None, role: str, obs: pd.DataFrame | None, n_rows: int
) -> pd.DataFrame:
    """Return the argument as a frame whose columns have names of text."""
    if value is None:
        return pd.DataFrame(index=pd.RangeIndex(n_rows))
    if obs is not None and (columns := _names_of_columns(value, n_rows)) is not None:
        if absent := [name for name in columns if name not in obs]:
            raise ValueError(f"obs has no column {some(absent)}. It has {some(obs.columns, 30)}.")
        return obs[columns]
    if isinstance(value, str):
        raise ValueError(
            f"{role} names a column only if X is an AnnData. Pass the column itself, as in "
            f"sheet[{value!r}]."
        )

    if isinstance(value, Mapping) and not any(map(np.ndim, value.values())):
        table = pd.Series(value).to_frame()  # a value for each sample, by its name
    elif isinstance(value, pd.Series | pd.DataFrame | Mapping):
        table = pd.DataFrame(value)
    else:
        table = pd.DataFrame(columns_of(value, role, n_rows))
    names = []
    for position, name in enumerate(table.columns):
        number = f" {position}" if table.shape[1] > 1 else ""
        names.append(name if isinstance(name, str) else _STEMS[role] + number)
    return table.infer_objects().set_axis(names, axis=1)


def _names_of_columns(value: Targets, n_rows: int) -> list[str] | None:
    """Return the columns of `obs` that the value names, or None if it holds values itself."""
    items = [value] if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or len(items) >= n_rows:
        return None
    return list(items) if all(isinstance(item, str) for item in items) else None


# Matching the rows of a table to those of X


def _check_same_order(X: MatrixLike, given: Mapping[str, Targets | None]) -> None:
    """Refuse to pair rows by position if their indexes show that one table has been shuffled."""
    indexes = {}
    for role, value in {"X": X, **given}.items():
        index = next(iter(axis_labels(value)), None)
        if index is not None:
            indexes[role] = index
    has_names = {role: labels_of(value) is not None for role, value in {"X": X, **given}.items()}
    for first, second in combinations(indexes, 2):
        by_name = has_names["X"] and has_names[first] and has_names[second]
        if not by_name and is_reordered(indexes[first], indexes[second], as_ids=True):
            raise ValueError(
                f"{first} and {second} have the same row labels in different orders. To match them "
                f"by label, pass {second}.loc[{first}.index]; by position, pass "
                f"{second}.to_numpy()."
            )


def _rows_for(axes: _Axes, table: pd.DataFrame, role: str, notes: list[Note]) -> Array:
    """Return the table's row for each row of X, or -1: by name if both have names."""
    n_rows, names, keys = axes.n_rows, axes.names, labels_of(table, 0)
    if names is not None and keys is not None and not names.equals(keys):
        return _rows_by_name(names, axes.features, table, spelled(role, "the sample sheet"), notes)
    if len(table) != n_rows:
        raise ValueError(
            f"X has {n_rows:,} rows, which are the samples, and {role} has {len(table):,}. Give "
            "both the samples' names as their index. If the samples are in the columns, pass X.T."
        )
    return np.arange(n_rows)


def _rows_by_name(
    names: pd.Index, features: pd.Index | None, table: pd.DataFrame, source: str, notes: list[Note]
) -> Array:
    """Match the names of X to the table's keys. Both may repeat. `source` names the table."""
    name_codes, distinct_names = pd.factorize(as_text(plain_ids(names)))
    key_codes, distinct_keys = pd.factorize(as_text(plain_ids(table.index)))
    match = match_names(list(distinct_names), list(distinct_keys))
    if match.doubt or not match.size:
        reason = match.doubt or f"X has {some(names, 3)}, and {source} has {some(table.index, 3)}"
        is_turned = features is not None and table.index.isin(features).any()
        fix = "X has them in its columns: pass X.T." if is_turned else "Name them alike in both."
        raise ValueError(
            f"The samples of X and {source} cannot be matched by name: {reason}. {fix}"
        )

    notes += notes_on_spelling(list(distinct_names), list(distinct_keys), match.places)
    matched_keys = match.places[match.places >= 0]
    absent = np.delete(distinct_keys, matched_keys)
    if len(absent):
        notes.append(left_out(absent, f"no data in {spelled('X', 'the matrix')}"))

    is_used = np.isin(key_codes, matched_keys)
    for name, column in table[is_used].items():
        n_values = column.groupby(key_codes[is_used]).nunique(dropna=False)
        in_conflict = distinct_keys[n_values.index[n_values > 1]]
        if len(in_conflict):
            raise ValueError(
                f"In {source}, the rows of one sample disagree on {name!r}: {some(in_conflict)}. "
                "Give each sample one value."
            )

    # A missing name or key has the code -1, which comes first, and no match.
    first_row_of_key = np.unique(key_codes, return_index=True)[1][-len(distinct_keys) :]
    row_of_name = np.where(match.places >= 0, first_row_of_key[match.places], -1)
    return np.where(name_codes >= 0, row_of_name[name_codes], -1)
