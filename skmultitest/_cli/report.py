"""The report in plain words."""

import textwrap
from argparse import Namespace
from collections.abc import Iterator

import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.source import Source
from skmultitest._cli.terms import in_command_terms
from skmultitest.io._columns.column import PLAIN

_WIDTH = 88
_HEADINGS = {
    "n_rejected": "rejected",
    "n_effects": "bound",
    "threshold": "threshold",
    "pi0": "pi0",
    "estimated_fdr": "est. FDR",
    "estimated_power": "est. power",
}
_COUNTS = ("n_rejected", "n_effects")


def text_report(
    source: Source, analyses: list[Analysis], options: Namespace, written: list[str]
) -> str:
    parts = ["\n".join([*_origin(source), *map(_note, source.notes)])]
    if options.by is None:
        parts[0] += f"\n{_counts(analyses[0])}"
        parts += _family(analyses[0])
    else:
        parts[0] += f"\nEach of the {len(analyses):,} group(s) is a family with its own guarantee."
        for analysis in analyses:
            parts.append(f"== {options.by}: {analysis.group or '(empty)'} ==\n{_counts(analysis)}")
            parts += _family(analysis)
    return "\n\n".join(filter(None, [*parts, "\n".join(written)]))


def _origin(source: Source) -> Iterator[str]:
    yield source.title + ("" if source.sheet is None else f", sheet {source.sheet!r}")
    if column := source.column:
        unnamed = "" if column.name else " (it has no name)"
        converted = "" if column.scale == PLAIN else f", converted from {column.scale}"
        yield f"Column: {column.label}{unnamed}{converted}"


def _counts(analysis: Analysis) -> str:
    fitted = analysis.controller
    if fitted is None:
        return f"Tests: 0 ({len(analysis.pvalues):,} missing)"
    return f"Tests: {fitted.n_tests_:,} ({fitted.n_missing_:,} missing)"


def _family(analysis: Analysis) -> Iterator[str]:
    if analysis.controller is None:
        return
    yield _wrapped(analysis.controller.summary())
    if analysis.bh is not analysis.controller:
        yield _wrapped(
            f"For comparison, Benjamini-Hochberg (BH) rejects {analysis.bh.n_rejected_:,} at a "
            f"false discovery rate of {100 * analysis.bh.alpha:g}%."
        )
    if analysis.comparison is not None:
        yield _comparison(analysis.comparison)
    messages = [*analysis.notes, *(finding.message for finding in analysis.findings)]
    yield "\n".join(map(_note, messages)) or _wrapped(
        "The checks found nothing amiss. Dependence between tests cannot be seen from p-values."
    )


def _comparison(frame: pd.DataFrame) -> str:
    table = pd.DataFrame(
        {
            heading: [_figure(value, name in _COUNTS) for value in frame[name]]
            for name, heading in _HEADINGS.items()
        },
        index=list(frame.index),
    )
    guarantees = [
        _wrapped(f"{', '.join(rows.index)}: {guarantee}", indent="  ")
        for guarantee, rows in frame.groupby("guarantee", sort=False)
    ]
    return "\n".join([table.to_string(), "", *guarantees])


def _figure(value: float, is_count: bool) -> str:
    if pd.isna(value) or value < 0:
        return "-"
    return f"{int(value):,}" if is_count else f"{value:.3g}"


def _note(message: str) -> str:
    return _wrapped(f"Note: {message}", indent="  ")


def _wrapped(text: str, indent: str = "") -> str:
    return "\n".join(
        textwrap.fill(line, _WIDTH, subsequent_indent=indent, break_on_hyphens=False)
        for line in in_command_terms(text).splitlines()
    )
