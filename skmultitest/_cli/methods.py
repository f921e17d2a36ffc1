"""The procedures that --method names, and the options that each one takes."""

from argparse import Namespace
from typing import Any, NamedTuple

import skmultitest

DEFAULT_GAMMA = DEFAULT_ALPHA = 0.05
DEFAULT_GRID = "grid"


class MethodEntry(NamedTuple):
    controller: str
    options: tuple[str, ...] = ("alpha",)
    variant: str | None = None


_NSE, _SGOF = ("alpha", "gamma", "pi0"), ("alpha", "gamma")
_FWER = ("bonferroni", "sidak", "holm", "holm-sidak", "hochberg", "hommel")
METHODS = {
    **{
        name: MethodEntry("NSEController", _NSE, name) for name in ("asymptotic", "plugin", "exact")
    },
    "simes": MethodEntry("NSEController", ("alpha", "gamma"), "simes"),
    "bh": MethodEntry("BHController", ("alpha", "pi0")),
    "by": MethodEntry("BYController"),
    "two-stage-bh": MethodEntry("TwoStageBHController"),
    **{name: MethodEntry("FWERController", variant=name) for name in _FWER},
    "fdx": MethodEntry("FDXController"),
    "sgof": MethodEntry("SGoFController", _SGOF, "binomial"),
    **{
        f"sgof-{name}": MethodEntry("SGoFController", _SGOF, name)
        for name in ("conservative", "bayesian", "beta-binomial")
    },
    "higher-criticism": MethodEntry("HigherCriticismThreshold", ()),
}
_GRID_METHODS = ("exact", "asymptotic", "simes")
_PARAMETERS = {"alpha": "alpha", "gamma": "gamma", "pi0": "pi0_estimator"}


def has_grid(options: Namespace) -> bool:
    return not isinstance(options.gamma, float | None)


def single_gamma(options: Namespace) -> float:
    """Return the γ for what cannot take a grid."""
    return options.gamma if isinstance(options.gamma, float) else DEFAULT_GAMMA


def misuse_of_method(options: Namespace) -> str | None:
    """Say which option does not apply to the chosen method, if any."""
    for option in _PARAMETERS:
        if getattr(options, option) is not None and option not in METHODS[options.method].options:
            return f"--{option} does not apply to --method {options.method}. Leave it out."
    if has_grid(options) and options.method not in _GRID_METHODS:
        return f"A grid for --gamma needs one of the methods {', '.join(_GRID_METHODS)}."
    return None


def make_controller(options: Namespace) -> Any:
    name, _, variant = METHODS[options.method]
    given = {parameter: getattr(options, option) for option, parameter in _PARAMETERS.items()}
    parameters = {k: v for k, v in {**given, "method": variant}.items() if v is not None}
    if has_grid(options):
        gammas = parameters.pop("gamma")
        return skmultitest.NSEGridController(
            None if gammas == DEFAULT_GRID else gammas, **parameters
        )
    return getattr(skmultitest, name)(**parameters)
