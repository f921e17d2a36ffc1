"""A search's candidates in words: the procedure that each belongs to, and its level."""

import inspect
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import partial

from skmultitest._controllers.base import BaseController
from skmultitest._selection.selector import SelectSignificant
from skmultitest._tools.methods import as_controller

# Candidates that differ only in these parameters are one procedure. Each has its symbol.
_LEVELS = {"gamma": "γ", "alpha": "α", "level": "level", "xi": "ξ", "min_features": "min"}


def describe(
    candidates: Sequence[SelectSignificant], grid: Sequence[Mapping[str, object]]
) -> list[tuple[str, str]]:
    """Return each candidate's procedure and level, such as ("NSE (permutation)", "γ=0.05").

    The level names the parameters that vary within the procedure, or else its first one.
    """
    procedures: list[str] = []
    levels: list[dict[str, str]] = []
    values_seen = defaultdict(set)
    for candidate, cell in zip(candidates, grid, strict=True):
        try:
            controller = as_controller(candidate.controller)
        except ValueError:  # the search has reported that this candidate failed
            procedures.append(str(candidate.controller))
            levels.append({})
            continue
        parameters = controller.get_params(deep=False) | {"min_features": candidate.min_features}
        procedures.append(_procedure(controller, cell))
        levels.append({key: _short(parameters[key]) for key in _LEVELS if key in parameters})
        for key, value in levels[-1].items():
            values_seen[procedures[-1], key].add(value)

    described = []
    for procedure, own in zip(procedures, levels, strict=True):
        varying = [key for key in own if len(values_seen[procedure, key]) > 1]
        first = [key for key in own if key != "min_features"][:1]
        level = ", ".join(f"{_LEVELS[key]}={own[key]}" for key in varying or first)
        described.append((procedure, level))
    return described


def _procedure(controller: BaseController, cell: Mapping[str, object]) -> str:
    """Name a candidate by all but its levels, as in "NSE (permutation, n_factors=2)"."""
    name = type(controller).__name__.removesuffix("Controller")
    changed = _changed_parameters(controller)
    if name == "BH" and "pi0_estimator" in changed:
        name = "Adaptive BH"
    settings = []
    for key, value in changed.items():
        if key not in _LEVELS:
            settings.append(value if isinstance(value, str) else f"{key}={value}")
    for key, value in cell.items():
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
    """Write a number in a few digits, and a function by its name and any bound keywords."""
    if isinstance(value, partial):
        keywords = ", ".join(f"{key}={_short(item)}" for key, item in value.keywords.items())
        return f"{_short(value.func)}({keywords})"
    if isinstance(value, float):
        return f"{value:.3g}"
    return str(getattr(value, "__name__", value))
