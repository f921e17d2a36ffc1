"""Taking the values out of a labelled container, and putting a result into one like it."""

import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._controllers.columns import with_index_of
from skmultitest._family.values import is_dask, to_floats
from skmultitest._shared.labels import axis_labels, differ, is_xarray
from skmultitest._shared.types import Array

# The axes along which a family runs, by number or by name. None is all of them.
Axis: TypeAlias = int | np.integer | str | Sequence[int | str] | None


def values_of(p: Any) -> Any:
    """Return an array of floats, or a Dask collection as it is."""
    if is_dask(p):
        return p.data if is_xarray(p) else p
    return to_floats(p)


def in_container_of(p: Any, values: Array, pairs: bool = False) -> object:
    """Return values that have the shape of p in its type of container, with its labels."""
    if is_xarray(p):
        # Without p's attributes and encoding, which describe p-values.
        return type(p)(values, coords=p.coords, dims=p.dims, name=p.name)
    if is_dask(p):
        return values
    polars = sys.modules.get("polars")
    if polars and isinstance(p, polars.Series):
        return polars.Series(p.name, values, nan_to_null=p.has_nulls())
    if polars and isinstance(p, polars.DataFrame):
        return polars.DataFrame(map(in_container_of, p.get_columns(), values.T))
    if isinstance(p, np.ma.MaskedArray):
        mask = np.ma.getmaskarray(p)
        # The default fill is True, or 1e20, which `filled` would give to what was no test.
        fill = False if values.dtype == bool else np.nan
        return np.ma.MaskedArray(values, mask & mask.T if pairs else mask.copy(), fill_value=fill)
    return with_index_of(p, values) if values.ndim else values[()]


def axis_numbers(p: Any, axis: Axis, n_dimensions: int) -> tuple[int, ...]:
    """Return the axes along which a family runs, given by number or by name."""
    if axis is None:
        return tuple(range(n_dimensions))
    names = []
    if is_xarray(p):
        names = list(p.dims)
    elif isinstance(p, pd.Series | pd.DataFrame):
        names = ["index", "columns"][:n_dimensions]
    # As in SciPy, a single number takes the axis 0.
    n_axes = max(n_dimensions, 1)
    numbers = []
    for one in axis if isinstance(axis, tuple | list) else [axis]:
        if (
            isinstance(one, int | np.integer)
            and not isinstance(one, bool)
            and -n_axes <= one < n_axes
        ):
            numbers.append(int(one) % n_axes)
        elif isinstance(one, str) and one in names:
            numbers.append(names.index(one))
        else:
            choices = f", or one of {', '.join(map(repr, names))}" if names else ""
            raise ValueError(
                f"axis must be None, or integers among p's {n_dimensions} dimension(s){choices}; "
                f"got {axis!r}."
            )
    if len(set(numbers)) < len(numbers) or not numbers:
        raise ValueError(f"axis must name one or more axes, each once; got {axis!r}.")
    return tuple(sorted(numbers))[:n_dimensions]


def aligned_with(p: Any, name: str, value: Any, axes: tuple[int, ...]) -> Any:
    """Check a side input's labels against p's. An xarray is laid out as p is."""
    if is_xarray(p) and is_xarray(value):
        xarray = sys.modules["xarray"]
        try:
            return xarray.align(p, value, join="exact")[1].broadcast_like(p).transpose(*p.dims)
        except ValueError as error:
            raise ValueError(
                f"{name} has other dimensions or coordinates than p. Pass {name}.reindex_like(p)."
            ) from error
    own, expected = axis_labels(value), axis_labels(p)
    if len(own) < len(expected):
        expected = [expected[number] for number in axes]
    if len(own) == len(expected) and any(map(differ, own, expected)):
        raise ValueError(
            f"{name} has other labels than p. Reindex it to match them by label, or pass "
            f"{name}.to_numpy() to match them by position."
        )
    return value
