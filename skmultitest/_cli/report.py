"""The report on p-values, in plain words.

One family gets sentences and small tables. Several get a table with a row for each. The functions
that yield text yield one paragraph at a time.
"""

import math
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from skmultitest._cli.analysis import FamilyFit, Results
from skmultitest._cli.notes import notes_on_families, notes_on_tables
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController, leading_first
from skmultitest._results import percent
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA
from skmultitest._shared.terminal import (
    aligned,
    figure_text,
    note_text,
    printable,
    shortened,
    wrapped,
)
from skmultitest._shared.warnings import VOIDING
from skmultitest.io._command import TableFamily, listed

# The columns of `compare` that --compare shows, and their headings.
_COMPARED = {
    "n_rejected": "rejected",
    "n_effects": "bound",
    "threshold": "threshold",
    "pi0": "pi0",
    "estimated_fdr": "est. FDR",
    "estimated_power": "est. power",
}


def text_report(results: Results, options: Namespace) -> str:
    """Return the whole report: what was read, what was found, the notes, and what was written."""
    lines = [*_origin(results), *results.shared.lines, *_side_inputs(results, options)]
    head = [*map(printable, lines), *map(note_text, notes_on_tables(results))]
    if results.family_set.named_by:
        body = list(_several_families(results))
    else:
        [fit] = results.tested
        head.append(f"Tests: {fit.controller.n_tests_:,} ({fit.controller.n_missing_:,} missing)")
        body = list(_one_family(fit, options))
    if results.shared.sets is not None:
        hint = "" if options.sets_output else " To write all the sets, use --sets-output FILE."
        body.append(wrapped(ON_SETS + hint))

    notes = notes_on_families(results)
    voiding = [wrapped(f"Warning: {note}", "  ") for note in notes if note.kind == VOIDING]
    other_notes = "\n".join(note_text(note) for note in notes if note.kind != VOIDING)
    written = "\n".join(map(wrapped, results.written))
    # What voids every guarantee comes before any figure.
    paragraphs = ["\n".join(head), *voiding, *body, other_notes, written]
    return "\n\n".join(paragraph for paragraph in paragraphs if paragraph)


def _side_inputs(results: Results, options: Namespace) -> Iterator[str]:
    """Yield a line for each other column that was used, and one on genomic control."""
    yield from dict.fromkeys(line for fit in results.tested for line in fit.lines)
    if options.inflation is not None:
        inflations = {f"{fit.inflation:.4g}" for fit in results.tested}
        used = inflations.pop() if len(inflations) == 1 else "each family's own"
        source = ", by the median" if options.inflation == "median" else ""
        yield f"Inflation: {used}{source}; the p-values below are those after genomic control"


def _origin(results: Results) -> Iterator[str]:
    """Yield the lines that name the file and the columns."""
    places = [f"{kind} {name!r}" for kind, name in results.places.items() if name]
    yield ", ".join([results.title, *places])
    families = [family for family in results.family_set.families if family.columns]
    if "column" in results.family_set.named_by:
        # The table below names the columns, so only a conversion is left to tell.
        families = [family for family in families if family.converted_from]
    yield from dict.fromkeys(map(_line_on_columns, families))


def _line_on_columns(family: TableFamily) -> str:
    first = family.columns[0]
    if family.is_matrix:
        last = family.columns[-1]
        line = f"Matrix: {len(family.columns):,} column(s), {first.label} to {last.label}"
    elif first.name:
        line = f"Column: {first.label}"
    else:
        line = f"Column: {first.label} (it has no name)"
    if family.converted_from:
        line += f", converted from {family.converted_from}"
    return line


def _one_family(fit: FamilyFit, options: Namespace) -> Iterator[str]:
    if _has_alternatives(fit) or options.method == "correlated":
        yield from _bounds_by_dependence(fit, is_partial=options.n_tests is not None)
    else:
        yield wrapped(fit.result.text())
        if fit.bh is not fit.controller:
            yield _beside_bh(fit)
    yield from _details(fit)
    if fit.comparison is not None:
        yield _comparison(fit.comparison)
        yield _guarantees_compared(fit.comparison)


def _several_families(results: Results) -> Iterator[str]:
    yield _overview(results)
    yield from map(wrapped, _guarantees(results))
    for fit in results.tested:
        if fit.sets is not None:
            yield f"{_heading(fit.family.name)}\n{leading_sets(fit.sets)}"
    guarantees = []
    for fit in results.tested:
        if fit.comparison is not None:
            yield f"{_heading(fit.family.name)}\n{_comparison(fit.comparison)}"
            guarantees.append(fit.comparison[["guarantee"]])
    if guarantees:
        yield _guarantees_compared(pd.concat(guarantees))


def _heading(name: str) -> str:
    return f"== {printable(name) or '(empty)'} =="


