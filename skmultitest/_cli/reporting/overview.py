"""The table with a row for each family, and the sentences that say what its columns promise."""

import unicodedata
from collections.abc import Iterator

import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.printable import printable
from skmultitest._cli.results import Results
from skmultitest._controllers.guarantee import Guarantee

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


def overview(results: Results) -> str:
    first = results.tested[0]
    shown = [name for name in _HEADINGS if hasattr(first.controller, f"{name}_")]
    with_bh = first.bh is not first.controller
    heading = [" / ".join(results.study.named_by), *map(_HEADINGS.__getitem__, shown), "BH"]
    rows = [heading, *(_row(analysis, shown) for analysis in results.analyses)]
    cells = [list(map(printable, row if with_bh else row[:-1])) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join([name + " " * (widths[0] - _width(name)), *map(str.rjust, figures, widths[1:])])
        for name, *figures in cells
    )


def _row(analysis: Analysis, shown: list[str]) -> list[str]:
    name, fitted = analysis.family.name or "(empty)", analysis.controller
    if fitted is None:
        return [name, "0", f"{len(analysis.family.pvalues):,}", *["-"] * (len(shown) - 1)]
    figures = (figure_text(getattr(fitted, f"{key}_"), key.startswith("n_")) for key in shown)
    return [name, *figures, f"{analysis.bh.n_rejected_:,}"]


def _width(text: str) -> int:
    """Count the columns of a terminal, where a Chinese character takes two and an accent none."""
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(bool(unicodedata.combining(character)) for character in text)


def figure_text(value: float, is_count: bool) -> str:
    if pd.isna(value) or value < 0:
        return "-"
    return f"{int(value):,}" if is_count else f"{value:.3g}"


def guarantees(results: Results) -> Iterator[str]:
    promised = dict.fromkeys(Guarantee(*a.controller._guarantee) for a in results.tested)
    first = results.tested[0]
    for guarantee in promised:
        claim = guarantee.claim.format(N="[bound]", S="[significant]", best="[gamma]")
        assumed = f" This assumes {guarantee.assumption}." if guarantee.assumption else ""
        yield f"In each row: {claim}{assumed}"
    scope = "Each row is a family of its own: a guarantee holds for each, not for all at once."
    if first.bh is not first.controller:
        scope += (
            " For comparison, BH is what Benjamini-Hochberg rejects at a false discovery rate of "
            f"{100 * first.bh.alpha:g}%."
        )
    yield scope
