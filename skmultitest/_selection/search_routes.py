"""The keywords of a search's `fit`, on their way to those who use them."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from skmultitest._controllers.interface import side_inputs_of
from skmultitest._selection.routing import PREFIX
from skmultitest._selection.selector import SelectSignificant
from skmultitest._shared.warnings import Note, warn
from skmultitest._side_inputs import SIDE_INPUTS
from skmultitest._tools.methods import as_controller

UNWEIGHTED_SCORE = Note(
    "unweighted_score",
    "The scoring takes no sample_weight, so the fits are weighted and their scores are not. Use a "
    "score that takes weights, or pass estimator__sample_weight to weigh only the fits.",
)


class Routes(NamedTuple):
    """The keywords for each candidate's `fit`, for the estimator's, and for the other two."""

    selectors: list[dict[str, Any]]
    estimator: dict[str, object]
    splitter: dict[str, object]
    scorer: dict[str, object]
    # Whether the scorer gets weights that it has not requested.
    scorer_may_refuse: bool = False


# With metadata routing


def router_for(
    owner: str,
    candidates: Sequence[SelectSignificant],
    estimator: object,
    cv: object,
    scorer: Callable[..., float],
) -> MetadataRouter:
    """Return the routes of GridSearchCV, and one to each candidate, as their requests differ."""

    def calling(**callees: str) -> MethodMapping:
        mapping = MethodMapping()
        for caller, callee in callees.items():
            mapping.add(caller=caller, callee=callee)
        return mapping

    selectors = {f"selector_{place}": candidate for place, candidate in enumerate(candidates)}
    return (
        MetadataRouter(owner=owner)
        .add(**selectors, method_mapping=calling(fit="fit"))
        .add(estimator=estimator, method_mapping=calling(fit="fit"))
        .add(splitter=cv, method_mapping=calling(fit="split"))
        .add(scorer=scorer, method_mapping=calling(fit="score", score="score"))
    )


def routes_by_request(search: object, n_candidates: int, params: Mapping[str, object]) -> Routes:
    """Sort the keywords as the search's router says."""
    routed = process_routing(search, "fit", **params)
    return Routes(
        selectors=[dict(routed[f"selector_{place}"]["fit"]) for place in range(n_candidates)],
        estimator=dict(routed["estimator"]["fit"]),
        splitter=dict(routed["splitter"]["split"]),
        scorer=dict(routed["scorer"]["score"]),
    )


# Without it


def routes_by_name(
    candidates: Sequence[SelectSignificant],
    score_function: Callable[..., float],
    params: Mapping[str, object],
) -> Routes:
    """Sort the keywords by their names. `score_function` is what would get `sample_weight`."""
    for_estimator, for_selectors = {}, {}
    for name, value in params.items():
        if name == "sample_weight" or name.startswith("estimator__"):
            for_estimator[name.removeprefix("estimator__")] = value
        else:
            for_selectors[name] = value

    selectors = [_wanted_by(candidate, for_selectors) for candidate in candidates]
    for name, value in for_selectors.items():
        if value is not None and not any(name in own for own in selectors):
            raise ValueError(
                f"None of the search's controllers uses {name}. Add one that does, or leave it "
                "out. Weights of the samples are sample_weight."
            )

    for_scorer = {}
    if params.get("sample_weight") is not None:
        if "sample_weight" in inspect.signature(score_function).parameters:
            for_scorer["sample_weight"] = params["sample_weight"]
        else:
            warn(UNWEIGHTED_SCORE)
    for_splitter = {"groups": params.get("groups")}
    return Routes(selectors, for_estimator, for_splitter, for_scorer, bool(for_scorer))


def _wanted_by(selector: SelectSignificant, params: Mapping[str, object]) -> dict[str, object]:
    """Leave out the side inputs that the selector's controller does not take."""
    try:
        taken = side_inputs_of(as_controller(selector.controller))
    except ValueError:  # a wrong controller is for the candidate's own fit to report
        return dict(params)
    unwanted = SIDE_INPUTS.keys() - taken.keys()
    return {
        name: value
        for name, value in params.items()
        if name == "groups" or name.removeprefix(PREFIX) not in unwanted
    }
