"""One call on the p-values that a user has, in any shape and container."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmultitest._controllers.columns import with_index_of
from skmultitest._controllers.interface import fit_in_tool, keywords_of, side_inputs_of_class
from skmultitest._family.values import inspect_block, is_dask, pvalues_in, to_floats, without_tests
from skmultitest._shared.labels import axis_labels, by_label, differ, is_reordered, is_xarray
from skmultitest._shared.symmetry import Pairs, are_mirrored, triangles
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn
from skmultitest._side_inputs import SideInput
from skmultitest._side_inputs.per_test import cells_of
from skmultitest._tools.methods import as_controller


def adjust(
    p: Any, method: Any = "bh", *, axis: Any = None, pairs: bool = False, **fit_params: Any
) -> Any:
    """Return adjusted p-values, in the shape, type and labels of p.

    Parameters
    ----------
    p : array-like of any shape, or dict
        P-values, in NumPy, pandas, Polars or xarray, or in a dict by name. Of the result of a
        SciPy test, its ``pvalue`` is taken. Missing values are not tests, and give NaN.
    method : str or controller, default="bh"
        A controller, a name that the command takes, or statsmodels' or R's name for the same
        procedure, such as "fdr_bh" or "BH". The guarantee is the controller's.
    axis : int, str or tuple, optional
        The axes, or xarray dimensions, along which a family runs. By default all of p is one
        family.
    pairs : bool, default=False
        Whether p is a square matrix of pairwise tests. Each pair then counts once, and one
        triangle may be all 0, 1 or missing. The result is symmetric, with NaN on the diagonal.
        Without it, a matrix that looks pairwise gets a warning.
    **fit_params
        ``n_tests``; side inputs such as ``weights``, in the shape of p or of one family (for a
        dict, also by name); or parameters of the controller, such as ``gamma``.

    Examples
    --------
    >>> from skmultitest import adjust
    >>> adjust([[0.01, 0.02], [0.03, 0.8]])
    array([[0.04, 0.04],
           [0.04, 0.8 ]])
    >>> adjust([[0.01, 0.02], [0.03, 0.8]], "bonferroni", axis=1)
    array([[0.02, 0.04],
           [0.06, 1.  ]])
    >>> adjust({"clicks": 0.01, "sales": 0.3}, "holm")
    {'clicks': 0.02, 'sales': 0.3}
    """
    if _is_dict(p := pvalues_in(p)):
        return _by_name(partial(adjust, method=method, axis=axis, pairs=pairs), p, fit_params)
    controller, families, inputs = _prepare(p, method, axis, pairs, fit_params)
    if not hasattr(controller, "adjust"):
        raise ValueError(f"{controller!r} has no adjusted p-values. Use reject for its decision.")
    adjusted = np.asarray(controller.adjust(families.pvalues, **inputs))
    return in_container_of(p, families.restore(adjusted, np.nan), pairs)


def reject(
    p: Any,
    method: Any = "asymptotic",
    *,
    alpha: float | None = None,
    axis: Any = None,
    pairs: bool = False,
    **fit_params: Any,
) -> Any:
    """Return the mask of rejections, in the shape, type and labels of p.

    The default is NSE control, which bounds how many effects are real, not which, and assumes
    independent tests. Neighbours in a map are not independent: use "simes" or "bh" there.

    Parameters
    ----------
    p : array-like of any shape, or dict
        As in :func:`adjust`. Missing values give False. For Dask, the mask is lazy.
    method : str or controller, default="asymptotic"
        As in :func:`adjust`.
    alpha : float, optional
        The error level. By default the controller's own, which for a name is 0.05.
    axis, pairs, **fit_params
        As in :func:`adjust`. The diagonal of pairs is False.

    Examples
    --------
    >>> from skmultitest import reject
    >>> reject([[0, 0.001, 0.4], [0.001, 0, 0.02], [0.4, 0.02, 0]], "bh", pairs=True)
    array([[False,  True, False],
           [ True, False,  True],
           [False,  True, False]])
    """
    parameters = fit_params if alpha is None else {**fit_params, "alpha": alpha}
    if _is_dict(p := pvalues_in(p)):
        return _by_name(partial(reject, method=method, axis=axis, pairs=pairs), p, parameters)
    controller, families, inputs = _prepare(p, method, axis, pairs, parameters)
    if (untested := without_tests(families.pvalues)) is not None:
        rejected = np.zeros(untested.shape, dtype=bool)
    else:
        rejected = fit_in_tool(controller, families.pvalues, **inputs).rejected_
    return in_container_of(p, families.restore(rejected, False), pairs)


def _is_dict(p: Any) -> bool:
    return isinstance(p, Mapping) and not hasattr(p, "data_vars")  # as an xarray Dataset has


def _by_name(
    function: Callable[..., pd.Series], p: Mapping[Any, Any], keywords: dict[str, Any]
) -> dict[Any, Any]:
    """Run a function on a dict of p-values. A side input with names is matched by them."""
    names = pd.Index(list(p), tupleize_cols=False)
    values = pvalues_in(list(p.values()))
    for name, value in zip(p, values, strict=True):
        if np.ndim(value) or isinstance(value, Mapping):
            raise ValueError(
                f"A dict must have one p-value for each name, but p[{name!r}] holds several. Pass "
                "a DataFrame for several families, with axis=0, or one array for one family."
            )
    for keyword, value in keywords.items():
        if isinstance(value, Mapping):
            if missing := [name for name in p if name not in value]:
                raise ValueError(f"{keyword} has no value for {missing[0]!r}, which is in p.")
            value = pd.Series([value[name] for name in p], names)
        keywords[keyword] = by_label(value, names)
    result = function(pd.Series(to_floats(values), names), **keywords)
    return dict(zip(p, result.tolist(), strict=True))


def _prepare(
    p: Any, method: Any, axis: Any, pairs: bool, keywords: dict[str, Any]
) -> tuple[Any, "Families", dict[str, Any]]:
    controller = clone(as_controller(method, "method"))
    families, inputs = families_in(p, axis, pairs), {}
    declared = side_inputs_of_class(controller)
    # Polars' map_batches offers this keyword to any function that does not refuse it.
    keywords.pop("return_dtype", None)
    for name, value in keywords.items():
        if name == "n_tests" or (name in declared and value is None):
            inputs[name] = value
        elif name in declared:
            inputs[name] = families.side_input(declared[name], value)
        elif name in keywords_of(controller):
            controller.set_params(**{keywords_of(controller)[name]: value})
        else:
            takes = ", ".join([*keywords_of(controller), "n_tests", *declared])
            raise ValueError(f"{controller!r} does not take {name}; it takes {takes}.")
    return controller, families, inputs


# From an array of any shape to what a controller takes, one family a column, and back


class Families:
    """`pvalues` is for the controller, which here can take them as they are."""

    def __init__(self, pvalues: Any):
        self.pvalues = pvalues

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return value

    def restore(self, result: Any, fill: Any) -> Any:
        return result


class _AlongAxes(Families):
    def __init__(self, p: Any, values: Any, axes: tuple[int, ...]):
        self._p, self._shape, self._axes = p, values.shape, axes
        others = [number for number in range(values.ndim) if number not in self._axes]
        self._order = (*self._axes, *others)
        self._m = math.prod(self._shape[number] for number in self._axes)
        n_families = math.prod(self._shape[number] for number in others)
        self._columns = (self._m, n_families) if others else (self._m,)
        self._tested: Any = ...
        if not is_dask(values):
            inspect_block(np.atleast_1d(values))[0].raise_if_invalid("p")
            if others:
                self._tested = ~np.isnan(self._in_columns(values)).all(axis=0)
        # A controller would take a single row for a mistake, so it gets one more without tests.
        self._pads = self._m == 1 and bool(others)
        self.pvalues = self._in_columns(values)
        if self._pads:
            self.pvalues = np.concatenate([self.pvalues, self.pvalues * np.nan])

    def _in_columns(self, values: Any) -> Any:
        columns = values.transpose(self._order).reshape(self._columns)
        return columns if self._tested is ... or self._tested.all() else columns[:, self._tested]

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: Any) -> Any:
        value = aligned_with(self._p, name, value, self._axes)
        along_family = tuple(self._shape[number] for number in self._axes)
        if np.shape(value) == self._shape:
            arranged = self._in_columns(cells_of(value))
        elif np.shape(value) == along_family:
            arranged = value if np.ndim(value) == 1 else cells_of(value).ravel()
        else:
            shapes = " or ".join(map(str, dict.fromkeys([self._shape, along_family])))
            raise ValueError(
                f"{name} must have one value for each p-value, shape {shapes}; got "
                f"{np.shape(value)}."
            )
        return np.repeat(cells_of(arranged), 2, axis=0) if self._pads else arranged

    def restore(self, result: Any, fill: Any) -> Any:
        result = result[: self._m]
        if result.shape != self._columns:
            tested, result = result, np.full(self._columns, fill, dtype=result.dtype)
            result[:, self._tested] = tested
        moved = result.reshape([self._shape[number] for number in self._order])
        return moved.transpose(np.argsort(self._order).tolist())


class _OfPairs(Families):
    def __init__(self, p: Any, matrix: Any):
        if is_dask(p):
            raise ValueError("pairs=True needs the matrix in memory. Pass p.compute().")
        check_order(p)
        self._p, self._pairs = p, Pairs.of(matrix)
        self.pvalues = self._pairs.take(matrix)
        self._is_symmetric = are_mirrored(self.pvalues, self._pairs.take(matrix.T))
        if not self._is_symmetric:
            check_diagonal(p, matrix)
        inspect_block(self._pairs.spread(self.pvalues, np.nan))[0].raise_if_invalid("p")

    def side_input(self, declared: SideInput, value: Any) -> Any:
        return declared.rearranged(value, self._arrange)

    def _arrange(self, name: str, value: Any) -> Array:
        matrix = cells_of(aligned_with(self._p, name, value, (0, 1)))
        if matrix.shape != (shape := (self._pairs.size,) * 2):
            raise ValueError(f"{name} must be a matrix like p, shape {shape}; got {matrix.shape}.")
        own = self._pairs.take(matrix)
        if not (self._is_symmetric or _is_blank(own)):
            return own
        upper, lower = triangles(matrix)
        if _is_blank(upper) or _is_blank(lower):
            return lower if _is_blank(upper) else upper
        if not _are_alike(upper, lower):
            raise ValueError(
                f"{name} is not symmetric, so a pair has two values. Make it so, or make one "
                "triangle missing."
            )
        return own

    def restore(self, result: Array, fill: Any) -> Array:
        return self._pairs.spread(result, fill)


def _is_blank(triangle: Array) -> bool:
    return set(pd.unique(triangle[~pd.isna(triangle)]).tolist()) <= {0, ""}


def _are_alike(upper: Array, lower: Array) -> bool:
    if upper.dtype.kind == "f":
        return are_mirrored(upper, lower)
    return bool(pd.Series(upper).equals(pd.Series(lower)))


def families_in(p: Any, axis: Any, pairs: Any) -> Families:
    if not isinstance(pairs, bool | np.bool_):
        raise ValueError(f"pairs must be True or False; got {pairs!r}.")
    values = values_of(p)
    if pairs:
        if axis is not None:
            raise ValueError("With pairs=True all the pairs are one family. Leave axis out.")
        return _OfPairs(p, values)
    axes = axis_numbers(p, axis, values.ndim)
    is_lazy_frame = is_dask(values) and not hasattr(values, "chunks")
    if values.ndim == 1 or (is_lazy_frame and axes == (0,)):
        return Families(p if isinstance(p, pd.Series) or is_xarray(p) else values)
    if is_lazy_frame or np.isnan(values.shape).any():
        raise ValueError(
            "The shape of this Dask collection is not known. Pass p.to_dask_array(lengths=True) "
            "for a frame, or p.compute_chunk_sizes() for an array."
        )
    if len(axes) == values.ndim and not is_dask(values):
        warn_of_pairs(values)
    return _AlongAxes(p, values, axes)


# Square matrices that are not what the caller took them for

# A statistic of a variable with itself can round to a tiny p-value, in place of 0.
_TINY = 1e-8


def _unequal_labels(p: Any) -> list[Any]:
    labels = axis_labels(p)
    return labels if len(labels) == 2 and differ(*labels) else []


def check_order(p: Any) -> None:
    if (labels := _unequal_labels(p)) and is_reordered(*labels):
        raise ValueError(
            "p has its rows and its columns in different orders. Sort them alike, as p[p.index] "
            "does for a DataFrame."
        )


def check_diagonal(p: Any, triangle: Array) -> None:
    """Check that the diagonal of a half-filled matrix holds no pairs."""
    diagonal = np.diagonal(triangle)
    filled = diagonal[(diagonal > 0) & (diagonal < 1 - _TINY)]
    if not filled.size:
        return
    cause = (
        "R's pairwise tests leave out the first row and the last column, which puts pairs on the "
        "diagonal. Such a table holds each pair once: make its empty cells missing, and leave "
        "pairs=True out."
    )
    if (labels := _unequal_labels(p)) and set(labels[0]) & set(labels[1]):
        raise ValueError(f"The rows of p are not the same items as its columns. {cause}")
    if _TINY < filled.max() > filled.min():
        text = f"The diagonal seems to hold p-values, and pairs=True leaves them out. {cause}"
        warn(Note("pairs_on_diagonal", text))


def warn_of_pairs(values: Array) -> None:
    """Point out a matrix of pairwise tests in which every cell is about to count."""
    if values.ndim != 2 or not 3 <= len(values) == values.shape[1]:
        return
    # The first row and column rule out nearly every other matrix, at no cost.
    row, column = values[0, 1:], values[1:, 0]
    if row.any() and column.any() and not are_mirrored(row, column):
        return
    upper, lower = triangles(values)
    if not (_is_varied(upper) or _is_varied(lower)):
        return
    if are_mirrored(upper, lower):
        found = "is symmetric, so each pair counts twice and the diagonal counts too"
    elif not (upper.any() and lower.any()):
        found = "has only zeros in one triangle, and they count as certain effects"
    else:
        return
    warn(
        Note("looks_pairwise", f"p {found}. If it is a matrix of pairwise tests, pass pairs=True.")
    )


def _is_varied(values: Array) -> bool:
    return len(np.unique(values[(values > _TINY) & (values < 1)])) >= 3


# Taking the values out of a labelled container, and putting a result into one like it


def values_of(p: Any) -> Any:
    """Return an array of floats, or a Dask collection as it is."""
    if is_dask(p):
        return p.data if is_xarray(p) else p
    return to_floats(p)


def in_container_of(p: Any, values: Any, pairs: bool = False) -> Any:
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


def axis_numbers(p: Any, axis: Any, n_dimensions: int) -> tuple[int, ...]:
    """Return the axes along which a family runs, given by number or by name."""
    if axis is None:
        return tuple(range(n_dimensions))
    is_pandas = isinstance(p, pd.Series | pd.DataFrame)
    names = list(p.dims if is_xarray(p) else ("index", "columns")[:n_dimensions] * is_pandas)
    numbers = []
    for one in axis if isinstance(axis, tuple | list) else [axis]:
        is_number = isinstance(one, int | np.integer) and not isinstance(one, bool)
        if is_number and -max(n_dimensions, 1) <= one < max(n_dimensions, 1):
            numbers.append(int(one) % max(n_dimensions, 1))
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
