"""One call on the p-values that a user has, in any shape and container."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any, TypeGuard, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import fit_in_tool, keywords_of, side_inputs_of_class
from skmultitest._family.values import pvalues_in, to_floats, without_tests
from skmultitest._shared.labels import by_label
from skmultitest._shared.types import Array, HasPValue, HasShape
from skmultitest._tools.containers import Axis, in_container_of
from skmultitest._tools.layout import Families, families_in
from skmultitest._tools.methods import ControllerLike, as_controller

_Name = TypeVar("_Name", bound=Hashable)
# A Series, a DataFrame or the like, in pandas, Polars, xarray or Dask.
_Container = TypeVar("_Container", bound=HasShape)


@overload
def adjust(
    p: float,
    method: ControllerLike = ...,
    *,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> float: ...
@overload
def adjust(
    p: Array | Sequence[object] | HasPValue,
    method: ControllerLike = ...,
    *,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> NDArray[np.floating]: ...
@overload
def adjust(
    p: Mapping[_Name, object],
    method: ControllerLike = ...,
    *,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> dict[_Name, float]: ...
@overload
def adjust(
    p: _Container,
    method: ControllerLike = ...,
    *,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> _Container: ...
def adjust(
    p: object,
    method: ControllerLike = "bh",
    *,
    axis: Axis = None,
    pairs: bool = False,
    **fit_params: object,
) -> object:
    """Return adjusted p-values, in the shape, type and labels of p.

    Parameters
    ----------
    p : array-like of any shape, or dict
        P-values, in NumPy, pandas, Polars or xarray, or in a dict by name. Of the result of a
        SciPy test, its ``pvalue`` is taken. Missing values are not tests, and give NaN.
    method : str or controller, default="bh"
        A controller or its name: one that the command's ``--method`` takes; "nse", "nse-geometric"
        or "adaptive-bh"; or statsmodels' or R's, such as "fdr_bh" or "BH". The guarantee is the
        controller's. A grid of γ has no adjusted p-values, and serves :func:`reject` only.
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
    p = pvalues_in(p)
    if _is_dict(p):
        return _by_name(partial(adjust, method=method, axis=axis, pairs=pairs), p, fit_params)
    controller, families, inputs = _prepare(p, method, axis, pairs, fit_params)
    if not hasattr(controller, "adjust"):
        raise ValueError(f"{controller!r} has no adjusted p-values. Use reject for its decision.")
    adjusted = np.asarray(controller.adjust(families.pvalues, **inputs))
    return in_container_of(p, families.restore(adjusted, np.nan), pairs)


@overload
def reject(
    p: float,
    method: ControllerLike = ...,
    *,
    alpha: float | None = ...,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> np.bool_: ...
@overload
def reject(
    p: Array | Sequence[object] | HasPValue,
    method: ControllerLike = ...,
    *,
    alpha: float | None = ...,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> NDArray[np.bool_]: ...
@overload
def reject(
    p: Mapping[_Name, object],
    method: ControllerLike = ...,
    *,
    alpha: float | None = ...,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> dict[_Name, bool]: ...
@overload
def reject(
    p: _Container,
    method: ControllerLike = ...,
    *,
    alpha: float | None = ...,
    axis: Axis = ...,
    pairs: bool = ...,
    **fit_params: object,
) -> _Container: ...
def reject(
    p: object,
    method: ControllerLike = "asymptotic",
    *,
    alpha: float | None = None,
    axis: Axis = None,
    pairs: bool = False,
    **fit_params: object,
) -> object:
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
    p = pvalues_in(p)
    if _is_dict(p):
        return _by_name(partial(reject, method=method, axis=axis, pairs=pairs), p, parameters)
    controller, families, inputs = _prepare(p, method, axis, pairs, parameters)
    if (untested := without_tests(families.pvalues)) is not None:
        rejected = np.zeros(untested.shape, dtype=bool)
    else:
        rejected = fit_in_tool(controller, families.pvalues, **inputs).rejected_
    return in_container_of(p, families.restore(rejected, False), pairs)


def _is_dict(p: object) -> TypeGuard[Mapping[Hashable, object]]:
    return isinstance(p, Mapping) and not hasattr(p, "data_vars")  # as an xarray Dataset has


def _by_name(
    function: Callable[..., pd.Series], p: Mapping[Hashable, object], keywords: dict[str, object]
) -> dict[Hashable, object]:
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
    p: object, method: ControllerLike, axis: Axis, pairs: bool, keywords: dict[str, object]
) -> tuple[BaseController, Families, dict[str, Any]]:
    """Sort the keywords into parameters of the controller and inputs of its `fit`.

    Return a new controller with those parameters, the families in p, and the inputs laid out alike.
    """
    controller = clone(as_controller(method, "method"))
    families = families_in(p, axis, pairs)
    inputs = {}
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
