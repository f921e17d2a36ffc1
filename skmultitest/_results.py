"""The result of a fit and its guarantee, as text, as figures for JSON, and as HTML."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from html import escape
from typing import Any, NamedTuple, Self, TypedDict

import numpy as np
import pandas as pd
from sklearn import get_config
from sklearn.exceptions import NotFittedError

from skmultitest._methods import Assumption
from skmultitest._shared.types import Array, PerFamily
from skmultitest._shared.warnings import Note, spelled


class Guarantee(NamedTuple):
    """A procedure's promise: in a few words for a table, in full, and what it assumes.

    The claim is a template. It may hold {N}, {S} and {best}, for `n_effects_`, `n_significant_`
    and `best_gamma_`, so that one guarantee serves many families.
    """

    label: str
    claim: str
    assumption: str = ""
    # Whether it is a promise that correlated tests can break.
    needs_independence: bool = False
    # Sentences that follow the claim, whatever that becomes.
    remarks: tuple[str, ...] = ()

    @classmethod
    def under(cls, assumes: Assumption, promise: str, claim: str) -> Self:
        """Return a promise, such as "FDR <= 0.05", that holds under an assumption."""
        needs_independence = assumes.dependence == "none"
        return cls(f"{promise}; {assumes.short}", claim, assumes.full, needs_independence)

    @classmethod
    def in_words(cls, text: str, has_bound: bool) -> Self:
        """Return a user's own sentences. They are a remark, so their braces stay as they are."""
        claim = "The bound on the real effects is {N}." if has_bound else ""
        return cls(text, claim, remarks=(text,))

    def tagged(self, tag: str) -> Self:
        """Add a few words to the label."""
        return self._replace(label=f"{self.label}; {tag}") if tag else self

    def with_caveat(self, text: str, tag: str = "approximate") -> Self:
        """Add a sentence after the claim, and a tag to the label. Empty text changes nothing."""
        return self._replace(remarks=(*self.remarks, text)).tagged(tag) if text else self

    def in_doubt(self, reason: str) -> Self:
        """Put first a reason why the claim may fail."""
        claim = f"{reason}, so the guarantee that follows may not hold. {self.claim}"
        return self._replace(claim=claim, needs_independence=False).tagged("in doubt")

    def claimed(self, N: str = "", S: str = "", best: str = "") -> str:
        """Return the claim, with these words for its fields, and then the remarks."""
        return _joined(self.claim.format(N=N, S=S, best=best), *self.remarks)

    def assumed(self) -> str:
        return f"This assumes {self.assumption}." if self.assumption else ""

    def stated(self, **figures: str) -> str:
        """Return the claim, with these words for its fields, and then the assumption."""
        return _joined(self.claimed(**figures), self.assumed())


# The fields of a `Result` that are a controller's fitted attributes, less the final underscore.
FIGURES = (
    "n_tests",
    "n_missing",
    "n_significant",
    "n_effects",
    "best_gamma",
    "n_rejected",
    "threshold",
    "pi0",
    "fdr",
    "power",
    "correlation",
)


class Details(TypedDict, total=False):
    """The fields of a `Result` that only some procedures have."""

    of_all_subsets: bool
    strata: pd.DataFrame
    selected_groups: Array | list[Array]
    weights: Array


