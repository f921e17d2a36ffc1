"""The samples of a study: which row of X goes with which class, and which rows are pooled."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._data.matrix import check_matrix
from skmultitest._data.samples import columns_of
from skmultitest._shared.labels import as_text, axis_labels, labels_of, plain_ids, some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, spelled
from skmultitest._study.matching import match_names

_POOLED_BLOCKS = 16


@dataclass
class Samples:
    """A matrix, and three tables with its rows. A table that was not given has no columns."""

    X: Any
    names: pd.Index
    features: pd.Index
    y: pd.DataFrame
    covariates: pd.DataFrame
    subjects: pd.DataFrame
    notes: list[Note] = field(default_factory=list)


def gather(X: Any, y: Any, covariates: Any, subjects: Any) -> Samples:
    """Line the tables up with X, and leave out the samples that lack anything."""
    matrix, notes = _numbers(X), list[Note]()
    n, m = matrix.shape
    names, features = (
        pd.RangeIndex(size) if (labels := labels_of(X, axis)) is None else labels
        for axis, size in enumerate((n, m))
    )
    tables, is_kept = [], np.ones(n, dtype=bool)
    for role, value in {"y": y, "covariates": covariates, "subjects": subjects}.items():
        table = _as_table(value, role, getattr(X, "obs", None), n)
        rows = _rows_for(X, n, table, role, notes)
        reasons = {f"no row in {spelled(role, 'the sample sheet')}": rows < 0}
        table = table.iloc[np.maximum(rows, 0)].reset_index(drop=True)
        reasons |= {f"no value of {name!r}": column.isna() for name, column in table.items()}
        for reason, lacks in reasons.items():
            if (left := is_kept & np.asarray(lacks)).any():
                notes.append(left_out(names[left], reason))
                is_kept &= ~left
        tables.append(table)
    if tables[2].shape[1] > 1:
        raise ValueError("subjects must be one column, with a label for each sample.")
    if not is_kept.any():
        raise ValueError(f"No sample is left to test. {' '.join(notes)}")
    if not is_kept.all():
        matrix, names = matrix[np.flatnonzero(is_kept)], names[is_kept]
    y, covariates, subjects = (table[is_kept].reset_index(drop=True) for table in tables)
    if names.has_duplicates and subjects.empty:
        notes.append(
            Note(
                "repeated_samples",
                f"Several samples have one name, such as {some(names[names.duplicated()], 1)}, and "
                "are taken as independent. If they are replicates of one subject, give "
                f"{spelled('subjects', '--subject')}.",
            )
        )
    return Samples(matrix, names, features, y, covariates, subjects, list(dict.fromkeys(notes)))


def left_out(names: Any, reason: str) -> Note:
    samples = "1 sample" if len(names) == 1 else f"{len(names):,} samples"
    return Note("left_out", f"Left out {samples} with {reason}: {some(names, 12)}.")


def _numbers(X: Any) -> Any:
    if isinstance(X, pd.DataFrame):
        kinds = {dtype: pd.api.types.is_numeric_dtype(dtype) for dtype in set(X.dtypes)}
        if text := [name for name, dtype in X.dtypes.items() if not kinds[dtype]]:
            try:
                return check_matrix(X)
            except ValueError as error:
                raise ValueError(
                    f"X must hold numbers only, with a sample in each row; these columns do not: "
                    f"{some(text)}. Drop them, or make the names the index."
                ) from error
    return check_matrix(X)


def _as_table(value: Any, role: str, obs: pd.DataFrame | None, n: int) -> pd.DataFrame:
    """Return a frame whose columns have names of text."""
    if value is None:
        return pd.DataFrame(index=pd.RangeIndex(n))
    columns = [value] if isinstance(value, str) else value
    is_short_list = isinstance(columns, list | tuple) and len(columns) < n
    if obs is not None and is_short_list and all(isinstance(name, str) for name in columns):
        if absent := [name for name in columns if name not in obs]:
            raise ValueError(f"obs has no column {some(absent)}. It has {some(obs.columns, 30)}.")
        return obs[list(columns)]
    if isinstance(value, str):
        raise ValueError(
            f"{role} names a column only if X is an AnnData. Pass the column itself, as in "
            f"sheet[{value!r}]."
        )
    if isinstance(value, Mapping) and not any(map(np.ndim, value.values())):
        value = pd.Series(value)
    elif not isinstance(value, pd.Series | pd.DataFrame | Mapping):
        value = columns_of(value, role, len(value))
    table = pd.DataFrame(value).infer_objects()
    stem = {"covariates": "covariate", "subjects": "subject"}.get(role, role)
    numbers = [f" {i}" for i in range(table.shape[1])] if table.shape[1] > 1 else [""]
    names = [c if isinstance(c, str) else stem + i for c, i in zip(table, numbers, strict=False)]
    return table.set_axis(names, axis=1)


def _rows_for(X: Any, n: int, table: pd.DataFrame, role: str, notes: list[Note]) -> Array:
    """Return the table's row for each of X, or -1: by name if both have names."""
    names, keys = labels_of(X, 0), labels_of(table, 0)
    if names is None or keys is None:
        _check_positions(X, n, table, role)
        return np.arange(n)
    if names.equals(keys):
        return np.arange(n)
    own, distinct = pd.factorize(as_text(plain_ids(names)))
    theirs, distinct_keys = pd.factorize(as_text(plain_ids(keys)))
    match = match_names(list(distinct), list(distinct_keys))
    source = spelled(role, "the sample sheet")
    if match.doubt or not match.size:
        is_turned = (labels_of(X, 1) is not None) and keys.isin(labels_of(X, 1)).any()
        raise ValueError(
            f"The samples of X and {source} cannot be matched by name: "
            f"{match.doubt or f'X has {some(names, 3)}, and {source} has {some(keys, 3)}'}. "
            + ("X has them in its columns: pass X.T." if is_turned else "Name them alike in both.")
        )
    notes += notes_on_spelling(list(distinct), list(distinct_keys), match.places)
    if len(absent := np.delete(distinct_keys, match.places[match.places >= 0])):
        notes.append(left_out(absent, f"no data in {spelled('X', 'the matrix')}"))
    is_used = np.isin(theirs, match.places[match.places >= 0])
    for name, column in table[is_used].items():
        n_values = column.groupby(theirs[is_used]).nunique(dropna=False)
        if len(torn := distinct_keys[n_values.index[n_values > 1]]):
            raise ValueError(
                f"In {source}, the rows of one sample disagree on {name!r}: {some(torn)}. Give "
                "each sample one value."
            )
    firsts = np.append(np.unique(theirs, return_index=True)[1][-len(distinct_keys) :], -1)
    return firsts[np.append(match.places, -1)[own]]


