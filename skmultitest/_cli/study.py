"""The mode for a whole study: a data matrix, a sample sheet, and the column to test."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skmultitest._cli.report import ON_SETS, leading_sets
from skmultitest._cli.sets import Collection, table_of_sets
from skmultitest._shared.labels import as_text, plain_ids, some
from skmultitest._shared.runtime import require
from skmultitest._shared.terminal import json_text, printable, wrapped
from skmultitest._shared.warnings import collected
from skmultitest._study.matching import Match, match_names
from skmultitest._study.samples import left_out, notes_on_spelling
from skmultitest._study.study import Study
from skmultitest.io._command import (
    QUANTITIES,
    Grid,
    listed,
    numbers_or_labels,
    open_grids,
    read_sample_sheet,
    read_sets,
    write_frame,
)

_MISSING = ("", "na", "n/a", "nan", "#n/a", "null", "<na>")
_FEWEST_MATCHED, _FEWEST_KEYS = 2, 4


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    members = None if options.sets is None else _collection(options.sets)
    X, sheet, title, said = _demo(options) if options.demo else _read(options)
    y, subjects = sheet[options.test], sheet[options.subject] if options.subject else None
    study = Study(options.alpha, options.gamma, contrasts=_contrasts(options, y), data=options.data)
    with collected():  # the report has them
        study._fit(X, y, sheet[options.adjust] if options.adjust else None, subjects, said)
    sets = {} if members is None else _bounds(study, members)
    written = list(_write(study, sets, options))
    if options.json:
        return json_text(_as_json(study, sets))
    parts = [printable(title), study.summary()]
    for name, table in sets.items():
        parts.append(f"== {printable(name)} ==\n" * (len(sets) > 1) + leading_sets(table))
    parts += [wrapped(ON_SETS)] * bool(sets)
    if not written:
        written = ["For the table of features use --output FILE, and for figures --report FILE."]
    return "\n\n".join([*parts, "\n".join(map(wrapped, written))])


def _contrasts(options: Namespace, y: pd.DataFrame) -> Any:
    """A class may have a comma in its name, so the classes decide where a pair is split."""
    classes = {":".join(map(_label, row)) for row in y.drop_duplicates().to_numpy(object)}

    def parsed(text: str) -> Any:
        if text in classes or "," not in text:
            return text
        pairs = [(text[:i].strip(), text[i + 1 :].strip()) for i, c in enumerate(text) if c == ","]
        return next((pair for pair in pairs if classes.issuperset(pair)), pairs[0])

    return list(map(parsed, options.contrast)) or None


def _label(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _collection(path: str) -> tuple[Collection, list[Any]]:
    with collected() as notes:
        return Collection(read_sets(path), "the features' names"), notes


def _bounds(study: Study, members: tuple[Collection, list[Any]]) -> dict[str, pd.DataFrame]:
    collection, notes = members
    ids = as_text(plain_ids(study._facts["features"]))
    study._facts["notes"] += [("sets", note) for note in [*notes, *collection.check_against([ids])]]
    return {name: collection.bounds(own["post_hoc"], ids) for name, own in study._found.items()}


def _write(study: Study, sets: dict[str, pd.DataFrame], options: Namespace) -> Iterator[str]:
    if options.output is not None:
        yield from write_frame(study.to_frame(), options.output)
        yield f"Wrote {options.output}, with a row for each feature that the filter kept."
    if options.sets_output is not None:
        table = table_of_sets(sets, len(sets) > 1).rename(columns={"family": "contrast"})
        yield from write_frame(table, options.sets_output)
        yield f"Wrote {options.sets_output}, with a row for each set."
    if options.report is not None:
        study._write_page(options.report, sets)
        yield f"Wrote {options.report}."


def _as_json(study: Study, sets: dict[str, pd.DataFrame]) -> dict[str, Any]:
    facts, contrasts = study._facts, study.results_.to_dict("index")
    audits = {name: own["audit"] for name, own in study._found.items() if "audit" in own}
    return {
        "alpha": facts["alpha"],
        "gamma": facts["gamma"],
        "data": facts["kind"],
        "n_samples": facts["n_samples"],
        "contrasts": contrasts,
        "audit": audits,
        **(
            {"sets": {name: table.to_dict("index") for name, table in sets.items()}} if sets else {}
        ),
        "methods": study.methods(),
        "notes": [*study._report().alarms(), *(text for _, text in facts["notes"])],
    }


class _Input(NamedTuple):
    X: Any
    # The columns in use, with the samples' names as the index.
    sheet: pd.DataFrame
    title: str
    notes: list[str]


def _demo(options: Namespace) -> _Input:
    rng, n, m, n_effects = np.random.default_rng(0), 16, 3000, 600
    condition, batch = np.arange(n) % 2, np.arange(n) // 8
    logs = rng.normal(4, 1.5, m) + rng.normal(0, 0.3, (n, 1)) + rng.normal(0, 0.3, (2, m))[batch]
    logs += rng.normal(size=(n, 1)) * rng.normal(0, 0.15, m)
    logs[:, :n_effects] += np.outer(condition, rng.choice([-0.4, 0.4], n_effects))
    counts = rng.poisson(rng.gamma(15, np.exp(logs) / 15))[:, rng.permutation(m)]
    names = [f"sample{i + 1}" for i in range(n)]
    columns = {"condition": np.array(["control", "treated"])[condition], "batch": batch + 1}
    options.test, options.adjust = ["condition"], ["batch"]
    title = f"Demo: simulated counts in two batches, in which {n_effects} genes differ"
    genes = [f"gene{i + 1}" for i in range(m)]
    return _Input(pd.DataFrame(counts, names, genes), pd.DataFrame(columns, names), title, [])


# The files


def _read(options: Namespace) -> _Input:
    [path] = options.files
    used = list(dict.fromkeys([*options.test, *options.adjust, *filter(None, [options.subject])]))
    if twice := {*options.test} & {*options.adjust, options.subject}:
        raise ValueError(f"Column {listed(twice)} is tested, so it cannot be adjusted for too.")
    options.adjust = [name for name in options.adjust if name != options.subject]
    data = _read_h5ad(path) if path.lower().endswith(".h5ad") else None
    if options.samples is None:
        if data is None:
            raise ValueError("--test needs --samples, the sheet that says what each sample is.")
        _check_columns(used, data.obs.columns, "The file's table of samples, obs,")
        return _Input(data, data.obs[used], f"File: {path}", [])
    try:
        cells, notes = read_sample_sheet(options.samples, options.test[0])
    except ValueError as error:
        raise ValueError(f"Cannot take {options.samples} for the sample sheet. {error}") from error
    _check_columns([*used, *filter(None, [options.sample_id])], cells.columns, "The sample sheet")
    keys = [options.sample_id] if options.sample_id else list(cells.columns)
    if data is not None:
        X, found = data, _best([_Names(None, None, list(data.obs_names))], cells, keys, used)
    else:
        with open_grids(path, options.sheet, next(iter(options.member), None)) as grids:
            found = _best([names for grid in grids for names in _namings(grid)], cells, keys, used)
            X, of_matrix = _matrix(found, cells)
            notes += of_matrix
    # The rows take the matrix's own names, so that nothing is left to match.
    pairs = zip(found.names.distinct, found.match.places, strict=True)
    own = {found.keys[place]: name for name, place in pairs if place >= 0}
    if absent := [key for key in found.keys if key not in own]:
        notes.append(left_out(absent, "no data in the matrix"))
    notes += notes_on_spelling(found.names.distinct, found.keys, found.match.places)
    rows = cells[cells[found.key].isin(own)]
    sheet = pd.DataFrame({name: _typed(rows[name], name == options.subject) for name in used})
    title = f"File: {path}, with the samples of column {found.key!r} in {options.samples}"
    return _Input(X, sheet.set_axis(rows[found.key].map(own).tolist()), title, notes)


def _read_h5ad(path: str) -> Any:
    anndata = require("anndata", "anndata", "Reading h5ad")
    Path(path).expanduser().stat()
    try:
        return anndata.read_h5ad(Path(path).expanduser())
    except (OSError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged, or is no h5ad file: {error}") from error


def _check_columns(used: list[str], columns: Any, table: str) -> None:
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


class _Names(NamedTuple):
    """What may name the samples: a grid's header, or its column at a position."""

    grid: Grid | None
    position: int | None
    texts: list[str]

    @property
    def distinct(self) -> list[str]:
        return list(filter(None, dict.fromkeys(self.texts)))


