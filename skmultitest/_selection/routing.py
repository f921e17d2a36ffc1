"""The controller's side inputs, on their way through the selector. Each labels features."""

from typing import Any

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import side_inputs_of
from skmultitest._side_inputs import SIDE_INPUTS

_PREFIX = "controller__"


def _keyword(name: str) -> str:
    """The selector's own `groups` are those of the samples."""
    return _PREFIX + name if name == "groups" else name


# The selector's keywords for all that a controller may take.
FORWARDED = ("groups", *map(_keyword, ["n_tests", *SIDE_INPUTS]))


def requests_for(controller: BaseController) -> dict[str, bool | str]:
    """Return what routing should bring the controller: all that it takes, unless it says no."""
    stated = controller.get_metadata_routing().fit.requests
    requests = {
        _keyword(name): True if stated.get(name) is None else stated[name]
        for name in ("n_tests", *side_inputs_of(controller))
    }
    # Plain `groups` may be of the features too, which only their number tells.
    return requests | {"groups": requests.get(_keyword("groups")) is True}


def controller_inputs(
    controller: BaseController, fit_params: dict[str, Any], groups: Any, n_samples: int
) -> tuple[dict[str, Any], Any]:
    """Return the keywords of the controller's `fit`, and the groups of the samples.

    The selector's own `groups` go to a controller that needs some, if they cannot be the samples'.
    """
    inputs: dict[str, Any] = {}
    by_alias = (
        {alias: name for name, alias in requests_for(controller).items()} if fit_params else {}
    )
    for keyword, value in fit_params.items():
        name = by_alias.get(keyword, keyword).removeprefix(_PREFIX)
        if name in inputs:
            raise ValueError(f"{name} is given twice for the controller. Leave {keyword} out.")
        if value is not None:
            inputs[name] = value
    if "groups" not in side_inputs_of(controller) or "groups" in inputs:
        return inputs, groups
    if groups is None or np.shape(groups) == (n_samples,):
        raise ValueError(
            f"The controller needs a group for each of the features. Pass them as {_PREFIX}groups: "
            "the selector's own groups are those of the samples."
        )
    return inputs | {"groups": groups}, None


def n_rows(X: Any) -> int:
    return int(X.shape[0] if hasattr(X, "shape") else len(np.asarray(X, dtype=object)))
