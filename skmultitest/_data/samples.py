"""What is known of each sample: y, the covariates and the groups, read and checked."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._data.kinds import (
    are_classes,
    as_column,
    holds_numbers,
    look_like_subjects,
    look_measured,
)
from skmultitest._shared.labels import is_polars_frame, is_reordered, labels_of
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn

# Beyond this many cells, the columns of a factor take gigabytes.
_MOST_INDICATORS = 2**27


def warn_of_other_orders(X: Any, **others: Any) -> None:
    """Position decides, as in scikit-learn. Labels that say otherwise deserve a warning."""
    labelled = [
        (name, labels)
        for name, value in {"X": X, **others}.items()
        for part in (value.values() if isinstance(value, dict) else [value])
        if (labels := labels_of(part)) is not None
    ]
    for name, labels in labelled[1:]:
        first, its_labels = labelled[0]
        if is_reordered(its_labels, labels, as_ids=True):
            text = (
                f"{first} and {name} have the same labels in another order, and are matched by "
                f"position. To match them by label, pass {name}.loc[{first}.index]; to keep the "
                f"positions, pass {name}.to_numpy()."
            )
            warn(Note("reordered", text))


def columns_of(table: Any, name: str, n_samples: int) -> dict[Any, pd.Series]:
    """Split a vector, a matrix, a frame or a dict into columns that keep their types."""
    if hasattr(table, "toarray"):
        table = table.toarray()
    if is_polars_frame(table):
        items = [(column.name, column) for column in table.get_columns()]
    elif isinstance(table, pd.DataFrame | dict):
        items = list(table.items())
    else:
        # As objects, the numbers in a list of mixed rows do not turn into text.
        values = table if hasattr(table, "shape") else np.asarray(table, dtype=object)
        if len(values.shape) == 2:
            items = list(enumerate(np.asanyarray(values).T))
        else:
            items = [(getattr(values, "name", None), values)]
    columns = {}
    for place, (label, column) in enumerate(items):
        if getattr(column, "shape", None) != (n_samples,) and (
            not isinstance(column, list | tuple | range) or len(column) != n_samples
        ):
            per_sample = {"covariates": "row", "groups": "label"}.get(name, "value")
            raise ValueError(
                f"{name} must have one {per_sample} for each of the {n_samples} samples, which are "
                f"the rows of X; got shape {np.shape(column if isinstance(table, dict) else table)}"
                ". If the samples are in the columns, pass X.T."
            )
        is_name = isinstance(label, str) and label and label not in columns
        columns[label if is_name else place] = as_column(column)
    return columns


def _has_gaps(column: pd.Series) -> bool:
    is_infinite = holds_numbers(column) and np.isinf(column.dropna().to_numpy(np.float64)).any()
    return bool(is_infinite or column.isna().any())


# y


def read_targets(y: Any, n_samples: int) -> list[pd.Series]:
    """Return the columns of y."""
    if y is None:
        raise ValueError(
            "This test requires y to be passed, but the target y is None. To test each feature's "
            "mean against 0, use scores.t_contrast."
        )
    columns = list(columns_of(y, "y", n_samples).values())
    if any(map(_has_gaps, columns)):
        raise ValueError("y has missing or infinite values (NaN or inf). Leave those samples out.")
    return columns


def read_target(y: Any, n_samples: int, combines: bool = False) -> pd.Series:
    """Return y as one column that varies. Several may be combined into classes such as "a:b"."""
    columns = read_targets(y, n_samples)
    if len(columns) != 1 and not (combines and columns):
        raise ValueError(
            f"y must have one value for each of the {n_samples} samples; got {len(columns)} "
            "columns. scores.t_contrast takes their combinations as classes."
        )
    column = columns[0] if len(columns) == 1 else combined(columns)
    check_varies([column])
    return column


def check_varies(columns: list[pd.Series]) -> None:
    if all(column.nunique() < 2 for column in columns):
        raise ValueError("y has only one class or value: there is nothing to test against.")


def combined(columns: list[pd.Series]) -> pd.Series:
    cells = pd.MultiIndex.from_arrays([as_classes(column) for column in columns])
    names = {cell: ":".join(map(str, cell)) for cell in cells.unique().sort_values()}
    if len(set(names.values())) < len(names):
        raise ValueError("Joined by ':', two combinations of classes have one name. Rename one.")
    return pd.Series(pd.Categorical([names[cell] for cell in cells], list(names.values())))


def as_classes(column: pd.Series) -> pd.Series:
    """Return the classes that occur, in the order of the categories, and else sorted."""
    if column.dtype.kind == "f" and are_classes(column, "classes") and column.abs().max() < 2**53:
        column = column.astype(np.int64)
    return column.astype("category").cat.remove_unused_categories()


def as_numbers(y: pd.Series) -> Array:
    try:
        return np.asarray(y).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must be numbers for a regression: {error}.") from error


def warn_of_many_classes(y: pd.Series, name: str, fix: str) -> None:
    if look_measured(y) or y.nunique() > max(len(y) / 2, 2):
        text = (
            f"y has {y.nunique():,} distinct values, and {name} takes each as a class. If they are "
            f"amounts, such as ages, that loses most of the power: {fix}. If they are classes, "
            "give y as a categorical."
        )
        if not isinstance(y.dtype, pd.CategoricalDtype):
            warn(Note("many_classes", text))


def indicators(codes: Array, name: str, fix: str) -> Array:
    """Return a column for each class but the first."""
    if len(codes) * int(codes.max()) > _MOST_INDICATORS:
        raise ValueError(
            f"There are {codes.max() + 1:,} distinct values in {name}: too many to take each as a "
            f"class. If they are numbers, {fix}."
        )
    return (codes[:, np.newaxis] == np.arange(1, codes.max() + 1)).astype(np.float64)


# The covariates and the groups


def read_covariates(covariates: Any, n_samples: int) -> dict[str, Array]:
    """Return each covariate's columns by name: its numbers, or indicators of its levels."""
    return {} if covariates is None else dict(_terms(covariates, n_samples))