class _Found(NamedTuple):
    names: _Names
    # The sheet's column, and its distinct cells.
    key: str
    keys: list[str]
    match: Match


def _namings(grid: Grid) -> Iterator[_Names]:
    numeric = set(grid.number_columns.tolist())
    yield _Names(grid, None, [name * (i in numeric) for i, name in enumerate(grid.column_names)])
    yield from (_Names(grid, position, texts) for position, texts in grid.row_names.items())


def _best(namings: list[_Names], cells: pd.DataFrame, keys: list[str], used: list[str]) -> _Found:
    """Take the sheet's column and the side of the matrix whose names agree most."""
    tried, most = [], cells[keys].nunique().max()
    for key in keys:
        distinct = list(filter(None, dict.fromkeys(cells[key])))
        # A column of a few classes or batches, such as 1 and 2, is part of too many names.
        is_key = len(distinct) >= min(_FEWEST_KEYS, most)
        for names in namings:
            # Each of many features could be cut in many ways, and none is a sample.
            is_long = len(names.texts) > 200 * len(distinct) + 2000
            match = match_names(
                names.distinct, distinct, QUANTITIES, loosely=is_key and not is_long
            )
            tried.append(_Found(names, key, distinct, match))
    best = max(
        tried, key=lambda found: (found.match.weight, len(found.keys), not found.match.doubt)
    )
    if best.match.size < _FEWEST_MATCHED or best.match.doubt:
        raise ValueError(_no_match(tried, best))
    for other in tried:
        is_rival = other.match.weight == best.match.weight and not other.match.doubt
        if is_rival and other.names is not best.names and not _same_rows(other.names, best.names):
            raise ValueError(
                f"The names of the sample sheet match the matrix in two places: {_place(best)}, "
                f"and {_place(other)}. Name the sheet with --sheet, or the column with "
                "--sample-id, or give the samples names that no feature has."
            )
        if is_rival and _meaning(other, cells, used) != _meaning(best, cells, used):
            raise ValueError(
                f"Columns {listed([best.key, other.key])} of the sample sheet both match the "
                "matrix's names, but differently. Say which names the samples, with --sample-id."
            )
    return best