@dataclass(frozen=True, eq=False)
class Result:
    """What a fit found. The numbers are the fitted attributes, or None where a rule has none."""

    guarantee: Guarantee
    n_tests: PerFamily
    n_missing: PerFamily
    n_rejected: PerFamily
    threshold: PerFamily | None = None
    pi0: PerFamily | None = None
    fdr: PerFamily | None = None
    power: PerFamily | None = None
    n_significant: PerFamily | None = None
    n_effects: PerFamily | None = None
    best_gamma: PerFamily | None = None
    correlation: float | None = None
    # The p-value up to which the bound counts.
    gamma: PerFamily | None = None
    # Whether the rejected tests are just those with p <= threshold.
    by_threshold: bool = True
    # Whether pi0 entered the decision.
    uses_pi0: bool = False
    # Whether the controller bounds every subset, and so has `curve_` and `count_effects`.
    of_all_subsets: bool = False
    strata: pd.DataFrame | None = None
    # Their labels; for several families, an array of them for each.
    selected_groups: Any = None
    weights: Array | None = None
    # What the fit warned of.
    notes: tuple[Note, ...] = ()
    # What would suit these data better. Nothing is amiss, so these are no warning.
    hints: tuple[Note, ...] = ()

    def figures(self) -> dict[str, PerFamily]:
        """Return the numbers that the rule has, by the keys of the command's JSON."""
        return {name: value for name in FIGURES if (value := getattr(self, name)) is not None}

    def text(self, found: str = "") -> str:
        """Say what was found, what is guaranteed, and under which assumption."""
        return _joined(
            found or self.found(),
            self.claimed(),
            self.guarantee.assumed(),
            *self.hints,
            self.advice(),
        )

    def found(self) -> str:
        """Say how many hypotheses were rejected, and which."""
        rejected = f"Rejected {span(self.n_rejected)} of {span(self.n_tests)} hypotheses"
        if np.size(self.n_tests) > 1:
            rejected += f" in each of {np.size(self.n_tests)} separate families"
        elif np.any(self.n_rejected) and self.by_threshold:
            rejected += f": those with p <= {span(self.threshold)}"
        if np.any(self.n_missing):
            return f"{rejected}. Missing values left out: {np.sum(self.n_missing):,}."
        return f"{rejected}."

    def claimed(self) -> str:
        """Return the claim with the fitted figures, and why the rejections differ from it."""
        fields = {"N": self.n_effects, "S": self.n_significant, "best": self.best_gamma}
        words = {name: span(value) for name, value in fields.items() if value is not None}
        sentences = [self.guarantee.claimed(**words)]
        if self.n_significant is not None:
            if np.any(self.n_rejected < self.n_effects):
                sentences.append("Fewer are rejected than that, as tied p-values share one fate.")
            if np.any(self.n_rejected > self.n_effects):
                sentences.append("More are rejected than that, as p-values of exactly 0 all are.")
        return _joined(*sentences)

    def advice(self) -> str:
        """Say where to turn with correlated tests, if the guarantee needs independent ones."""
        if not self.guarantee.needs_independence:
            return ""
        if self.n_effects is None:
            return (
                "For correlated tests, such as genes or SNPs, use plain BH or Holm, or count the "
                f"effects with {spelled(_CORRELATED, '--correlation')}."
            )
        remedy = spelled(
            f"see how far with nse_sensitivity, and use {_CORRELATED}",
            "use --correlation, at one gamma",
        )
        return (
            f"Correlated tests, such as genes or SNPs, can make this bound far too high: {remedy}."
        )

    def html(
        self,
        title: str,
        facts: Mapping[str, object] | None = None,
        notes: Iterable[str] = (),
        found: str = "",
    ) -> str:
        """Return a panel: the result and its guarantee, then any notes, then figures and facts."""
        said = [*self.hints, *dict.fromkeys([*self.notes, *notes])]
        rows = {name: span(value) for name, value in self._shown().items() if value is not None}
        cells = "".join(
            f'<tr><th scope="row" style="{_CELL}font-weight:normal;opacity:.75">{escape(name)}</th>'
            f'<td style="{_CELL}">{escape(str(value))}</td></tr>'
            for name, value in {**rows, **(facts or {})}.items()
        )
        parts = [
            _paragraph(title, "font-family:monospace;opacity:.75"),
            _paragraph(found or self.found(), "font-weight:bold"),
            _paragraph(self.claimed()),
            _paragraph(_joined(self.guarantee.assumed(), self.advice())),
            *(_paragraph(note, "border-left:3px solid #d98c00;padding-left:.6em") for note in said),
            f'<table style="border-collapse:collapse;margin:.4em 0">{cells}</table>',
        ]
        return f'<div class="skmultitest" style="{_PANEL}">{"".join(parts)}</div>'

    def _shown(self) -> dict[str, PerFamily | None]:
        """Return the rows of the panel's table. One that is None is left out."""
        has_threshold = self.by_threshold and np.all(self.n_rejected)
        return {
            "Tests": self.n_tests,
            "Best γ": self.best_gamma,
            "With p ≤ γ": self.n_significant,
            "Bound on the real effects": self.n_effects,
            "Rejected": self.n_rejected,
            "Largest rejected p": self.threshold if has_threshold else None,
            "Share of nulls, π0": self.pi0 if self.uses_pi0 else None,
            "Correlation": self.correlation,
        }


_CORRELATED = "NSEController(method='correlated')"
# No colour is set for text or background, so that a notebook's theme shows through.
_PANEL = (
    "max-width:46em;padding:.4em 1em;border:1px solid #8886;border-radius:6px;line-height:1.45;"
    "overflow-wrap:anywhere;"
)
_CELL = "text-align:left;vertical-align:top;padding:.1em 1.5em .1em 0;"


def _paragraph(text: str, style: str = "") -> str:
    return f'<p style="margin:.5em 0;{style}">{escape(text)}</p>' if text else ""


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))


def percent(share: float) -> str:
    return f"{100 * share:.10g}%"


def span(values: PerFamily) -> str:
    """Write a number, or the range of one number for each family."""
    style = "," if np.asarray(values).dtype.kind == "i" else ".4g"
    low, high = (format(end, style) for end in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


class ShowsResult:
    """In a notebook, a fitted estimator shows its result in place of scikit-learn's diagram."""

    def _result_html(self) -> str:
        """Return the panel. Before a fit, raise NotFittedError."""
        raise NotImplementedError

    def _panel(self) -> str | None:
        """Return the panel, or None before a fit or if the user has turned diagrams off."""
        try:
            return self._result_html() if get_config()["display"] == "diagram" else None
        except NotFittedError:
            return None

    # IPython looks for both of these.

    @property
    def _repr_html_(self) -> Callable[[], str]:
        panel = self._panel()
        if panel is None:
            return super()._repr_html_  # type: ignore[misc]
        return lambda: panel

    def _repr_mimebundle_(self, **options: object) -> dict[str, str]:
        if (panel := self._panel()) is None:
            return super()._repr_mimebundle_(**options)  # type: ignore[misc]
        return {"text/plain": repr(self), "text/html": panel}
