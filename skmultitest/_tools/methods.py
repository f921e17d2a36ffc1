"""The controllers that users hand to the tools, by name or as instances."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias, TypeVar

import skmultitest
from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import side_inputs_of
from skmultitest._methods import ControllerName, preset_named

ControllerLike: TypeAlias = BaseController | ControllerName
Label = TypeVar("Label", bound=Hashable)
# Several controllers: each under a label of the user's, or just their names.
Controllers: TypeAlias = Mapping[Label, ControllerLike] | Sequence[ControllerName]


def controller_named(name: object, parameter: str = "method") -> BaseController:
    """Return a new controller. `parameter` is what the user gave the name as, for the error."""
    preset = preset_named(name, parameter)
    return getattr(skmultitest, preset.controller)(**preset.parameters)


def as_controller(given: object, parameter: str = "controller") -> BaseController:
    """Return an instance as it is, and a new controller for a name. None is the default rule."""
    if isinstance(given, BaseController):
        return given
    return controller_named("nse" if given is None else given, parameter)


def check_instance(name: str, controller: object) -> BaseController:
    if isinstance(controller, BaseController):
        return controller
    raise ValueError(
        f"{name} must be a controller instance, such as NSEController(); got {controller!r}."
    )


def check_named(controllers: object) -> dict[Hashable, BaseController]:
    """Return controllers by label, from a dict of controllers or names, or a list of names."""
    if isinstance(controllers, list | tuple) and all(isinstance(c, str) for c in controllers):
        controllers = {name: name for name in controllers}
    if not isinstance(controllers, Mapping) or not controllers:
        raise ValueError(
            "controllers must be a dict of labels and controllers, such as {'BH': BHController()}, "
            f"or a list of names, such as ['nse', 'bh']; got {controllers!r}."
        )
    named = {}
    for label, given in controllers.items():
        if isinstance(given, BaseController):
            named[label] = given
        else:
            named[label] = controller_named(given, f"controllers[{label!r}]")
    return named


def inputs_for_each(
    controllers: Sequence[BaseController], given: Mapping[str, object]
) -> list[dict[str, object]]:
    """Hand each side input to the controllers that use it. One that none uses is an error."""
    given = {name: value for name, value in given.items() if value is not None}
    used = [side_inputs_of(controller) for controller in controllers]
    unused = [name for name in given if not any(name in names for names in used)]
    if unused:
        raise ValueError(
            f"None of the controllers uses {unused[0]}. Add one that does, or leave it out."
        )
    return [{name: given[name] for name in given if name in names} for names in used]
