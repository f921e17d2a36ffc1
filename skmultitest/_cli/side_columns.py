"""The table's other columns that a method takes: weights, a covariate, groups, and ids."""

from argparse import Namespace
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from skmultitest._cli.procedure import options_of
from skmultitest._shared.types import Array
from skmultitest.io._command import TableFamily, numbers_or_labels, quoted


class ColumnsToCarry(TypedDict):
    """The fields of a `Request` that say which other columns to read."""

    by: Sequence[str]
    texts: dict[str, str]
    numbers: dict[str, str]
    pooled: bool


def grouping_columns(options: Namespace) -> list[str]:
    """Return the columns of --by, if they name groups within a family and not families."""
    return options.by if "groups" in options_of(options.method) else []


def columns_to_carry(options: Namespace) -> ColumnsToCarry:
    """Return which columns the options name, under the keys that `side_inputs` looks for."""
    grouping = grouping_columns(options)
    texts = {"covariate": options.covariate, "id": options.id}
    texts |= {f"by {name}": name for name in grouping}
    return {
        "by": [] if grouping else options.by,
        "texts": {key: name for key, name in texts.items() if name is not None},
        "numbers": {} if options.weights is None else {"weights": options.weights},
        "pooled": bool(grouping),
    }


def side_inputs(family: TableFamily, options: Namespace) -> tuple[dict[str, Array], list[str]]:
    """Return the keywords of `fit`, and a line on what was taken for each."""
    inputs = {}
    lines = []
    if options.weights is not None:
        inputs["weights"] = _checked_weights(family, options.weights)
        lines.append(f"Weights: {options.weights}")
    if options.covariate is not None:
        table = family.source.table if family.source else None
        values = numbers_or_labels(family.carried["covariate"], options.covariate, table)
        inputs["covariate"] = values
        kind = "categories" if values.dtype == object else "numbers"
        lines.append(f"Covariate: {options.covariate}, as {kind}")
    if grouping := grouping_columns(options):
        rows = list(zip(*(family.carried[f"by {name}"] for name in grouping), strict=True))
        inputs["groups"] = _group_labels(rows)
        lines.append(f"Groups: {' / '.join(grouping)}")
        has_no_group = np.array([not any(row) for row in rows])
        if n_empty := np.count_nonzero(has_no_group & ~np.isnan(family.pvalues)):
            family.notes.append(f"The {n_empty:,} test(s) with no group were taken for one group.")
    return inputs, lines


def _group_labels(rows: list[tuple[str, ...]]) -> Array:
    """Join each row's labels. If two groups would then share a name, quote all the labels."""
    names = {parts: " / ".join(parts) for parts in set(rows)}
    if len(set(names.values())) < len(names):
        names = {parts: " / ".join(map(repr, parts)) for parts in names}
    return np.array([names[parts] for parts in rows], dtype=object)


def _checked_weights(family: TableFamily, column: str) -> Array:
    """Return the weights, with 0 for a missing test.

    A wrong one is refused here, by its row in the table, which a controller would not know.
    """
    weights = np.where(np.isnan(family.pvalues), 0, family.carried["weights"])
    is_wrong = (weights < 0) | ~np.isfinite(weights)
    if is_wrong.any():
        assert family.source is not None
        first = np.argmax(is_wrong)
        row = np.arange(family.source.n_rows)[family.rows][first] + 1
        found = "missing" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise ValueError(
            f"The weight in column {quoted(column)} is {found} in row {row:,} of the data, and "
            f"{is_wrong.sum():,} row(s) have such a fault. Give each test a finite weight of at "
            "least 0."
        )
    return weights
