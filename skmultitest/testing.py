"""The checks that every controller here passes, for a controller of your own."""

import pickle
from collections.abc import Callable
from copy import deepcopy
from typing import Any

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import method_of
from skmultitest._methods import ControllerName
from skmultitest._selection.selector import SelectSignificant
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest._tools.compare import compare
from skmultitest._tools.methods import as_controller

__all__ = ["check_controller"]

_SIZE = 80
_N_PERMUTATIONS = 199


def check_controller(controller: BaseController | ControllerName) -> None:
    """Put a controller through awkward input, and raise an AssertionError that names what failed.

    It checks scikit-learn's conventions, one p-value, ties, zeros and ones, gaps, columns, any
    order of the tests, bounds and adjusted values that agree with the rejections, pickling, and the
    tools. It does not check your guarantee: :func:`~skmultitest.simulate` and
    :func:`~skmultitest.audit` can.

    Examples
    --------
    >>> from skmultitest import BHController
    >>> from skmultitest.testing import check_controller
    >>> check_controller(BHController())
    """
    controller = as_controller(controller)
    for check in _CHECKS:
        try:
            with collected():  # awkward input is meant to draw warnings
                check(controller)
        except Exception as error:
            raise AssertionError(
                f"{type(controller).__name__} fails this check: {check.__doc__}\n"
                f"{type(error).__name__}: {error}"
            ) from error


def _mixture() -> Array:
    rng = np.random.default_rng(0)
    p = rng.random(_SIZE)
    p[::3] = 10 ** rng.uniform(-7, -1, len(p[::3]))
    return p


def _families() -> list[Array]:
    p = _mixture()
    edges = np.array([0, 1e-300, 0.05, 1, *p])
    return [p, p.round(2), edges, p[:1], np.ones(5), np.zeros(5), np.full(30, 0.01)]


def _inputs(controller: BaseController, p: Array) -> dict[str, Any]:
    """Make up what the method needs. A missing p-value shifts none of it."""
    # Each test's number among those that are not missing.
    number = np.cumsum(~np.isnan(p), axis=0)
    draws_by_number = np.random.default_rng(1).random((len(p) + 1, _N_PERMUTATIONS))
    made = {
        "null_pvalues": np.moveaxis(draws_by_number[number], -1, 0),
        "null_probabilities": np.full(len(p), getattr(controller, "gamma", 0.05) * 0.8),
        "covariate": number % 4,
        "groups": number % 4,
    }
    return {name: made[name] for name in method_of(controller).needs}


def _fit(controller: BaseController, p: Array | pd.DataFrame) -> BaseController:
    return clone(controller).fit(p, **_inputs(controller, np.asarray(p, dtype=float)))


def _equal(one: object, other: object, what: str) -> None:
    assert_array_equal(one, other, err_msg=what)


def _keeps_its_parameters(controller: BaseController) -> None:
    """__init__ stores its parameters as they are, and fit changes none of them."""
    fitted, before = clone(controller), repr(controller.get_params())
    returned = fitted.fit(_mixture(), **_inputs(controller, _mixture()))
    _equal(returned is fitted, True, "fit must return the controller")
    _equal(repr(fitted.get_params()), before, "the parameters after fit")


def _takes_any_family(controller: BaseController) -> None:
    """One p-value, ties, zeros and ones give a decision that the fitted numbers describe."""
    for p in _families():
        fitted = _fit(controller, p)
        _equal(fitted.n_rejected_, fitted.rejected_.sum(), "n_rejected_")
        _equal(fitted.predict(p), fitted.rejected_, "predict on the fitted p-values")
        _equal(0 <= getattr(fitted, "n_effects_", 0) <= len(p), True, "n_effects_ from 0 to m")
        _equal(f"of {len(p)} hypotheses" in fitted.summary(), True, "summary")


def _rejects_no_ones(controller: BaseController) -> None:
    """Where every p-value is 1, nothing is rejected or counted."""
    fitted = _fit(controller, np.ones(_SIZE))
    _equal((fitted.n_rejected_, getattr(fitted, "n_effects_", 0)), (0, 0), "rejections and bound")


