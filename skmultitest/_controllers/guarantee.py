"""The sentences of `summary`."""

from typing import Any, NamedTuple

import numpy as np

INDEPENDENT = "independent tests"
POSITIVE = "independent or positively dependent tests"
ANY_DEPENDENCE = "valid p-values, under any dependence"
EXCHANGEABLE = (
    "any dependence, by permutation",
    "that permuting leaves the joint law of the null p-values unchanged; any dependence is fine",
)
_IF_BOUND_CORRELATED = (
    "Correlated tests, such as genes or SNPs, can make this bound far too high: see how far with "
    "nse_sensitivity, and use NSEController(method='correlated')."
)
_IF_CORRELATED = (
    "For correlated tests, such as genes or SNPs, use plain BH or Holm, or count the effects with "
    "NSEController(method='correlated')."
)


class Guarantee(NamedTuple):
    """A procedure's promise: in a few words for a table, in full, and what it assumes.

    Where there is an `n_effects_`, the claim may hold the fields {N}, {S} and {best}, for it,
    `n_significant_` and `best_gamma_`.
    """

    label: str
    claim: str
    assumption: str

    def with_caveat(self, caveat: str) -> "Guarantee":
        if not caveat:
            return self
        return self._replace(label=f"{self.label}; approximate", claim=f"{self.claim} {caveat}")


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def describe(fitted: Any, guarantee: Guarantee) -> str:
    sentences = [f"Rejected {_span(fitted.n_rejected_)} of {_span(fitted.n_tests_)} hypotheses"]
    if np.size(fitted.n_tests_) > 1:
        sentences[0] += f" in each of {np.size(fitted.n_tests_)} separate families."
    elif np.any(fitted.n_rejected_) and fitted._digest is None:
        sentences[0] += f": those with p <= {_span(fitted.threshold_)}."
    else:
        sentences[0] += "."
    if np.any(fitted.n_missing_):
        sentences.append(f"Missing values left out: {np.sum(fitted.n_missing_):,}.")
    claim = guarantee.claim
    if hasattr(fitted, "n_effects_"):
        claim = claim.format(
            N=_span(fitted.n_effects_),
            S=_span(getattr(fitted, "n_significant_", 0)),
            best=_span(getattr(fitted, "best_gamma_", 0)),
        )
    sentences.append(claim)
    if hasattr(fitted, "n_significant_"):
        if np.any(fitted.n_rejected_ < fitted.n_effects_):
            sentences.append("Fewer are rejected than that, as tied p-values share one fate.")
        if np.any(fitted.n_rejected_ > fitted.n_effects_):
            sentences.append("More are rejected than that, as p-values of exactly 0 all are.")
    if guarantee.assumption:
        sentences.append(f"This assumes {guarantee.assumption}.")
    return " ".join(filter(None, [*sentences, advice_on_correlation(fitted)]))


def advice_on_correlation(fitted: Any) -> str:
    """Say where to turn with correlated tests, if the guarantee assumes independent ones."""
    if INDEPENDENT not in Guarantee(*fitted._guarantee).label:
        return ""
    return _IF_BOUND_CORRELATED if hasattr(fitted, "n_effects_") else _IF_CORRELATED


def _span(values: Any) -> str:
    """Write a number, or the range of one number for each family."""
    style = "," if np.asarray(values).dtype.kind == "i" else ".4g"
    low, high = (format(end, style) for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"
