"""A search's candidates in words: the procedure that each belongs to."""

import inspect
from collections.abc import Mapping
from functools import partial

from skmultitest._controllers.base import BaseController
from skmultitest._selection.selector import SelectSignificant
from skmultitest._tools.methods import as_controller

# Candidates that differ only in these parameters of the controller are one procedure.
_LEVELS = ("gamma", "alpha", "level", "xi")


def procedure_of(candidate: SelectSignificant, params: Mapping[str, object]) -> str:
    """Name a candidate by all but its levels, as in "NSE (permutation, n_factors=2)".

    `params` is its cell of the grid.
    """
    controller = as_controller(candidate.controller)
    name = type(controller).__name__.removesuffix("Controller")
    changed = _changed_parameters(controller)
    if name == "BH" and "pi0_estimator" in changed:
        name = "Adaptive BH"
    settings = []
    for key, value in changed.items():
        if key not in _LEVELS:
            settings.append(value if isinstance(value, str) else f"{key}={value}")
    for key, value in params.items():
        if is_of_the_test(key):
            settings.append(f"{key.removeprefix('score_func__')}={_short(value)}")
    return f"{name} ({', '.join(settings)})" if settings else name


def is_of_the_test(parameter: str) -> bool:
    """Return whether a parameter of the selector changes the test or its permutations."""
    return not parameter.startswith(("controller", "min_features"))


def _changed_parameters(controller: BaseController) -> dict[str, object]:
    """Return the parameters that do not have their defaults."""
    declared = inspect.signature(type(controller)).parameters
    return {
        key: value
        for key, value in controller.get_params(deep=False).items()
        if key in declared and repr(value) != repr(declared[key].default)
    }


def _short(value: object) -> str:
    """Write a function by its name, with the keywords of a `partial`, and all else as it prints."""
    if isinstance(value, partial):
        keywords = ", ".join(f"{key}={_short(item)}" for key, item in value.keywords.items())
        return f"{_short(value.func)}({keywords})"
    return str(getattr(value, "__name__", value))
