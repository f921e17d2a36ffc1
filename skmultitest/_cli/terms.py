"""Name the command's options where the library's messages name its parameters."""

import re

_REPLACEMENTS = (
    (r" \(\w+= in Python\)", ""),
    (r"NSEController\((method='\w+')\)", r"\1"),
    (r" a Pi0Estimator instance,", ""),
    (r"""\bmethod=["'](exact|simes|plugin|asymptotic)["']""", r"--method \1"),
    (r"(?<![\w'])n_tests\b(?!')", "--n-tests"),
    (r", and will not load a Dask .*", ". Leave out --scheduler, or choose another method."),
    (r"\bpi0_estimator\b", "--pi0"),
)


def in_command_terms(message: str) -> str:
    for parameter, option in _REPLACEMENTS:
        message = re.sub(parameter, option, message)
    return message
