"""The text, the JSON and the files of one study, or of a study in each level of --by."""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from skmultitest._cli.report import ON_SETS, leading_sets
from skmultitest._cli.sets import table_of_sets
from skmultitest._shared.labels import some
from skmultitest._shared.terminal import (
    aligned,
    figure_text,
    json_text,
    printable,
    shortened_apart,
    wrapped,
)
from skmultitest._study.methods import methods_of
from skmultitest._study.page import write_page, write_page_of_levels
from skmultitest._study.report import Report
from skmultitest.io._command import write_frame

_LONGEST_LEVEL = 32


class Analysed(NamedTuple):
    report: Report
    # Each contrast's table of sets. It is empty without --sets.
    sets: dict[str, pd.DataFrame]


class Studies(NamedTuple):
    # The column of --by. Without it there is one study, whose level is "".
    by: str | None
    levels: dict[str, Analysed]
    # Why each of the other levels has no study.
    skipped: dict[str, str]
    # The notes that are for all the levels.
    notes: list[str]


def as_json(studies: Studies) -> str:
    each = {
        level: report.as_json(sets, methods_of(report))
        for level, (report, sets) in studies.levels.items()
    }
    if studies.by is None:
        return json_text(each[""])
    return json_text({"by": each, "skipped": studies.skipped, "notes": studies.notes})


# The text


def as_text(title: str, studies: Studies, written: list[str]) -> str:
    parts = [printable(title)]
    if studies.by is not None:
        parts += _opening(studies.by, studies)
    for level, (report, sets) in studies.levels.items():
        if studies.by is not None:
            parts.append(printable(f"==== {studies.by}: {level} ===="))
        parts.append(report.text())
        for contrast, table in sets.items():
            heading = f"== {printable(contrast)} ==\n" if len(sets) > 1 else ""
            parts.append(heading + leading_sets(table))
    if any(sets for _, sets in studies.levels.values()):
        parts.append(wrapped(ON_SETS))
    if not written:
        written = ["For the table of features use --output FILE, and for figures --report FILE."]
    parts.append("\n".join(map(wrapped, written)))
    return "\n\n".join(parts)


def _opening(by: str, studies: Studies) -> Iterator[str]:
    """Yield the warnings and the notes, and then one table of all the levels."""
    levels_of_alarm = defaultdict(list)
    for level, (report, _) in studies.levels.items():
        for alarm in report.alarms():
            levels_of_alarm[alarm].append(level)
    for alarm, levels in levels_of_alarm.items():
        yield wrapped(f"Warning, for {some(levels)}: {alarm}", "  ")
    notes = [f"Note: {note}" for note in studies.notes]
    notes += [f"Skipped {level!r}: {reason}" for level, reason in studies.skipped.items()]
    if notes:
        yield "\n".join(wrapped(note, "  ") for note in notes)

    rows = []
    labels = shortened_apart(list(studies.levels), _LONGEST_LEVEL)
    for label, (report, _) in zip(labels, studies.levels.values(), strict=True):
        header, *of_contrasts = report.overview()
        n_samples = figure_text(report.facts["n_samples"])
        rows += [[label, n_samples, *row] for row in of_contrasts]
    yield aligned([[by, "samples", *header], *rows])
    yield wrapped(
        f"Each level of {by} is a study of its own, with its own filter and scaling. A count has "
        f"{report.confidence} confidence, and a list a false discovery rate of {report.level}. "
        "Each guarantee is for its own row, and not for all the rows at once. A level with more "
        "samples or deeper counts shows more of its effects, so the rows do not rank the levels."
    )


# The files


def write(studies: Studies, annotation: pd.DataFrame, options: Namespace) -> Iterator[str]:
    """Write the files that were asked for, and yield what there is to say of each.

    `annotation` has the matrix's other columns, by the names of the features.
    """
    if options.output is not None:
        tables = {
            level: _features(report, is_long=studies.by is not None)
            for level, (report, _) in studies.levels.items()
        }
        table = _stacked(tables, studies.by)
        yield from write_frame(
            pd.concat([table, annotation.loc[table.index]], axis=1).rename_axis("feature"),
            options.output,
        )
        yield f"Wrote {options.output}, with a row for each feature that the filter kept."
    if options.sets_output is not None:
        tables = {
            level: _sets(sets, is_long=studies.by is not None)
            for level, (_, sets) in studies.levels.items()
        }
        yield from write_frame(_stacked(tables, studies.by), options.sets_output)
        yield f"Wrote {options.sets_output}, with a row for each set."
    if options.report is not None:
        if studies.by is None:
            write_page(options.report, *studies.levels[""])
        else:
            write_page_of_levels(
                options.report, studies.by, studies.levels, studies.skipped, studies.notes
            )
        yield f"Wrote {options.report}."


def _features(report: Report, is_long: bool) -> pd.DataFrame:
    """Return the table of features. The name of a single contrast is its last column."""
    if is_long or len(report.found) > 1:
        return report.long_table()
    contrast = report.name_of(None)
    return report.table(contrast).assign(contrast=contrast)


def _sets(sets: Mapping[str, pd.DataFrame], is_long: bool) -> pd.DataFrame:
    """Return the table of sets. The name of a single contrast is its last column."""
    table = table_of_sets(sets, is_named=True).rename(columns={"family": "contrast"})
    return table if is_long or len(sets) > 1 else table[[*table.columns[1:], "contrast"]]


def _stacked(tables: Mapping[str, pd.DataFrame], by: str | None) -> pd.DataFrame:
    """Stack the tables of the levels, with a first column that names each."""
    table = pd.concat(tables.values())
    if by is not None:
        levels = [level for level, own in tables.items() for _ in range(len(own))]
        # A column of the results keeps its name, although the sheet has a column called so.
        table.insert(0, f"by {by}" if by in (*table, "feature") else by, levels)
    return table
