"""The controllers that users hand to the tools, by name or as instances."""

from collections.abc import Mapping, Sequence
from typing import Any

import skmultitest
from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import side_inputs_of
from skmultitest._methods import method_named


def controller_named(name: Any, /, **parameters: Any) -> BaseController:
    row = method_named(name)
    variant = {} if row.variant is None else {"method": row.variant}
    return getattr(skmultitest, row.controller)(**variant, **parameters)


def as_controller(given: Any, parameter: str = "controller") -> BaseController:
    """Return an instance as it is, and a new controller for a name. None is the default rule."""
    if isinstance(given, BaseController):
        return given
    return controller_named(method_named("asymptotic" if given is None else given, parameter).name)


def check_instance(name: str, controller: Any) -> BaseController:
    if isinstance(controller, BaseController):
        return controller
    raise ValueError(
        f"{name} must be a controller instance, such as NSEController(); got {controller!r}."
    )


def check_named(controllers: Any) -> dict[Any, BaseController]:
    if not isinstance(controllers, Mapping) or not controllers:
        raise ValueError(
            "controllers must be a dict of names and controllers, such as {'BH': BHController()}; "
            f"got {controllers!r}."
        )
    return {name: check_instance(f"controllers[{name!r}]", c) for name, c in controllers.items()}


def inputs_for_each(
    controllers: Sequence[BaseController], given: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Hand each side input to the controllers that use it. One that none uses is an error."""
    given = {name: value for name, value in given.items() if value is not None}
    used = [side_inputs_of(controller) for controller in controllers]
    for name in given.keys() - set().union(*used):
        raise ValueError(
            f"None of the controllers uses {name}. Add one that does, or leave it out."
        )
    return [{name: given[name] for name in given if name in names} for names in used]
