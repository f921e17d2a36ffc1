"""The sentences of `summary`."""

from typing import Any, NamedTuple

import numpy as np

INDEPENDENT = "independent tests"
POSITIVE = "independent or positively dependent tests"
ANY_DEPENDENCE = "valid p-values, under any dependence"


class Guarantee(NamedTuple):
    """A procedure's promise: in a few words for a table, in full, and what it assumes."""

    label: str
    claim: str
    assumption: str


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def describe(fitted: Any, guarantee: Guarantee) -> str:
    sentences = [f"Rejected {_span(fitted.n_rejected_)} of {_span(fitted.n_tests_)} hypotheses"]
    if np.size(fitted.n_tests_) > 1:
        sentences[0] += f" in each of {np.size(fitted.n_tests_)} separate families."
    elif np.any(fitted.n_rejected_):
        sentences[0] += f": those with p <= {_span(fitted.threshold_)}."
    else:
        sentences[0] += "."
    if np.any(fitted.n_missing_):
        sentences.append(f"Missing values left out: {np.sum(fitted.n_missing_):,}.")
    claim = guarantee.claim
    if hasattr(fitted, "n_effects_"):
        claim = claim.format(
            N=_span(fitted.n_effects_),
            S=_span(fitted.n_significant_),
            best=_span(getattr(fitted, "best_gamma_", 0)),
        )
    sentences.append(claim)
    if np.any(fitted.n_rejected_ < getattr(fitted, "n_effects_", 0)):
        sentences.append("Fewer are rejected than that, as tied p-values share one fate.")
    if guarantee.assumption:
        sentences.append(f"This assumes {guarantee.assumption}.")
    return " ".join(sentences)


def _span(values: Any) -> str:
    """Write a number, or the range of one number for each family."""
    style = "," if np.asarray(values).dtype.kind == "i" else ".4g"
    low, high = (format(end, style) for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
