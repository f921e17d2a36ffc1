"""The table with a row for each family, and the sentences that say what its columns promise."""

from collections.abc import Iterator

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.reporting.dependence import has_alternatives, on_correlation
from skmultitest._cli.reporting.layout import aligned, figure_text
from skmultitest._cli.results import Results
from skmultitest._controllers.guarantee import Guarantee, advice_on_correlation, percent

# From a fitted attribute to its heading. A column is shown if the procedure has the attribute.
_HEADINGS = {
    "n_tests": "tests",
    "n_missing": "missing",
    "best_gamma": "gamma",
    "n_significant": "significant",
    "n_effects": "bound",
    "n_rejected": "rejected",
    "threshold": "up to p",
}
_CORRELATIONS = (0.1, 0.3)


def overview(results: Results) -> str:
    headings = list(_figures(results.tested[0]))
    rows = [[" / ".join(results.study.named_by), *headings]]
    for analysis in results.analyses:
        if analysis.controller is None:
            figures = {"tests": "0", "missing": f"{len(analysis.family.pvalues):,}"}
        else:
            figures = _figures(analysis)
        rows.append([analysis.family.name or "(empty)", *(figures.get(h, "-") for h in headings)])
    return aligned(rows)


def _figures(analysis: Analysis) -> dict[str, str]:
    fitted = analysis.controller
    figures = {
        heading: figure_text(getattr(fitted, f"{name}_"), name.startswith("n_"))
        for name, heading in _HEADINGS.items()
        if hasattr(fitted, f"{name}_")
    }
    if fitted._digest is not None:  # no threshold describes the decision
        del figures["up to p"]
    if analysis.inflation is not None:
        figures["inflation"] = f"{analysis.inflation:.4g}"
    if hasattr(fitted, "selected_groups_"):
        figures["groups"] = figure_text(len(fitted.selected_groups_))
    if analysis.bh is not fitted:
        figures["BH"] = figure_text(analysis.bh.n_rejected_)
    if analysis.sensitivity:
        figures |= {f"r={r:g}": figure_text(analysis.sensitivity[r]) for r in _CORRELATIONS}
    if analysis.simes is not None:
        figures["Simes"] = figure_text(analysis.simes)
    return figures


def guarantees(results: Results) -> Iterator[str]:
    promised = dict.fromkeys(Guarantee(*a.controller._guarantee) for a in results.tested)
    first = results.tested[0]
    for guarantee in promised:
        claim = guarantee.claim.format(N="[bound]", S="[significant]", best="[gamma]")
        assumed = f" This assumes {guarantee.assumption}." if guarantee.assumption else ""
        yield f"In each row: {claim}{assumed}"
    if has_alternatives(first):
        yield (
            "The columns after BH are the bound if the tests are not independent, but have a "
            "correlation of at most r, or any positive dependence (Simes). "
            + on_correlation(first, "[bound]")
        )
    elif advice := advice_on_correlation(first.controller):
        yield advice
    scope = "Each row is a family of its own: a guarantee holds for each, not for all at once."
    if first.bh is not first.controller:
        scope += (
            " For comparison, BH is what Benjamini-Hochberg rejects at a false discovery rate of "
            f"{percent(first.bh.alpha)}."
        )
    yield scope
