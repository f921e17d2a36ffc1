"""The report in plain words."""

from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.printable import printable
from skmultitest._cli.reporting.dependence import beside_bh, bounds_by_dependence, has_alternatives
from skmultitest._cli.reporting.details import ON_SETS, details, leading_sets
from skmultitest._cli.reporting.layout import figure_text, wrapped
from skmultitest._cli.reporting.notes import notes_on_families, notes_on_tables
from skmultitest._cli.reporting.overview import guarantees, overview
from skmultitest._cli.results import Results
from skmultitest._cli.terms import in_command_terms
from skmultitest.io._study import TableFamily

_HEADINGS = {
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
    head += map(_note, notes_on_tables(results))
    if results.study.named_by:
        body = list(_many(results))
    else:
        fitted = results.analyses[0].controller
        head.append(f"Tests: {fitted.n_tests_:,} ({fitted.n_missing_:,} missing)")
        body = list(_one(results.analyses[0], options))
    if results.shared.sets is not None:
        hint = "" if options.sets_output else " To write all the sets, use --sets-output FILE."
        body.append(wrapped(ON_SETS + hint))
    checks = "\n".join(map(_note, notes_on_families(results)))
    written = "\n".join(map(wrapped, results.written))
    return "\n\n".join(filter(None, ["\n".join(head), *body, checks, written]))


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
    if has_alternatives(analysis):
        yield from bounds_by_dependence(analysis, is_partial=options.n_tests is not None)
    else:
        yield wrapped(in_command_terms(analysis.controller.summary()))
        if analysis.bh is not analysis.controller:
            yield beside_bh(analysis)
    yield from details(analysis)
    if analysis.comparison is not None:
        yield _comparison(analysis.comparison)
        yield _labels(analysis.comparison)


def _many(results: Results) -> Iterator[str]:
    yield overview(results)
    yield from (wrapped(in_command_terms(text)) for text in guarantees(results))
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
        for name, heading in _HEADINGS.items()
    }
    return pd.DataFrame(columns, index=list(frame.index)).to_string()


def _labels(frame: pd.DataFrame) -> str:
    return "\n".join(
        wrapped(f"{', '.join(rows.index.unique())}: {guarantee}", indent="  ")
        for guarantee, rows in frame.groupby("guarantee", sort=False)
    )


def _note(message: str) -> str:
    return wrapped(f"Note: {message}", indent="  ")
