"""The report on p-values, in plain words or as JSON."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import pandas as pd

from skmultitest._cli.analysis import Analysis, Results
from skmultitest._controllers.interface import keywords_of
from skmultitest._controllers.post_hoc import leading_first
from skmultitest._results import percent
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA
from skmultitest._shared.terminal import (
    aligned,
    figure_text,
    json_text,
    note_text,
    printable,
    shortened,
    wrapped,
)
from skmultitest._shared.warnings import VOIDING, Note, as_note
from skmultitest.io._command import TableFamily, listed

_COMPARED = {
    "n_rejected": "rejected",
    "n_effects": "bound",
    "threshold": "threshold",
    "pi0": "pi0",
    "estimated_fdr": "est. FDR",
    "estimated_power": "est. power",
}


def text_report(results: Results, options: Namespace) -> str:
    head = [*map(printable, _origin(results))]
    head += map(printable, [*results.shared.lines, *_taken(results, options)])
    head += map(note_text, notes_on_tables(results))
    if results.study.named_by:
        body = list(_many(results))
    else:
        fitted = results.analyses[0].controller
        head.append(f"Tests: {fitted.n_tests_:,} ({fitted.n_missing_:,} missing)")
        body = list(_one(results.analyses[0], options))
    if results.shared.sets is not None:
        hint = "" if options.sets_output else " To write all the sets, use --sets-output FILE."
        body.append(wrapped(ON_SETS + hint))
    notes = notes_on_families(results)
    # What voids every guarantee comes before any figure.
    voiding = [wrapped(f"Warning: {note}", "  ") for note in notes if note.kind == VOIDING]
    checks = "\n".join(note_text(note) for note in notes if note.kind != VOIDING)
    written = "\n".join(map(wrapped, results.written))
    return "\n\n".join(filter(None, ["\n".join(head), *voiding, *body, checks, written]))


def _taken(results: Results, options: Namespace) -> Iterator[str]:
    yield from dict.fromkeys(line for analysis in results.tested for line in analysis.lines)
    if options.inflation is not None:
        inflations = {f"{analysis.inflation:.4g}" for analysis in results.tested}
        used = inflations.pop() if len(inflations) == 1 else "each family's own"
        source = ", by the median" if options.inflation == "median" else ""
        yield f"Inflation: {used}{source}; the p-values below are those after genomic control"


def _origin(results: Results) -> Iterator[str]:
    places = {"member": results.member, "sheet": results.sheet}
    yield results.title + "".join(f", {k} {name!r}" for k, name in places.items() if name)
    families = [family for family in results.study.families if family.columns]
    described = list(dict.fromkeys(map(_column, families)))
    if "column" in results.study.named_by:
        described = list(dict.fromkeys(_column(f) for f in families if f.converted_from))
    yield from described


def _column(family: TableFamily) -> str:
    first, last = family.columns[0], family.columns[-1]
    converted = f", converted from {family.converted_from}" if family.converted_from else ""
    if family.is_matrix:
        return (
            f"Matrix: {len(family.columns):,} column(s), {first.label} to {last.label}{converted}"
        )
    return f"Column: {first.label}{'' if first.name else ' (it has no name)'}{converted}"


def _one(analysis: Analysis, options: Namespace) -> Iterator[str]:
    if has_alternatives(analysis) or options.method == "correlated":
        yield from bounds_by_dependence(analysis, is_partial=options.n_tests is not None)
    else:
        yield wrapped(analysis.result.text())
        if analysis.bh is not analysis.controller:
            yield beside_bh(analysis)
    yield from details(analysis)
    if analysis.comparison is not None:
        yield _comparison(analysis.comparison)
        yield _labels(analysis.comparison)


def _many(results: Results) -> Iterator[str]:
    yield overview(results)
    yield from map(wrapped, guarantees(results))
    for analysis in results.tested:
        if analysis.sets is not None:
            yield f"{_heading(analysis.family.name)}\n{leading_sets(analysis.sets)}"
    compared = [(a.family.name, a.comparison) for a in results.tested if a.comparison is not None]
    for name, frame in compared:
        yield f"{_heading(name)}\n{_comparison(frame)}"
    if compared:
        yield _labels(pd.concat([frame["guarantee"] for _, frame in compared]).to_frame())


def _heading(name: str) -> str:
    return f"== {printable(name) or '(empty)'} =="


def _comparison(frame: pd.DataFrame) -> str:
    columns = {
        heading: [figure_text(value, name.startswith("n_")) for value in frame[name]]
        for name, heading in _COMPARED.items()
    }
    return pd.DataFrame(columns, index=list(frame.index)).to_string()


def _labels(frame: pd.DataFrame) -> str:
    return "\n".join(
        wrapped(f"{', '.join(rows.index.unique())}: {guarantee}", indent="  ")
        for guarantee, rows in frame.groupby("guarantee", sort=False)
    )


_CORRELATIONS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.5)


def has_alternatives(analysis: Analysis) -> bool:
    return bool(analysis.sensitivity) or analysis.simes is not None


def bounds_by_dependence(analysis: Analysis, is_partial: bool) -> Iterator[str]:
    """Give the fit's own bound in the first row of a table, above any that assume less."""
    fitted = analysis.controller
    correlated = "correlated by at most {:.3g}".format
    own = "independent" if fitted.correlation is None else correlated(fitted.correlation)
    rows = [(own, fitted.n_effects_)]
    if analysis.sensitivity:
        rows += [(correlated(r), analysis.sensitivity[r]) for r in _CORRELATIONS]
    if analysis.simes is not None:
        rows.append(("positively dependent (Simes)", analysis.simes))
    question = wrapped(
        f"How many of the {fitted.n_significant_:,} {'listed ' * is_partial}tests with p <= "
        f"{fitted.gamma} are real effects? With {percent(1 - fitted.alpha)} confidence:"
    )
    table = [("if the tests are", "at least"), *((name, figure_text(n)) for name, n in rows)]
    yield "\n".join([question, aligned(table, indent="  "), beside_bh(analysis)])
    if len(rows) > 1:
        yield wrapped(on_correlation(analysis, "the first row"))
    up_to = f", those with p <= {fitted.threshold_:.4g}" if fitted.n_rejected_ else ""
    ties = " (tied p-values share one fate)" * (fitted.n_rejected_ != fitted.n_effects_)
    yield wrapped(
        f"A bound says how many are real, not which. The {'first row' if rows[1:] else 'rule'} "
        f"rejects {fitted.n_rejected_:,}{up_to}{ties}. It assumes "
        f"{analysis.result.guarantee.assumption}."
    )
    yield from map(wrapped, analysis.result.hints)


