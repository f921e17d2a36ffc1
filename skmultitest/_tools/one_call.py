"""One call on the array that a user has."""

from typing import Any

import numpy as np
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._family.convert import without_tests
from skmultitest._tools.containers import in_container_of
from skmultitest._tools.families import Families, families_in
from skmultitest._tools.methods import procedure_named


def adjust(
    p: Any, method: Any = "bh", *, axis: Any = None, pairs: bool = False, **fit_params: Any
) -> Any:
    """Return adjusted p-values, in the shape, type and labels of p.

    Parameters
    ----------
    p : array-like of any shape
        P-values, in NumPy, pandas, Polars or xarray. Missing values are not tests, and give NaN.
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
        ``n_tests``; side inputs such as ``weights``, in the shape of p or of one family; or
        parameters of the controller, such as ``gamma``.

    Examples
    --------
    >>> from skmultitest import adjust
    >>> adjust([[0.01, 0.02], [0.03, 0.8]])
    array([[0.04, 0.04],
           [0.04, 0.8 ]])
    >>> adjust([[0.01, 0.02], [0.03, 0.8]], "bonferroni", axis=1)
    array([[0.02, 0.04],
           [0.06, 1.  ]])
    """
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
    p : array-like of any shape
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
    controller, families, inputs = _prepare(p, method, axis, pairs, parameters)
    if (untested := without_tests(families.pvalues)) is not None:
        rejected = np.zeros(untested.shape, dtype=bool)
    else:
        rejected = controller.fit(families.pvalues, **inputs).rejected_
    return in_container_of(p, families.restore(rejected, False), pairs)


def _prepare(
    p: Any, method: Any, axis: Any, pairs: bool, keywords: dict[str, Any]
) -> tuple[Any, Families, dict[str, Any]]:
    is_controller = isinstance(method, BaseController)
    controller = clone(method) if is_controller else procedure_named(method).make()
    families, inputs = families_in(p, axis, pairs), {}
    declared = {declared.name: declared for declared in controller._side_inputs}
    # Polars' map_batches offers this keyword to any function that does not refuse it.
    keywords.pop("return_dtype", None)
    for name, value in keywords.items():
        if name == "n_tests" or (name in declared and value is None):
            inputs[name] = value
        elif name in declared:
            inputs[name] = families.side_input(declared[name], value)
        elif name in controller._keywords():
            controller.set_params(**{controller._keywords()[name]: value})
        else:
            takes = ", ".join([*controller._keywords(), "n_tests", *declared])
            raise ValueError(f"{controller!r} does not take {name}; it takes {takes}.")
    return controller, families, inputs