def _check_positions(X: Any, n: int, table: pd.DataFrame, role: str) -> None:
    if len(table) != n:
        raise ValueError(
            f"X has {n:,} rows, which are the samples, and {role} has {len(table):,}. Give both "
            "the samples' names as their index. If the samples are in the columns, pass X.T."
        )
    index = next(iter(axis_labels(X)), None)
    if index is not None and not index.equals(table.index) and set(index) == set(table.index):
        if labels_of(table) is None:
            return
        raise ValueError(
            f"X and {role} have the same row numbers in different orders. To match them by number, "
            f"pass {role}.loc[X.index]; by position, pass {role}.to_numpy()."
        )


def notes_on_spelling(names: list[str], keys: list[str], places: Array) -> list[Note]:
    pairs = [(n, keys[i]) for n, i in zip(names, places, strict=True) if i >= 0 and n != keys[i]]
    if not pairs:
        return []
    examples = " and ".join(f"{name!r} to {key!r}" for name, key in pairs[:2])
    text = f"Matched {len(pairs):,} of the names by their likeness, one to one, as {examples}."
    return [Note("matched", text)]


def pooled(samples: Samples, by_sum: bool) -> Samples:
    """Make one sample of the rows of a subject that have the same y: their sum, or their mean."""
    if samples.subjects.empty:
        return samples
    keys = pd.concat([samples.subjects, samples.y], axis=1, ignore_index=True)
    pools = keys.groupby(list(keys), sort=False, observed=True).ngroup().to_numpy()
    firsts = np.unique(pools, return_index=True)[1]
    if len(firsts) == len(pools):
        return samples
    y, covariates, subjects = (
        table.iloc[firsts].reset_index(drop=True)
        for table in (samples.y, samples.covariates, samples.subjects)
    )
    names = pd.Index([", ".join(map(str, row)) for row in keys.iloc[firsts].to_numpy()])
    for name, column in samples.covariates.items():
        if not isinstance(column.dtype, pd.CategoricalDtype):
            covariates[name] = column.groupby(pools).mean()
        elif (varies := column.groupby(pools).nunique() > 1).any():
            raise ValueError(
                f"The rows of one subject and class are pooled, but {name!r} varies among those of "
                f"{some(names[varies], 3)}. Leave {name!r} out of "
                f"{spelled('covariates', '--adjust')}."
            )
    X = _pooled_rows(samples.X, pools, by_sum)
    return replace(samples, X=X, names=names, y=y, covariates=covariates, subjects=subjects)


def _pooled_rows(X: Any, pools: Array, by_sum: bool) -> Any:
    n = len(pools)
    members = sparse.csc_array((np.ones(n), (pools, np.arange(n))))
    sums: Any = 0
    sizes: Any = 0
    for rows in np.array_split(np.arange(n), min(_POOLED_BLOCKS, n)):
        block, own = X[rows[0] : rows[-1] + 1], members[:, rows].tocsr()
        if by_sum or sparse.issparse(X):
            sums = own @ block + sums
        else:
            sums, sizes = (
                sums + own @ np.where(np.isnan(block), 0, block),
                sizes + own @ ~np.isnan(block),
            )
    if by_sum:
        return sums
    if sparse.issparse(X):
        return sparse.diags_array(1 / np.bincount(pools)) @ sums
    return sums / np.where(sizes > 0, sizes, np.nan)
