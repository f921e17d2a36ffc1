"""The procedures that --method names, and the options that each one takes."""

from argparse import Namespace
from typing import Any

import skmultitest
from skmultitest._tools.methods import PROCEDURES

DEFAULT_GAMMA = DEFAULT_ALPHA = 0.05
DEFAULT_GRID = "grid"

# These need more than a table of p-values holds.
_NOT_OFFERED = ("permutation", "westfall-young", "sgof-discrete")
METHODS = {name: procedure for name, procedure in PROCEDURES.items() if name not in _NOT_OFFERED}
_GRID_METHODS = ("exact", "asymptotic", "simes")
# The keywords that an option may set, and the options that name the column of a side input.
_KEYWORDS = {
    "alpha": ("alpha", "level"),
    "gamma": ("gamma",),
    "pi0": ("pi0_estimator",),
    "xi": ("xi",),
    "correlation": ("correlation",),
}
_SIDE_INPUTS = ("weights", "covariate")
# The same table must give the same answer.
_SEED = 0


def options_of(method: str) -> dict[str, str]:
    """Return the options that apply, each with the parameter or side input that it gives."""
    from skmultitest._controllers.declaration import inputs_in_use

    controller = METHODS[method].make()
    keywords = controller._keywords()
    options = {o: keywords[k] for o, names in _KEYWORDS.items() for k in names if k in keywords}
    if method in ("simes", "correlated"):
        del options["pi0"]
    if method != "correlated" and options.get("correlation") == "correlation":
        del options["correlation"]
    if hasattr(controller, "count_effects"):
        options["sets"] = "sets"
    return options | {name: name for name in inputs_in_use(controller)}


def implied_method(options: Namespace) -> str:
    if options.correlation is not None:
        return "correlated"
    if options.sets is not None:
        return "post-hoc"
    return "exact" if has_grid(options) else "asymptotic"


def has_grid(options: Namespace) -> bool:
    return not isinstance(options.gamma, float | None)


def single_gamma(options: Namespace) -> float:
    """Return the γ for what cannot take a grid."""
    return options.gamma if isinstance(options.gamma, float) else DEFAULT_GAMMA


def misuse_of_method(options: Namespace) -> str | None:
    """Say which option does not apply to the chosen method, or is lacking, if any."""
    method, own = options.method, options_of(options.method)
    for option in (*_KEYWORDS, *_SIDE_INPUTS, "sets"):
        if getattr(options, option) is not None and option not in own:
            takers = [name for name in METHODS if option in options_of(name)]
            instead = f", or use --method {' or '.join(takers)}" if len(takers) < 5 else ""
            return f"--{option} does not apply to --method {method}. Leave it out{instead}."
    if has_grid(options) and method not in _GRID_METHODS:
        return f"A grid for --gamma needs one of the methods {', '.join(_GRID_METHODS)}."
    if method == "correlated" and options.correlation is None:
        return "--method correlated needs --correlation: a number, or the file of the data matrix."
    if "covariate" in own and options.covariate is None:
        return f"--method {method} needs --covariate: a column such as the mean count."
    if "covariate" in own and isinstance(options.correlation, str):
        return (
            "The tests within a stratum may be more correlated than the whole matrix. Give "
            "--correlation as a number: the largest among the strata."
        )
    if "groups" in own and not options.by:
        return f"--method {method} needs --by: the column that names each test's group."
    return None


def make_controller(options: Namespace, correlation: float | None) -> Any:
    """`correlation` is that of --correlation, as given or as measured."""
    own = options_of(options.method)
    values: dict[str, Any] = vars(options) | {"correlation": correlation}
    parameters = {own[name]: values[name] for name in _KEYWORDS if values[name] is not None}
    if has_grid(options):
        gammas = parameters.pop("gamma")
        return skmultitest.NSEGridController(
            None if gammas == DEFAULT_GRID else gammas, method=options.method, **parameters
        )
    controller = METHODS[options.method].make()
    keywords = controller._keywords()
    if correlation is not None:
        parameters[keywords["method"]] = "correlated"
    if "controller" in keywords:
        parameters["controller"] = skmultitest.NSEController()
    if "random_state" in keywords:
        parameters["random_state"] = _SEED
    return controller.set_params(**parameters)