def on_correlation(analysis: Analysis, the_bound: str) -> str:
    sentences = [f"Correlation can make {the_bound} far too high."]
    if analysis.sensitivity:
        sentences.append(
            "Genes have shown 0.02 to 0.5 (root mean square), and more with strong effects; to "
            "measure yours, give the data matrix with --correlation FILE. The correlated bounds "
            "rest on a model for two-sided tests, checked on real data."
        )
    else:
        sentences.append(f"The correlated rule needs a --gamma of {LEAST_CHECKED_GAMMA} or more.")
    if analysis.simes is not None:
        sentences.append("Simes and BH trust the smallest p-values, which few samples can distort.")
    return " ".join(sentences)


def beside_bh(analysis: Analysis) -> str:
    return wrapped(
        f"For comparison, Benjamini-Hochberg (BH) rejects {analysis.bh.n_rejected_:,} at a "
        f"false discovery rate of {percent(analysis.bh.alpha)}."
    )


_LENGTHS = [step * 10**power for power in range(1, 10) for step in (1, 2, 5)]
_MOST_LISTS, _MOST_SETS, _MOST_STRATA, _MOST_GROUPS = 10, 10, 20, 10
_STRATA = {"n_tests": "tests", "n_significant": "significant", "n_effects": "bound"}

ON_SETS = (
    "A count of real effects in a set is no test of enrichment: a random set of that size may "
    "hold as many."
)