def _same_rows(one: _Names, other: _Names) -> bool:
    return one.grid is other.grid and None not in (one.position, other.position)


def _place(found: _Found) -> str:
    grid, position, _ = found.names
    assert grid is not None
    side = "the header" if position is None else f"column {grid.labels[position]!r}"
    return f"{found.key!r} in {side}" + f" of sheet {grid.sheet!r}" * (grid.sheet is not None)


def _meaning(found: _Found, cells: pd.DataFrame, used: list[str]) -> list[Any]:
    """Return what a match says of each of the matrix's samples."""
    rows = dict(zip(cells[found.key], cells[used].to_numpy().tolist(), strict=True))
    places = dict(zip(found.names.distinct, found.match.places, strict=True))
    return [
        rows[found.keys[i]] if (i := places.get(n, -1)) >= 0 else None for n in found.names.texts
    ]


def _no_match(tried: list[_Found], best: _Found) -> str:
    if doubt := best.match.doubt or next(filter(None, (found.match.doubt for found in tried)), ""):
        return f"The samples cannot be matched by name: {doubt}. Name them alike in both files."
    sheet = max(tried, key=lambda found: len(found.keys))
    sides = {
        "header" if names.position is None else "rows": some(names.distinct, 3)
        for names in reversed([found.names for found in tried])
        if names.distinct
    }
    matrix = " and ".join(f"{names} in its {side}" for side, names in reversed(sides.items()))
    return (
        "No column of the sample sheet has the names of the matrix's samples, and they are never "
        f"matched by position. The sheet has {some(sheet.keys, 3)} in column {sheet.key!r}. The "
        f"matrix has {matrix or 'no names'}. Name them alike in both files."
    )


def _matrix(found: _Found, cells: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    grid, position, texts = found.names
    assert grid is not None
    places = dict(zip(found.names.distinct, found.match.places, strict=True))
    taken = [i for i, name in enumerate(texts) if places.get(name, -1) >= 0]
    if len({texts[i] for i in taken}) < len(taken):
        repeated = pd.Index([texts[i] for i in taken])
        raise ValueError(
            f"The matrix has several samples named {some(repeated[repeated.duplicated()].unique())}"
            ". Give each its own name. Replicates of one subject are pooled with --subject."
        )
    if position is None:
        return grid.samples_in_columns(taken)
    return grid.samples_in_rows(taken, position, without=cells.columns)
