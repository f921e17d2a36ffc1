"""The mode for a whole study: a data matrix, a sample sheet, and the column to test."""

from argparse import Namespace
from collections.abc import Iterator

import numpy as np
import pandas as pd

from skmultitest._cli.report import ON_SETS, leading_sets
from skmultitest._cli.sets import Collection, table_of_sets
from skmultitest._shared.labels import as_text, plain_ids
from skmultitest._shared.terminal import json_text, printable, wrapped
from skmultitest._shared.types import Contrast
from skmultitest._shared.warnings import collected
from skmultitest._study.files import StudyData, StudyFiles, read_study
from skmultitest._study.methods import methods_of
from skmultitest._study.page import write_page
from skmultitest._study.report import Report
from skmultitest._study.study import Study, report_of
from skmultitest.io._command import listed, read_sets, write_frame


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    collection = None
    with collected() as notes_on_sets:
        if options.sets is not None:
            collection = Collection(read_sets(options.sets), "the features' names")
    data = _demo(options) if options.demo else read_study(_files(options))
    report = _analysed(data, options)

    sets = {}
    if collection is not None:
        ids = as_text(plain_ids(report.facts["features"]))
        report = report.with_notes(after=[*notes_on_sets, *collection.check_against([ids])])
        sets = {name: collection.bounds(own["post_hoc"], ids) for name, own in report.found.items()}
    written = list(_write(report, sets, options))
    if options.json:
        return json_text(report.as_json(sets, methods_of(report)))
    return _text(data.title, report, sets, written)


def _files(options: Namespace) -> StudyFiles:
    if twice := {*options.test} & {*options.adjust, options.subject}:
        raise ValueError(f"Column {listed(twice)} is tested, so it cannot be adjusted for too.")
    columns = [*options.test, *options.adjust]
    if options.subject:
        columns.append(options.subject)
    [matrix] = options.files
    return StudyFiles(
        matrix,
        workbook_sheets=options.sheet,
        member=next(iter(options.member), None),
        samples=options.samples,
        sample_id=options.sample_id,
        columns=list(dict.fromkeys(columns)),
        subject=options.subject,
    )


def _analysed(data: StudyData, options: Namespace) -> Report:
    y = data.sheet[options.test]
    adjusted = [name for name in options.adjust if name != options.subject]
    contrasts = [_contrast(text, y) for text in options.contrast]
    study = Study(options.alpha, options.gamma, contrasts=contrasts or None, data=options.data)
    with collected():  # the report has them
        study.fit(
            data.X,
            y,
            covariates=data.sheet[adjusted] if adjusted else None,
            subjects=data.sheet[options.subject] if options.subject else None,
        )
    return report_of(study).with_notes(before=data.notes)


def _contrast(text: str, y: pd.DataFrame) -> Contrast:
    """Read one --contrast. A class may have a comma, so the classes decide where a pair splits."""
    classes = {":".join(map(_label, row)) for row in y.drop_duplicates().to_numpy(object)}
    if text in classes or "," not in text:
        return text
    commas = [place for place, character in enumerate(text) if character == ","]
    pairs = [(text[:place].strip(), text[place + 1 :].strip()) for place in commas]
    return next((pair for pair in pairs if classes.issuperset(pair)), pairs[0])


def _label(value: object) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def _write(report: Report, sets: dict[str, pd.DataFrame], options: Namespace) -> Iterator[str]:
    """Write the files that were asked for, and yield what there is to say of each."""
    has_several = len(report.found) > 1
    if options.output is not None:
        table = report.long_table() if has_several else report.table(report.name_of(None))
        yield from write_frame(table, options.output)
        yield f"Wrote {options.output}, with a row for each feature that the filter kept."
    if options.sets_output is not None:
        table = table_of_sets(sets, has_several).rename(columns={"family": "contrast"})
        yield from write_frame(table, options.sets_output)
        yield f"Wrote {options.sets_output}, with a row for each set."
    if options.report is not None:
        write_page(options.report, report, sets)
        yield f"Wrote {options.report}."


def _text(title: str, report: Report, sets: dict[str, pd.DataFrame], written: list[str]) -> str:
    parts = [printable(title), report.text()]
    for contrast, table in sets.items():
        heading = f"== {printable(contrast)} ==\n" if len(sets) > 1 else ""
        parts.append(heading + leading_sets(table))
    if sets:
        parts.append(wrapped(ON_SETS))
    if not written:
        written = ["For the table of features use --output FILE, and for figures --report FILE."]
    parts.append("\n".join(map(wrapped, written)))
    return "\n\n".join(parts)


def _demo(options: Namespace) -> StudyData:
    """Simulate counts, and set the options that name their columns."""
    rng = np.random.default_rng(0)
    n, m, n_effects = 16, 3000, 600
    condition, batch = np.arange(n) % 2, np.arange(n) // 8
    abundance = rng.normal(4, 1.5, m)
    depth = rng.normal(0, 0.3, (n, 1))
    batch_effects = rng.normal(0, 0.3, (2, m))[batch]
    hidden_factor = rng.normal(size=(n, 1)) * rng.normal(0, 0.15, m)
    logs = abundance + depth + batch_effects + hidden_factor
    logs[:, :n_effects] += np.outer(condition, rng.choice([-0.4, 0.4], n_effects))
    counts = rng.poisson(rng.gamma(15, np.exp(logs) / 15))[:, rng.permutation(m)]

    names = [f"sample{i + 1}" for i in range(n)]
    genes = [f"gene{i + 1}" for i in range(m)]
    columns = {"condition": np.array(["control", "treated"])[condition], "batch": batch + 1}
    options.test, options.adjust = ["condition"], ["batch"]
    title = f"Demo: simulated counts in two batches, in which {n_effects} genes differ"
    return StudyData(pd.DataFrame(counts, names, genes), pd.DataFrame(columns, names), title, [])