def details(analysis: Analysis) -> Iterator[str]:
    result = analysis.result
    if result.of_all_subsets:
        yield _top_lists(top_lists(analysis.controller))
    if analysis.sets is not None:
        yield leading_sets(analysis.sets)
    if result.strata is not None:
        yield _strata(result.strata)
    if (groups := result.selected_groups) is not None:
        names = f": {listed(groups, _MOST_GROUPS)}" if len(groups) else ""
        yield wrapped(f"Selected {len(groups):,} group(s){names}.")


def top_lists(fitted: Any) -> pd.DataFrame:
    """Return the rows of the curve at round lengths, up to where the bound stops rising."""
    curve = fitted.curve_
    last = curve["n_effects"].idxmax()
    beyond = next(k for k in _LENGTHS if k >= last)
    return curve.loc[[*(k for k in _LENGTHS if k < last), min(beyond, len(curve))]]


def _top_lists(lists: pd.DataFrame) -> str:
    rows = [
        (f"top {k:,}", figure_text(p, False), figure_text(n_effects), _share(max_fdp))
        for k, p, n_effects, max_fdp in lists.tail(_MOST_LISTS).itertuples()
    ]
    return aligned([("list", "up to p", "real, at least", "false, at most"), *rows], indent="  ")


def leading_sets(sets: pd.DataFrame) -> str:
    with_effects = leading_first(sets[sets["n_effects"] > 0])
    counts = (
        f"Of {len(sets):,} sets, {(sets['size'] > 0).sum():,} have tests in the table, and "
        f"{len(with_effects):,} have a bound above 0."
    )
    if with_effects.empty:
        return wrapped(counts)
    rows = [
        (shortened(name), *map(figure_text, (n_listed, size, n_effects)))
        for name, n_listed, size, n_effects, _ in with_effects.head(_MOST_SETS).itertuples()
    ]
    table = aligned([("set", "members", "tested", "real, at least"), *rows], indent="  ")
    return f"{wrapped(f'{counts} The leading ones:')}\n{table}"


def _strata(strata: pd.DataFrame) -> str:
    rows = [
        (shortened(str(name)), *map(figure_text, figures))
        for name, *figures in strata[list(_STRATA)].head(_MOST_STRATA).itertuples()
    ]
    more = f"\n  and {len(strata) - len(rows):,} more" if len(strata) > len(rows) else ""
    return aligned([("stratum", *_STRATA.values()), *rows], indent="  ") + more


def _share(share: float) -> str:
    """Round up, as the share is an upper bound."""
    return f"{-(-round(100 * share, 9) // 1):.0f}%"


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
_CORRELATIONS_OF_MANY = (0.1, 0.3, 0.5)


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
    result = analysis.result
    figures = {
        _HEADINGS[name]: figure_text(value, name.startswith("n_"))
        for name in _HEADINGS
        if (value := result.figures().get(name)) is not None
    }
    if not result.by_threshold:
        del figures["up to p"]
    if analysis.inflation is not None:
        figures["inflation"] = f"{analysis.inflation:.4g}"
    if result.selected_groups is not None:
        figures["groups"] = figure_text(len(result.selected_groups))
    if analysis.bh is not analysis.controller:
        figures["BH"] = figure_text(analysis.bh.n_rejected_)
    if analysis.sensitivity:
        figures |= {f"r={r:g}": figure_text(analysis.sensitivity[r]) for r in _CORRELATIONS_OF_MANY}
    if analysis.simes is not None:
        figures["Simes"] = figure_text(analysis.simes)
    return figures


