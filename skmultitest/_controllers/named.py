"""Checks of the controllers that users hand to the layers above."""

from collections.abc import Mapping
from typing import Any

from skmultitest._controllers.base import BaseController


def check_controller(name: str, controller: Any) -> BaseController:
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
    return {name: check_controller(f"controllers[{name!r}]", c) for name, c in controllers.items()}
