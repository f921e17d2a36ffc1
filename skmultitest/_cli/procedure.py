"""From the command's options to the controller that they ask for.

The controllers are imported inside the functions, so that --help need not wait for scikit-learn.
"""

from argparse import Namespace
from typing import TYPE_CHECKING

import skmultitest
from skmultitest._methods import TABLE, rows_of

if TYPE_CHECKING:
    from skmultitest._controllers.base import BaseController

DEFAULT_ALPHA = 0.05
DEFAULT_GAMMA = 0.05
# The word that --gamma takes for the controller's own grid.
DEFAULT_GRID = "grid"
GEOMETRIC_GRID = "geometric"

# The methods on offer, by name. The others need more than a table of p-values holds.
METHODS = {row.name: row for row in TABLE if row.name and set(row.needs) <= {"covariate", "groups"}}
_GRID_METHODS = [name for name in rows_of("NSEGridController") if name in METHODS]
# For each option that sets a parameter, the keywords of `adjust` that it may stand for.
_KEYWORDS = {
    "alpha": ("alpha", "level"),
    "gamma": ("gamma",),
    "pi0": ("pi0_estimator",),
    "xi": ("xi",),
    "correlation": ("correlation",),
}
# The options that name the column of a side input.
_SIDE_INPUTS = ("weights", "covariate")
# An error suggests the methods that take an option, unless there are more than this.
_MOST_SUGGESTED = 4
# The same table must give the same answer.
_SEED = 0


def options_of(method: str) -> dict[str, str]:
    """Return the options that apply to a method, each with the parameter or input that it gives."""
    from skmultitest._controllers.interface import keywords_of, side_inputs_of
    from skmultitest._tools.methods import controller_named

    controller = controller_named(method)
    parameters = keywords_of(controller)
    options = {}
    for option, keywords in _KEYWORDS.items():
        for keyword in keywords:
            if keyword in parameters:
                options[option] = parameters[keyword]
    # A class may have a parameter that only some of its methods use.
    if not METHODS[method].uses_pi0:
        options.pop("pi0", None)
    if method != "correlated" and options.get("correlation") == "correlation":
        del options["correlation"]
    if METHODS[method].controller == "PostHocController":
        options["sets"] = "sets"
    return options | {name: name for name in side_inputs_of(controller)}


def implied_method(options: Namespace) -> str:
    """Return the method that the other options call for, where --method is not given."""
    if options.correlation is not None:
        return "correlated"
    if options.sets is not None:
        return "post-hoc"
    return "exact" if has_grid(options) else "asymptotic"


def has_grid(options: Namespace) -> bool:
    """Return whether --gamma is a list, or the word for the default grid."""
    return not isinstance(options.gamma, float | None)


def single_gamma(options: Namespace) -> float:
    """Return the γ for what cannot take a grid."""
    return options.gamma if isinstance(options.gamma, float) else DEFAULT_GAMMA


def misuse_of_method(options: Namespace) -> str | None:
    """Say which option does not apply to the chosen method, or is lacking, if any."""
    method = options.method
    applicable = options_of(method)
    for option in (*_KEYWORDS, *_SIDE_INPUTS, "sets"):
        if getattr(options, option) is not None and option not in applicable:
            takers = [name for name in METHODS if option in options_of(name)]
            advice = "Leave it out"
            if len(takers) <= _MOST_SUGGESTED:
                advice += f", or use --method {' or '.join(takers)}"
            return f"--{option} does not apply to --method {method}. {advice}."
    if has_grid(options) and method not in _GRID_METHODS:
        return f"A grid for --gamma needs one of the methods {', '.join(_GRID_METHODS)}."
    if method == "correlated" and options.correlation is None:
        return "--method correlated needs --correlation: a number, or the file of the data matrix."
    if "covariate" in applicable and options.covariate is None:
        return f"--method {method} needs --covariate: a column such as the mean count."
    if "covariate" in applicable and isinstance(options.correlation, str):
        return (
            "The tests within a stratum may be more correlated than the whole matrix. Give "
            "--correlation as a number: the largest among the strata."
        )
    if "groups" in applicable and not options.by:
        return f"--method {method} needs --by: the column that names each test's group."
    return None


def make_controller(options: Namespace, correlation: float | None) -> "BaseController":
    """Return the unfitted controller. `correlation` is that of --correlation, as a number."""
    from skmultitest._controllers.interface import keywords_of
    from skmultitest._tools.methods import controller_named

    parameter_of = options_of(options.method)
    values = vars(options).copy()
    values["correlation"] = correlation
    parameters = {
        parameter_of[option]: values[option] for option in _KEYWORDS if values[option] is not None
    }
    if has_grid(options):
        gammas = parameters.pop("gamma")
        if gammas == DEFAULT_GRID:
            gammas = None
        return skmultitest.NSEGridController(gammas, method=options.method, **parameters)

    controller = controller_named(options.method)
    keywords = keywords_of(controller)
    if correlation is not None:
        parameters[keywords["method"]] = "correlated"
    if "controller" in keywords:
        parameters["controller"] = skmultitest.NSEController()
    if "random_state" in keywords:
        parameters["random_state"] = _SEED
    return controller.set_params(**parameters)
