"""The procedures that --method names, and the options that each one takes."""

from argparse import Namespace
from typing import Any

import skmultitest
from skmultitest._tools.methods import PROCEDURES

DEFAULT_GAMMA = DEFAULT_ALPHA = 0.05
DEFAULT_GRID = "grid"

# These need more than a table of p-values holds.
_NOT_OFFERED = ("correlated", "permutation", "westfall-young", "sgof-discrete")
METHODS = {name: procedure for name, procedure in PROCEDURES.items() if name not in _NOT_OFFERED}
# The options of a method, or else of its controller. Any other takes --alpha alone.
_OPTIONS = {
    "simes": ("alpha", "gamma"),
    "NSEController": ("alpha", "gamma", "pi0"),
    "BHController": ("alpha", "pi0"),
    "SGoFController": ("alpha", "gamma"),
    "HigherCriticismThreshold": (),
}
_GRID_METHODS = ("exact", "asymptotic", "simes")
_PARAMETERS = {"alpha": "alpha", "gamma": "gamma", "pi0": "pi0_estimator"}


def options_of(method: str) -> tuple[str, ...]:
    return _OPTIONS.get(method, _OPTIONS.get(METHODS[method].controller, ("alpha",)))


def has_grid(options: Namespace) -> bool:
    return not isinstance(options.gamma, float | None)


def single_gamma(options: Namespace) -> float:
    """Return the γ for what cannot take a grid."""
    return options.gamma if isinstance(options.gamma, float) else DEFAULT_GAMMA


def misuse_of_method(options: Namespace) -> str | None:
    """Say which option does not apply to the chosen method, if any."""
    for option in _PARAMETERS:
        if getattr(options, option) is not None and option not in options_of(options.method):
            return f"--{option} does not apply to --method {options.method}. Leave it out."
    if has_grid(options) and options.method not in _GRID_METHODS:
        return f"A grid for --gamma needs one of the methods {', '.join(_GRID_METHODS)}."
    return None


def make_controller(options: Namespace) -> Any:
    given = {parameter: getattr(options, option) for option, parameter in _PARAMETERS.items()}
    parameters = {name: value for name, value in given.items() if value is not None}
    if has_grid(options):
        gammas = parameters.pop("gamma")
        return skmultitest.NSEGridController(
            None if gammas == DEFAULT_GRID else gammas, method=options.method, **parameters
        )
    return METHODS[options.method].make(**parameters)
