"""The controller's side inputs, on their way through the selector. Each labels features."""

from typing import Any

import numpy as np
import pandas as pd

from skmultitest._controllers.base import BaseController
from skmultitest._inputs import SideInput

_PREFIX = "controller__"


def _keyword(name: str) -> str:
    """The selector's own `groups` are those of the samples."""
    return _PREFIX + name if name == "groups" else name


def _names(kind: type[SideInput]) -> list[str]:
    own = [kind.name] if hasattr(kind, "name") else []
    return own + [name for child in kind.__subclasses__() for name in _names(child)]


# The selector's keywords for all that a controller may take.
FORWARDED = ("groups", *map(_keyword, ["n_tests", *_names(SideInput)]))


def requests_for(controller: BaseController) -> dict[str, bool | str]:
    """Return what routing should bring the controller: all that it takes, unless it says no."""
    stated = controller.get_metadata_routing().fit.requests
    requests = {
        _keyword(name): True if stated.get(name) is None else stated[name]
        for name in ("n_tests", *controller._inputs())
    }
    # Plain `groups` may be of the features too, which only their number tells.
    return requests | {"groups": requests.get(_keyword("groups")) is True}


def controller_inputs(controller: BaseController, fit_params: dict[str, Any]) -> dict[str, Any]:
    """Return the keywords of the controller's `fit`."""
    by_alias = {alias: name for name, alias in requests_for(controller).items()}
    inputs: dict[str, Any] = {}
    for keyword, value in fit_params.items():
        name = by_alias.get(keyword, keyword).removeprefix(_PREFIX)
        if name in inputs:
            raise ValueError(f"{name} is given twice for the controller. Leave {keyword} out.")
        if value is not None:
            inputs[name] = value
    return inputs


def as_groups_of_features(groups: Any, shape: tuple[int, int]) -> Any:
    """Take the selector's own `groups` for the controller's, if they cannot be of the samples."""
    if groups is None or np.shape(groups) == shape[:1]:
        raise ValueError(
            f"The controller needs a group for each of the {shape[1]:,} features. Pass them as "
            f"{_PREFIX}groups: the selector's own groups are those of the samples."
        )
    return groups


def feature_labels(X: Any, names: Any) -> pd.Index | None:
    """Return the labels of the columns, such as genes' numbers, which scikit-learn would drop."""
    if isinstance(X, pd.DataFrame) and not X.columns.equals(pd.RangeIndex(X.shape[1])):
        return X.columns
    return None if names is None else pd.Index(names)


def by_label(value: Any, labels: pd.Index | None) -> Any:
    """Pick the features from a Series that names them all, in any order and among others."""
    if labels is None or not isinstance(value, pd.Series):
        return value
    if value.index.is_unique and labels.isin(value.index).all():
        return value.loc[labels]
    is_unlabelled = value.index.equals(pd.RangeIndex(len(value)))
    return value.set_axis(labels) if is_unlabelled and len(value) == len(labels) else value