def guarantees(results: Results) -> Iterator[str]:
    first = results.tested[0]
    for guarantee in dict.fromkeys(analysis.result.guarantee for analysis in results.tested):
        yield f"In each row: {guarantee.stated(N='[bound]', S='[significant]', best='[gamma]')}"
    if has_alternatives(first):
        yield (
            "The columns after BH are the bound if the tests are not independent, but have a "
            "correlation of at most r, or any positive dependence (Simes). "
            + on_correlation(first, "[bound]")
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


_MOST_NAMES = 6


def notes_on_tables(results: Results) -> list[Note]:
    sources = results.study.sources
    said = ((note, as_note(note), source.name) for source in sources for note in source.notes)
    return [*map(as_note, results.study.notes), *_merged(said, len(sources), "tables")]


def notes_on_families(results: Results) -> list[Note]:
    """Notes from the statistics that differ only in their figures count as one."""
    said = []
    for analysis in results.tested:
        family, kept = analysis.family, dict[str, Note]()
        # The table's own evidence is more exact than what the p-values suggest, so it comes first.
        for note in map(as_note, [*family.notes, *analysis.findings.values(), *analysis.notes]):
            kept.setdefault(note.kind, note)
        if VOIDING in kept:
            kept.pop("no_pi0", None)
        name = family.name or "(empty)"
        said += [(n if n in family.notes else n.kind, n, name) for n in kept.values()]
    return _merged(said, len(results.tested), "families")


def _merged(said: Iterable[tuple[str, Note, str]], n_all: int, what: str) -> list[Note]:
    """Take a key, a note and what it is about, and return one note for each key."""
    alike: dict[str, dict[str, Note]] = defaultdict(dict)
    for key, note, name in said:
        alike[key].setdefault(name, note)
    merged = []
    for notes in alike.values():
        first, note = next(iter(notes.items()))
        is_one = len(set(notes.values())) == 1
        if len(notes) < n_all or not is_one:
            where = f"all {n_all:,} {what}" if len(notes) == n_all else listed(notes, _MOST_NAMES)
            figures = "" if is_one else f", with the figures of {listed([first])}"
            note = Note(note.kind, f"In {where}{figures}: {note}")
        merged.append(note)
    return merged


_PARAMETERS = ("gamma", "alpha", "xi", "level")


def json_report(results: Results, options: Namespace) -> str:
    fitted = results.tested[0].controller
    report: dict[str, Any] = {"column": results.column, "method": options.method}
    places = {"member": results.member, "sheet": results.sheet}
    report |= {key: name for key, name in places.items() if name is not None}
    report |= _parameters(fitted)
    notes = notes_on_tables(results)
    if results.study.named_by:
        groups = {a.family.name: _name_parts(a, results) | _family(a) for a in results.analyses}
        report |= {"groups": groups, "notes": notes}
    else:
        report |= _family(results.analyses[0])
        report["notes"] = notes + report["notes"]
    return json_text(report)


def _parameters(fitted: Any) -> dict[str, Any]:
    keywords, parameters = keywords_of(fitted), fitted.get_params()
    return {name: parameters[keywords[name]] for name in _PARAMETERS if name in keywords}


def _name_parts(analysis: Analysis, results: Results) -> dict[str, Any]:
    """Give apart the parts of a family's name, unless it is just the label of its group."""
    family = analysis.family
    origin: dict[str, Any] = dict(family.source.key) if family.source else {}
    if origin or "column" in results.study.named_by:
        origin["column"] = family.column_name
    if family.group and len(results.study.named_by) > 1:
        origin["by"] = family.group
    return origin


def _family(analysis: Analysis) -> dict[str, Any]:
    fitted = analysis.controller
    if fitted is None:
        return {"n_tests": 0, "n_missing": len(analysis.family.pvalues), "n_rejected": 0}
    result = analysis.result
    family = result.figures()
    family["bh"] = {"n_rejected": analysis.bh.n_rejected_, "threshold": analysis.bh.threshold_}
    if analysis.inflation is not None:
        family["inflation"] = analysis.inflation
    if analysis.sensitivity:
        family["sensitivity"] = {f"{r:g}": bound for r, bound in analysis.sensitivity.items()}
    if analysis.simes is not None:
        family["simes"] = {"n_effects": analysis.simes}
    if result.of_all_subsets:
        family["top"] = top_lists(fitted).to_dict("index")
    if analysis.sets is not None:
        family["sets"] = analysis.sets.to_dict("index")
    if result.strata is not None:
        family["strata"] = result.strata.reset_index().to_dict("records")
    if result.selected_groups is not None:
        family["selected_groups"] = list(result.selected_groups)
    if analysis.comparison is not None:
        family["comparison"] = analysis.comparison.to_dict("index")
    return family | {"findings": analysis.findings, "notes": [*analysis.notes, *result.hints]}
