"""The controller's side inputs, on their way through the selector.

A side input, such as `weights`, has a value for each feature. The selector's `fit` takes it under
the controller's name for it, with or without the prefix "controller__". Only `groups` is ambiguous:
to the selector those are groups of samples, and to a controller groups of features.
"""

from collections.abc import Mapping

import numpy as np

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import side_inputs_of
from skmultitest._shared.types import Targets
from skmultitest._side_inputs import SIDE_INPUTS

PREFIX = "controller__"


def _keyword(name: str) -> str:
    """Return the keyword of the selector's `fit` for one of the controller's."""
    return PREFIX + name if name == "groups" else name


# The selector's keywords for all that a controller may take.
FORWARDED = ("groups", *map(_keyword, ["n_tests", *SIDE_INPUTS]))


def requests_for(controller: BaseController) -> dict[str, bool | str]:
    """Return, by the selector's keywords, what metadata routing should bring the controller.

    A value is True, False or an alias, as in `set_fit_request`. All that the controller takes is
    requested, unless its own `set_fit_request` has said otherwise.
    """
    stated = controller.get_metadata_routing().fit.requests
    requests: dict[str, bool | str] = {}
    for name in ("n_tests", *side_inputs_of(controller)):
        requests[_keyword(name)] = True if stated.get(name) is None else stated[name]
    # Plain `groups` may be of the features too, which only their number tells.
    requests["groups"] = requests.get(_keyword("groups")) is True
    return requests


def controller_inputs(
    controller: BaseController,
    fit_params: Mapping[str, object],
    groups: Targets | None,
    n_samples: int,
) -> tuple[dict[str, object], Targets | None]:
    """Return the keywords of the controller's `fit`, and the groups of the samples.

    `fit_params` and `groups` are what the selector's `fit` was given. The groups go to a controller
    that needs some, if there is not one for each sample. The samples then have none.
    """
    keyword_of_alias: dict[bool | str, str] = {}
    if fit_params:  # asking for the requests is slow, and a search comes here often
        keyword_of_alias = {alias: keyword for keyword, alias in requests_for(controller).items()}
    inputs: dict[str, object] = {}
    for given, value in fit_params.items():
        name = keyword_of_alias.get(given, given).removeprefix(PREFIX)
        if name in inputs:
            raise ValueError(f"{name} is given twice for the controller. Leave {given} out.")
        if value is not None:
            inputs[name] = value

    lacks_groups = "groups" in side_inputs_of(controller) and "groups" not in inputs
    if not lacks_groups:
        return inputs, groups
    if groups is None or np.asarray(groups, dtype=object).shape == (n_samples,):
        raise ValueError(
            f"The controller needs a group for each of the features. Pass them as {PREFIX}groups: "
            "the selector's own groups are those of the samples."
        )
    return inputs | {"groups": groups}, None


def n_rows(table: object) -> int:
    """Return the length of the first axis of an array, a frame, a sparse matrix or a list."""
    if hasattr(table, "shape"):
        return int(table.shape[0])
    return len(np.asarray(table, dtype=object))
