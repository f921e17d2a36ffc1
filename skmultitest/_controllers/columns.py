"""scikit-learn's conventions for columns and output, where each column is a family."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import validate_data

from skmultitest._family import Family, make_family
from skmultitest._family.values import is_dask, is_memmap
from skmultitest._shared.estimators import BaseEstimator
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note


def check_columns(controller: BaseEstimator, X: Any, family: Family, reset: bool) -> None:
    """Record the number and the names of the families, or hold X to those that were fitted."""
    width = family.batch[0] if family.batch else 1
    is_frame = bool(family.batch) and hasattr(X, "columns")
    if is_frame or hasattr(controller, "feature_names_in_"):
        # An empty stand-in carries the names, so that a lazy frame is not computed.
        header = np.empty((0, width))
        if is_frame:
            header = pd.DataFrame(header, columns=X.columns)
        validate_data(controller, header, reset=reset, skip_check_array=True)
    if reset:
        controller.n_features_in_ = width
    elif width != getattr(controller, "n_features_in_", width):
        raise ValueError(
            f"X has {width} features, but {type(controller).__name__} is expecting "
            f"{controller.n_features_in_} features as input. Reshape your data to one column for "
            "each family that was fitted."
        )


def notes_on_target(controller: object, family: Family, y: object) -> list[Note]:
    """Point out a controller that stands where a feature selector belongs."""
    if y is None or family.batch in ((), (1,)):
        return []
    n_rows = family.validate().n_rows
    shape = y.shape if hasattr(y, "shape") else np.asarray(y).shape
    if shape not in ((n_rows,), (n_rows, 1)):
        return []
    name = type(controller).__name__
    text = (
        f"{name} got {family.batch[0]:,} columns and a y with one value for each row. It takes X "
        "for p-values, with a family in each column, and ignores y. To select among features, use "
        f"SelectSignificant({name}()) in its place. If X does hold p-values, leave y out of fit."
    )
    brief = (
        f"{name} takes X for p-values, and ignores y. To select among features, use "
        f"SelectSignificant({name}()) in its place. If X does hold p-values, leave y out of fit."
    )
    return [Note("in_selectors_place", text, brief)]


def for_output(controller: object, X: object, mask: Array) -> Array | pd.DataFrame:
    """Prepare a mask for the frame that `set_output` may put it in."""
    if is_dask(X) or is_memmap(X):
        if not isinstance(_sample_output(controller), np.ndarray):
            # This raises the error that says that the p-values must be in memory.
            make_family(X).in_memory("set_output (predict gives a mask without it)")
    elif isinstance(X, pd.Series) and isinstance(_sample_output(controller), pd.DataFrame):
        return pd.DataFrame(mask, index=X.index)  # scikit-learn 1.6 drops a Series' index
    return mask


def _sample_output(controller: Any) -> object:
    """Transform one row without tests: no public call tells what `set_output` has chosen."""
    row = np.full((1, controller.n_features_in_), np.nan)
    names = getattr(controller, "feature_names_in_", None)
    return controller.transform(row if names is None else pd.DataFrame(row, columns=names))


def with_index_of(X: object, values: Array) -> Array | pd.Series | pd.DataFrame:
    """Return values on the index of X, if it has one."""
    if isinstance(X, pd.Series):
        return pd.Series(values, index=X.index, name=X.name)
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, index=X.index, columns=X.columns)
    return values
