"""What is known of each sample: y, the covariates and the groups, read and checked."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column, as_column, holds_numbers
from skmultitest._shared.labels import is_polars_frame, is_reordered, labels_of
from skmultitest._shared.types import Array, Targets
from skmultitest._shared.warnings import Note, warn

# Beyond this many cells, the columns of a factor take gigabytes.
_MOST_INDICATORS = 2**27
# What an error calls one sample's entry, if that is not "value".
_ENTRY_OF = {"covariates": "row", "groups": "label"}


def warn_of_other_orders(X: object, **others: object) -> None:
    """Warn if the inputs have the same row labels in different orders.

    They are matched by position all the same, as in scikit-learn. A dict is checked by its values.
    """
    labelled = []
    for name, value in {"X": X, **others}.items():
        parts = value.values() if isinstance(value, dict) else [value]
        labelled += [(name, labels) for labels in map(labels_of, parts) if labels is not None]
    for name, labels in labelled[1:]:
        first, its_labels = labelled[0]
        if is_reordered(its_labels, labels, as_ids=True):
            text = (
                f"{first} and {name} have the same labels in another order, and are matched by "
                f"position. To match them by label, pass {name}.loc[{first}.index]; to keep the "
                f"positions, pass {name}.to_numpy()."
            )
            warn(Note("reordered", text))


def columns_of(table: Any, name: str, n_samples: int) -> dict[str | int, pd.Series]:
    """Split a vector, a matrix, a frame or a dict into columns that keep their types.

    Each column's key is its name, or its position if it has no name of its own. `name` is what an
    error calls the table.
    """
    if hasattr(table, "toarray"):
        table = table.toarray()
    items: list[tuple[Hashable, Any]]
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

    columns: dict[str | int, pd.Series] = {}
    for place, (label, column) in enumerate(items):
        if not _is_vector(column, n_samples):
            shape = np.shape(column if isinstance(table, dict) else table)
            raise ValueError(
                f"{name} must have one {_ENTRY_OF.get(name, 'value')} for each of the {n_samples} "
                f"samples, which are the rows of X; got shape {shape}. If the samples are in the "
                "columns, pass X.T."
            )
        if isinstance(label, str) and label and label not in columns:
            columns[label] = as_column(column)
        else:
            columns[place] = as_column(column)
    return columns


def _is_vector(values: object, length: int) -> bool:
    if isinstance(values, list | tuple | range):
        return len(values) == length
    return getattr(values, "shape", None) == (length,)


def _has_gaps(column: pd.Series) -> bool:
    """Whether a value is missing or infinite."""
    if column.isna().any():
        return True
    return holds_numbers(column) and bool(np.isinf(column.to_numpy(np.float64)).any())


# y


def read_targets(y: Targets | None, n_samples: int) -> list[pd.Series]:
    """Return the columns of y, which must be complete."""
    if y is None:
        raise ValueError(
            "This test requires y to be passed, but the target y is None. To test each feature's "
            "mean against 0, use scores.t_contrast."
        )
    columns = list(columns_of(y, "y", n_samples).values())
    if any(map(_has_gaps, columns)):
        raise ValueError("y has missing or infinite values (NaN or inf). Leave those samples out.")
    return columns


def read_target(y: Targets | None, n_samples: int, combines: bool = False) -> pd.Series:
    """Return y as one column that varies. With `combines`, several become classes such as "a:b"."""
    columns = read_targets(y, n_samples)
    if len(columns) == 1:
        column = columns[0]
    elif combines and columns:
        column = combined(columns)
    else:
        raise ValueError(
            f"y must have one value for each of the {n_samples} samples; got {len(columns)} "
            "columns. scores.t_contrast takes their combinations as classes."
        )
    check_varies([column])
    return column


def check_varies(columns: list[pd.Series]) -> None:
    if all(column.nunique() < 2 for column in columns):
        raise ValueError("y has only one class or value: there is nothing to test against.")


def combined(columns: list[pd.Series]) -> pd.Series:
    """Return a categorical with a class, named as "a:b", for each combination that occurs."""
    cells = pd.MultiIndex.from_arrays([as_classes(column) for column in columns])
    names = {cell: ":".join(map(str, cell)) for cell in cells.unique().sort_values()}
    if len(set(names.values())) < len(names):
        raise ValueError("Joined by ':', two combinations of classes have one name. Rename one.")
    return pd.Series(pd.Categorical([names[cell] for cell in cells], list(names.values())))


def as_classes(column: pd.Series) -> pd.Series:
    """Return the classes that occur, in the order of the categories, and else sorted."""
    return Column(column).as_classes()


def as_numbers(y: pd.Series) -> Array:
    try:
        return np.asarray(y).astype(np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must be numbers for a regression: {error}.") from error


def warn_of_many_classes(y: Column, name: str, fix: str) -> None:
    """Warn if the tool `name` is about to take what look like amounts for classes."""
    if y.is_categorical:
        return
    mostly_distinct = y.n_distinct > max(len(y.values) / 2, 2)
    if y.looks_measured or mostly_distinct:
        text = (
            f"y has {y.n_distinct:,} distinct values, and {name} takes each as a class. If they "
            f"are amounts, such as ages, that loses most of the power: {fix}. If they are classes, "
            "give y as a categorical."
        )
        warn(Note("many_classes", text))


def indicators(codes: Array, name: str, fix: str) -> Array:
    """Turn k classes, numbered from 0, into a column for each but the first: shape (n, k - 1).

    If there are too many, the error calls the classes `name`, and suggests `fix`.
    """
    n_classes = int(codes.max()) + 1
    if len(codes) * (n_classes - 1) > _MOST_INDICATORS:
        raise ValueError(
            f"There are {n_classes:,} distinct values in {name}: too many to take each as a "
            f"class. If they are numbers, {fix}."
        )
    return (codes[:, np.newaxis] == np.arange(1, n_classes)).astype(np.float64)


# The covariates and the groups


def read_covariates(covariates: object, n_samples: int) -> dict[str, Array]:
    """Return each covariate's columns in a linear model, by a name such as "covariate 'age'".

    Numbers give the shape (n, 1), and a factor of k levels its indicators, of shape (n, k - 1).
    """
    if covariates is None:
        return {}
    terms = {}
    for label, values in columns_of(covariates, "covariates", n_samples).items():
        name = f"covariate {label!r}"
        terms[name] = _term_of(Column(values, name))
    return terms


def _term_of(covariate: Column) -> Array:
    name, values = covariate.name, covariate.values
    if _has_gaps(values):
        raise ValueError(
            f"There are missing or infinite values in {name}. Fill them in, or leave those "
            "samples out."
        )
    if covariate.is_time:
        raise ValueError(
            f"There are dates or durations in {name}. Give them as text if they mark batches, "
            "or as numbers for a trend."
        )
    # With two values, a factor and a trend are the same model.
    if covariate.n_distinct > 2:
        _warn_of_doubtful_kind(covariate)
    if covariate.has_classes("covariate"):
        return indicators(pd.factorize(values)[0], name, "give it a numeric type")
    return values.to_numpy(np.float64)[:, np.newaxis]


def _warn_of_doubtful_kind(covariate: Column) -> None:
    """Warn of text that looks like amounts, and of numbers that look like labels."""
    as_trend = (
        f"The {covariate.n_distinct:,} whole numbers that recur in {covariate.name} are taken as a "
        "linear trend. If they label batches or subjects, give them as text or categories"
    )
    if not covariate.holds_numbers:
        is_doubtful = covariate.looks_measured
        text = (
            f"The {covariate.n_distinct:,} numbers in {covariate.name} are written as text, so "
            "each is taken as a level of a factor. numpy.column_stack does that beside a column of "
            "text. If they are amounts, pass a DataFrame in which they are numbers; if labels, "
            "make them categories."
        )
    elif covariate.is_integer:
        each_recurs = covariate.values.value_counts().min() > 1
        is_doubtful = each_recurs or covariate.looks_like_subjects
        text = f"{as_trend}; if not, as floats."
    else:
        is_doubtful = covariate.looks_like_subjects
        text = f"{as_trend}."
    if is_doubtful:
        warn(Note("kind_of_covariate", text))


def read_groups(groups: Targets | None, n_samples: int) -> Array | None:
    """Number each sample's group from 0: shape (n,)."""
    if groups is None:
        return None
    columns = list(columns_of(groups, "groups", n_samples).values())
    if len(columns) != 1:
        raise ValueError(f"groups must have one label for each of the {n_samples} samples.")
    numbers = pd.factorize(columns[0])[0]
    if numbers.min() < 0:
        raise ValueError("groups has missing labels. Give each sample a group.")
    return numbers
