"""Name the command's options where the library's messages name its parameters."""

import re

_REPLACEMENTS = (
    (r" \(\w+= in Python\)", ""),
    (r"""\bmethod=["'](exact|simes|plugin|asymptotic)["']""", r"--method \1"),
    (r"(?<![\w'])n_tests\b(?!')", "--n-tests"),
    (r"\bpi0_estimator\b", "--pi0"),
)


def in_command_terms(message: str) -> str:
    for parameter, option in _REPLACEMENTS:
        message = re.sub(parameter, option, message)
    return message
