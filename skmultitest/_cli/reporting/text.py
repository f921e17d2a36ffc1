"""The report in plain words."""

import re
import textwrap
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.printable import printable
from skmultitest._cli.reporting.notes import notes_on_families, notes_on_tables
from skmultitest._cli.reporting.overview import figure_text, guarantees, overview
from skmultitest._cli.results import Results
from skmultitest._cli.terms import in_command_terms
from skmultitest.io._study import TableFamily

_WIDTH = 88
_OPTION_AND_VALUE = re.compile(r"(--[a-z-]+) ")
_HEADINGS = {
    "n_rejected": "rejected",
    "n_effects": "bound",
    "threshold": "threshold",
    "pi0": "pi0",
    "estimated_fdr": "est. FDR",
    "estimated_power": "est. power",
}


def text_report(results: Results, options: Namespace) -> str:
    head = [*map(printable, _origin(results)), *map(_note, notes_on_tables(results))]
    if results.study.named_by:
        body = list(_many(results))
    else:
        fitted = results.analyses[0].controller
        head.append(f"Tests: {fitted.n_tests_:,} ({fitted.n_missing_:,} missing)")
        body = list(_one(results.analyses[0]))
    checks = "\n".join(map(_note, notes_on_families(results))) or _wrapped(
        "The checks found nothing amiss. They cannot rule out dependence between tests."
    )
    written = "\n".join(map(printable, results.written))
    return "\n\n".join(filter(None, ["\n".join(head), *body, checks, written]))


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


def _one(analysis: Analysis) -> Iterator[str]:
    yield _wrapped(in_command_terms(analysis.controller.summary()))
    if analysis.bh is not analysis.controller:
        yield _wrapped(
            f"For comparison, Benjamini-Hochberg (BH) rejects {analysis.bh.n_rejected_:,} at a "
            f"false discovery rate of {100 * analysis.bh.alpha:g}%."
        )
    if analysis.comparison is not None:
        yield _comparison(analysis.comparison)
        yield _labels(analysis.comparison)


def _many(results: Results) -> Iterator[str]:
    yield overview(results)
    yield from (_wrapped(in_command_terms(text)) for text in guarantees(results))
    compared = [(a.family.name, a.comparison) for a in results.tested if a.comparison is not None]
    for name, frame in compared:
        yield f"== {printable(name) or '(empty)'} ==\n{_comparison(frame)}"
    if compared:
        yield _labels(pd.concat([frame["guarantee"] for _, frame in compared]).to_frame())


def _comparison(frame: pd.DataFrame) -> str:
    columns = {
        heading: [figure_text(value, name.startswith("n_")) for value in frame[name]]
        for name, heading in _HEADINGS.items()
    }
    return pd.DataFrame(columns, index=list(frame.index)).to_string()


def _labels(frame: pd.DataFrame) -> str:
    return "\n".join(
        _wrapped(f"{', '.join(rows.index.unique())}: {guarantee}", indent="  ")
        for guarantee, rows in frame.groupby("guarantee", sort=False)
    )


def _note(message: str) -> str:
    return _wrapped(f"Note: {message}", indent="  ")


def _wrapped(text: str, indent: str = "") -> str:
    # An option stays on one line with its value, so that it can be copied.
    glued = _OPTION_AND_VALUE.sub("\\1\0", printable(text))
    lines = textwrap.fill(
        glued, _WIDTH, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
    return lines.replace("\0", " ")
