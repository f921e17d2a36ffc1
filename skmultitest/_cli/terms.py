"""Name the command's options where the messages of the statistics name their parameters.

Only what a controller or `diagnose` says comes here. Those see bare numbers, so their messages hold
no name of the user's. `io`, which quotes such names, words its own messages for the command.
"""

import re

from skmultitest._cli.options import METHODS

_OPTIONS = {"n_tests": "--n-tests", "pi0_estimator": "--pi0"}
_REWORDED = (
    (r"see how far with nse_sensitivity, and use .*?\)\.", "use --correlation, at one gamma."),
    (r"method='correlated' with the data's rms_correlation", "--correlation with the data matrix"),
    (r"NSEController\(method='correlated'\)|method='correlated'", "--correlation"),
    (r"with GenomicControl", "with --inflation"),
    (r"give the inflation", "give as --inflation the number"),
    (r"NSEController\((method='\w+')\)", r"\1"),
    (r" a Pi0Estimator instance,", ""),
    (
        r"pass it unflattened to adjust or reject with pairs=True",
        "give it unflattened, with --matrix",
    ),
    (r"the bound, n_effects_,", "the bound"),
    (r", and will not load a Dask .*", ". Leave out --scheduler, or choose another method."),
)
_TERM = re.compile(
    r"""\bmethod=["'](?P<method>[\w-]+)["']"""
    rf"|\b(?P<parameter>{'|'.join(_OPTIONS)})\b(?:=(?P<value>'\w+'|[0-9]+))?"
    # A value of an option comes back in quotes, and stays as it is.
    r"|(?<!\w)'[^']*'(?!\w)"
)


def in_command_terms(message: str) -> str:
    for phrase, replacement in _REWORDED:
        message = re.sub(phrase, replacement, message)
    return _TERM.sub(_as_option, message)


def _as_option(term: re.Match[str]) -> str:
    if term["parameter"]:
        value = (term["value"] or "").strip("'")
        return f"{_OPTIONS[term['parameter']]} {value}".rstrip()
    if term["method"]:
        return f"--method {term['method']}" if term["method"] in METHODS else f"{term[0]} in Python"
    return term[0]