def _is_repeatable(controller: BaseController) -> None:
    """A second fit gives the same answer, and the p-values are left as they were."""
    p = _mixture()
    fitted = _fit(controller, p)
    first = fitted.rejected_.copy()
    fitted.fit(p[:7] ** 2, **_inputs(controller, p[:7]))
    _equal(fitted.fit(p, **_inputs(controller, p)).rejected_, first, "rejected_")
    _equal(p, _mixture(), "the p-values")


def _ignores_the_order(controller: BaseController) -> None:
    """The order of the tests does not matter, and tied p-values share one fate."""
    method = method_of(controller)
    if method.needs or method.assumes.dependence == "in blocks":
        return  # each test has more to it than its p-value
    for p in _families():
        order = np.random.default_rng(2).permutation(len(p))
        rejected = _fit(controller, p).rejected_
        _equal(_fit(controller, p[order]).rejected_, rejected[order], "rejected_ after a shuffle")
        _equal(np.isin(p, p[rejected]), rejected, "rejected_ among ties")


def _rejects_the_smallest(controller: BaseController) -> None:
    """No p-value is rejected while a smaller one is not."""
    if {"covariate", "groups"}.isdisjoint(method_of(controller).needs):
        for p in _families():
            fitted = _fit(controller, p)
            _equal(fitted.rejected_, p <= fitted.threshold_, "rejected_")


def _takes_gaps_and_columns(controller: BaseController) -> None:
    """A missing value is no test, and each column is a family of its own."""
    p = _mixture()
    X = np.c_[[np.nan, *p], [*p**2, np.nan]]
    together = _fit(controller, pd.DataFrame(X, columns=["a", "b"])).rejected_
    _equal(together[:, 0], [False, *_fit(controller, p).rejected_], "the first column")
    _equal(together[:, 1], [*_fit(controller, p**2).rejected_, False], "the second column")


def _refuses_what_is_no_pvalue(controller: BaseController) -> None:
    """A value outside [0, 1] is a ValueError."""
    for wrong in (-0.1, 1.5, np.inf):
        np.testing.assert_raises(ValueError, _fit, controller, np.array([0.01, wrong]))


def _adjusts_as_it_rejects(controller: BaseController) -> None:
    """Adjusted p-values, if any, are smaller for the rejected tests than for the others."""
    for p in _families():
        fitted = _fit(controller, p)
        # SGoF's adjusted values move gamma with alpha, so they describe another decision.
        if hasattr(fitted, "adjust") and type(controller).__name__ != "SGoFController":
            adjusted, rejected = np.asarray(fitted.adjust(p)), fitted.rejected_
            is_apart = adjusted[rejected].max(initial=0) <= adjusted[~rejected].min(initial=1)
            _equal(is_apart, True, f"adjusted values of {p[:4]} ...")


def _can_be_stored(controller: BaseController) -> None:
    """A fitted controller can be pickled."""
    fitted = _fit(controller, _mixture())
    # Pickle finds a class by its name, so one from inside a function can only be copied.
    is_local = "<locals>" in type(controller).__qualname__
    restored = deepcopy(fitted) if is_local else pickle.loads(pickle.dumps(fitted))
    _equal(restored.summary(), fitted.summary(), "summary")
    assert_allclose(
        restored.to_frame(_mixture()).astype(float), fitted.to_frame(_mixture()).astype(float)
    )


def _works_in_the_tools(controller: BaseController) -> None:
    """compare and SelectSignificant take it."""
    p, inputs = _mixture(), _inputs(controller, _mixture())
    fitted, table = _fit(controller, p), compare(p, {"own": controller}, **inputs)
    _equal(table.loc["own", "n_rejected"], fitted.n_rejected_, "n_rejected in compare")
    selector = SelectSignificant(controller, lambda X, y: (-p, p))
    selector.fit(
        np.eye(_SIZE), np.arange(_SIZE) % 2, **{f"controller__{k}": v for k, v in inputs.items()}
    )
    _equal(selector.get_support(), fitted.rejected_, "the selection")


_CHECKS: list[Callable[[BaseController], None]] = [
    _keeps_its_parameters,
    _takes_any_family,
    _rejects_no_ones,
    _is_repeatable,
    _ignores_the_order,
    _rejects_the_smallest,
    _takes_gaps_and_columns,
    _refuses_what_is_no_pvalue,
    _adjusts_as_it_rejects,
    _can_be_stored,
    _works_in_the_tools,
]