def _terms(covariates: Any, n_samples: int) -> Iterator[tuple[str, Array]]:
    for label, column in columns_of(covariates, "covariates", n_samples).items():
        name = f"covariate {label!r}"
        if _has_gaps(column):
            raise ValueError(
                f"There are missing or infinite values in {name}. Fill them in, or leave those "
                "samples out."
            )
        if column.dtype.kind in "mM":
            raise ValueError(
                f"There are dates or durations in {name}. Give them as text if they mark batches, "
                "or as numbers for a trend."
            )
        _warn_of_doubtful_kind(name, column)
        if are_classes(column, "numbers"):
            yield name, indicators(pd.factorize(column)[0], name, "give it a numeric type")
        else:
            yield name, column.to_numpy(np.float64)[:, np.newaxis]


def _warn_of_doubtful_kind(name: str, column: pd.Series) -> None:
    sizes = column.value_counts()
    as_trend = (
        f"The {len(sizes):,} whole numbers that recur in {name} are taken as a linear trend. If "
        "they label batches or subjects, give them as text or categories"
    )
    if not holds_numbers(column):
        is_doubtful = look_measured(column)
        text = (
            f"The {len(sizes):,} numbers in {name} are written as text, so each is taken as a "
            "level of a factor. numpy.column_stack does that beside a column of text. If they are "
            "amounts, pass a DataFrame in which they are numbers; if labels, make them categories."
        )
    elif column.dtype.kind in "iu":
        is_doubtful, text = (
            sizes.min() > 1 or look_like_subjects(column),
            f"{as_trend}; if not, as floats.",
        )
    else:
        is_doubtful, text = look_like_subjects(column), f"{as_trend}."
    if is_doubtful and len(sizes) > 2:
        warn(Note("kind_of_covariate", text))


def read_groups(groups: Any, n_samples: int) -> Array | None:
    """Number the groups from 0."""
    if groups is None:
        return None
    columns = list(columns_of(groups, "groups", n_samples).values())
    if len(columns) != 1:
        raise ValueError(f"groups must have one label for each of the {n_samples} samples.")
    if (numbers := pd.factorize(columns[0])[0]).min() < 0:
        raise ValueError("groups has missing labels. Give each sample a group.")
    return numbers