def _comparison(frame: pd.DataFrame) -> str:
    columns = {
        heading: [figure_text(value, name.startswith("n_")) for value in frame[name]]
        for name, heading in _COMPARED.items()
    }
    return pd.DataFrame(columns, index=list(frame.index)).to_string()


def _guarantees_compared(frame: pd.DataFrame) -> str:
    """Return a line for each guarantee in a comparison, with the methods that give it."""
    return "\n".join(
        wrapped(f"{', '.join(rows.index.unique())}: {guarantee}", indent="  ")
        for guarantee, rows in frame.groupby("guarantee", sort=False)
    )


# One family's NSE bound, beside those that allow for dependence

# The correlations that get a row.
_CORRELATIONS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def _has_alternatives(fit: FamilyFit) -> bool:
    """Return whether there are bounds that assume less than the fit's own."""
    return bool(fit.sensitivity) or fit.simes is not None


def _bounds_by_dependence(fit: FamilyFit, is_partial: bool) -> Iterator[str]:
    """Give the fit's own bound in the first row of a table, above any that assume less.

    `is_partial` says that the input lists only the smallest p-values.
    """
    nse = fit.controller
    assert isinstance(nse, NSEController)
    correlated = "correlated by at most {:.3g}".format
    assumed = "independent" if nse.correlation is None else correlated(nse.correlation)
    bounds = [(assumed, int(nse.n_effects_))]
    if fit.sensitivity:
        bounds += [(correlated(r), fit.sensitivity[r]) for r in _CORRELATIONS]
    if fit.simes is not None:
        bounds.append(("positively dependent (Simes)", fit.simes))

    tests = "listed tests" if is_partial else "tests"
    question = wrapped(
        f"How many of the {nse.n_significant_:,} {tests} with p <= {nse.gamma} are real effects? "
        f"With {percent(1 - nse.alpha)} confidence:"
    )
    rows = [(assumption, figure_text(bound)) for assumption, bound in bounds]
    table = aligned([("if the tests are", "at least"), *rows], indent="  ")
    yield "\n".join([question, table, _beside_bh(fit)])
    if _has_alternatives(fit):
        yield wrapped(_on_correlation(fit, "the first row"))

    rule = "first row" if _has_alternatives(fit) else "rule"
    rejected = f"{nse.n_rejected_:,}"
    if nse.n_rejected_:
        rejected += f", those with p <= {nse.threshold_:.4g}"
    if nse.n_rejected_ != nse.n_effects_:
        rejected += " (tied p-values share one fate)"
    yield wrapped(
        f"A bound says how many are real, not which. The {rule} rejects {rejected}. It assumes "
        f"{fit.result.guarantee.assumption}."
    )
    yield from map(wrapped, fit.result.hints)


def _on_correlation(fit: FamilyFit, the_bound: str) -> str:
    """Return the caution on correlation. `the_bound` is what to call the fit's own bound."""
    sentences = [f"Correlation can make {the_bound} far too high."]
    if fit.sensitivity:
        sentences.append(
            "Genes have shown 0.02 to 0.5 (root mean square), and more with strong effects; to "
            "measure yours, give the data matrix with --correlation FILE. The correlated bounds "
            "rest on a model for two-sided tests, checked on real data."
        )
    else:
        sentences.append(f"The correlated rule needs a --gamma of {LEAST_CHECKED_GAMMA} or more.")
    if fit.simes is not None:
        sentences.append("Simes and BH trust the smallest p-values, which few samples can distort.")
    return " ".join(sentences)


def _beside_bh(fit: FamilyFit) -> str:
    return wrapped(
        f"For comparison, Benjamini-Hochberg (BH) rejects {fit.bh.n_rejected_:,} at a "
        f"false discovery rate of {percent(fit.bh.alpha)}."
    )


# The tables that only some methods give

# The round lengths of top lists: 10, 20, 50, 100 and so on.
_LENGTHS = [step * 10**power for power in range(1, 10) for step in (1, 2, 5)]
# How many of each the report shows.
_MOST_LISTS = 10
_MOST_SETS = 10
_MOST_STRATA = 20
_MOST_GROUPS = 10
# The columns of the strata that are shown, and their headings.
_STRATA = {"n_tests": "tests", "n_significant": "significant", "n_effects": "bound"}

ON_SETS = (
    "A count of real effects in a set is no test of enrichment: a random set of that size may "
    "hold as many."
)


def _details(fit: FamilyFit) -> Iterator[str]:
    result = fit.result
    if result.of_all_subsets:
        yield _table_of_lists(top_lists(fit))
    if fit.sets is not None:
        yield leading_sets(fit.sets)
    if result.strata is not None:
        yield _strata(result.strata)
    if (groups := result.selected_groups) is not None:
        names = f": {listed(groups, _MOST_GROUPS)}" if len(groups) else ""
        yield wrapped(f"Selected {len(groups):,} group(s){names}.")


