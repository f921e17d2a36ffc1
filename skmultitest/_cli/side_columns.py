"""The other columns that a procedure takes: weights, a covariate, groups and ids."""

from argparse import Namespace
from typing import Any

import numpy as np

from skmultitest._cli.methods import options_of
from skmultitest.io._study import TableFamily, numbers_or_labels, quoted


def grouping_columns(options: Namespace) -> list[str]:
    """Return the columns of --by, if they name groups within a family and not families."""
    return options.by if "groups" in options_of(options.method) else []


def columns_to_carry(options: Namespace) -> dict[str, Any]:
    """Return the fields of a `Request` that say which other columns to read."""
    grouping = grouping_columns(options)
    texts = {"covariate": options.covariate, "id": options.id}
    texts |= {f"by {name}": name for name in grouping}
    return {
        "by": [] if grouping else options.by,
        "texts": {key: name for key, name in texts.items() if name is not None},
        "numbers": {} if options.weights is None else {"weights": options.weights},
        "pooled": bool(grouping),
    }


def side_inputs(family: TableFamily, options: Namespace) -> tuple[dict[str, Any], list[str]]:
    """Return the keywords of `fit`, and a line on what was taken for each."""
    inputs, lines = {}, []
    if options.weights is not None:
        inputs["weights"] = _checked_weights(family, options.weights)
        lines.append(f"Weights: {options.weights}")
    if options.covariate is not None:
        values = numbers_or_labels(family.carried["covariate"], options.covariate)
        inputs["covariate"] = values
        kind = "categories" if values.dtype == object else "numbers"
        lines.append(f"Covariate: {options.covariate}, as {kind}")
    if grouping := grouping_columns(options):
        parts = zip(*(family.carried[f"by {name}"] for name in grouping), strict=True)
        labels = np.array([" / ".join(part) for part in parts], dtype=object)
        inputs["groups"] = labels
        lines.append(f"Groups: {' / '.join(grouping)}")
        if n_empty := np.count_nonzero((labels == "") & ~np.isnan(family.pvalues)):
            family.notes.append(f"The {n_empty:,} test(s) with no group were taken for one group.")
    return inputs, lines


def _checked_weights(family: TableFamily, column: str) -> Any:
    """Name the fault by the table's own rows, which a controller does not know."""
    weights = np.where(np.isnan(family.pvalues), 0, family.carried["weights"])
    if (is_wrong := ~((weights >= 0) & np.isfinite(weights))).any():
        assert family.source is not None
        first = np.argmax(is_wrong)
        row = np.arange(family.source.n_rows)[family.cells[0][0]][first] + 1
        found = "missing" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise ValueError(
            f"The weight in column {quoted(column)} is {found} in row {row:,} of the data, and "
            f"{is_wrong.sum():,} row(s) have such a fault. Give each test a finite weight of at "
            "least 0."
        )
    return weights