def top_lists(fit: FamilyFit) -> pd.DataFrame:
    """Return the rows of a post hoc curve at round lengths, until the bound stops rising."""
    assert isinstance(fit.controller, PostHocController)
    curve = fit.controller.curve_
    last_rise = curve["n_effects"].idxmax()
    shorter = [k for k in _LENGTHS if k < last_rise]
    longest = min(_LENGTHS[len(shorter)], len(curve))
    return curve.loc[[*shorter, longest]]


def _table_of_lists(lists: pd.DataFrame) -> str:
    rows = [
        (f"top {k:,}", figure_text(p, False), figure_text(n_effects), _share(max_fdp))
        for k, p, n_effects, max_fdp in lists.tail(_MOST_LISTS).itertuples()
    ]
    return aligned([("list", "up to p", "real, at least", "false, at most"), *rows], indent="  ")


# From a column of a table of sets to its heading. Only a study has the last two.
_OF_SETS = {
    "n_listed": "members",
    "size": "tested",
    "n_effects": "real, at least",
    "n_effects_up": "up",
    "n_effects_down": "down",
}


def leading_sets(sets: pd.DataFrame) -> str:
    """Return how many of the sets have real effects, and a table of the leading ones."""
    with_effects = leading_first(sets[sets["n_effects"] > 0])
    counts = (
        f"Of {len(sets):,} sets, {(sets['size'] > 0).sum():,} have tests in the table, and "
        f"{len(with_effects):,} have a bound above 0."
    )
    if with_effects.empty:
        return wrapped(counts)
    headings = {name: heading for name, heading in _OF_SETS.items() if name in sets}
    rows = [
        (shortened(name), *map(figure_text, figures))
        for name, *figures in with_effects[list(headings)].head(_MOST_SETS).itertuples()
    ]
    table = aligned([("set", *headings.values()), *rows], indent="  ")
    return wrapped(f"{counts} The leading ones:") + f"\n{table}"


def _strata(strata: pd.DataFrame) -> str:
    rows = [
        (shortened(str(name)), *map(figure_text, figures))
        for name, *figures in strata[list(_STRATA)].head(_MOST_STRATA).itertuples()
    ]
    more = f"\n  and {len(strata) - len(rows):,} more" if len(strata) > len(rows) else ""
    return aligned([("stratum", *_STRATA.values()), *rows], indent="  ") + more


def _share(share: float) -> str:
    """Return a share as a whole percentage, rounded up, as it is an upper bound."""
    # The first rounding keeps 100 * 0.07, which is 7.000000000000001, from becoming 8.
    return f"{math.ceil(round(100 * share, 9))}%"


# Several families, a row for each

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
# The correlations that get a column.
_CORRELATIONS_OF_MANY = (0.1, 0.3, 0.5)


def _overview(results: Results) -> str:
    headings = list(_figures(results.tested[0]))
    rows = [[" / ".join(results.family_set.named_by), *headings]]
    for family in results.family_set.families:
        if fit := results.fits.get(family):
            figures = _figures(fit)
        else:
            figures = {"tests": "0", "missing": f"{len(family.pvalues):,}"}
        cells = [figures.get(heading, "-") for heading in headings]
        rows.append([family.name or "(empty)", *cells])
    return aligned(rows)


def _figures(fit: FamilyFit) -> dict[str, str]:
    """Return the cells of a family's row, by their headings."""
    result = fit.result
    values = result.figures()
    figures = {
        heading: figure_text(values[name], name.startswith("n_"))
        for name, heading in _HEADINGS.items()
        if values.get(name) is not None
    }
    if not result.by_threshold:
        del figures["up to p"]
    if fit.inflation is not None:
        figures["inflation"] = f"{fit.inflation:.4g}"
    if result.selected_groups is not None:
        figures["groups"] = figure_text(len(result.selected_groups))
    if fit.bh is not fit.controller:
        figures["BH"] = figure_text(fit.bh.n_rejected_)
    if fit.sensitivity:
        figures |= {f"r={r:g}": figure_text(fit.sensitivity[r]) for r in _CORRELATIONS_OF_MANY}
    if fit.simes is not None:
        figures["Simes"] = figure_text(fit.simes)
    return figures


def _guarantees(results: Results) -> Iterator[str]:
    """Yield what the table's rows guarantee, and what its other columns mean."""
    first = results.tested[0]
    for guarantee in dict.fromkeys(fit.result.guarantee for fit in results.tested):
        yield f"In each row: {guarantee.stated(N='[bound]', S='[significant]', best='[gamma]')}"
    if _has_alternatives(first):
        yield (
            "The columns after BH are the bound if the tests are not independent, but have a "
            "correlation of at most r, or any positive dependence (Simes). "
            + _on_correlation(first, "[bound]")
        )
    elif advice := first.result.advice():
        yield advice
    scope = "Each row is a family of its own: a guarantee holds for each, not for all at once."
    if first.bh is not first.controller:
        scope += (
            " For comparison, BH is what Benjamini-Hochberg rejects at a false discovery rate of "
            f"{percent(first.bh.alpha)}."
        )
    yield scope
