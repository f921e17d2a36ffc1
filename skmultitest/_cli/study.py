"""The mode for a whole study: a data matrix, a sample sheet, and the column to test."""

from argparse import Namespace
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmultitest._cli.options import NORMALIZATIONS
from skmultitest._cli.sets import Collection
from skmultitest._cli.study_design import SheetDesign, design_of
from skmultitest._cli.study_levels import comparable, levels_of
from skmultitest._cli.study_output import Analysed, Studies, as_json, as_text, write
from skmultitest._shared.labels import ids_from_cells
from skmultitest._shared.runtime import progress_bar
from skmultitest._shared.warnings import as_note, collected, option
from skmultitest._study.contrasts import questions_of
from skmultitest._study.design import labels_alike
from skmultitest._study.files import Features, StudyData, StudyFiles, read_feature_list, read_study
from skmultitest._study.report import Report
from skmultitest._study.scale import Glimpse
from skmultitest._study.sheet import Sheet
from skmultitest._study.stored import Stored
from skmultitest._study.study import Study, fit_beside_sheet, report_of
from skmultitest.io._command import read_sets

_WEIGHS = {"auto": "auto", "yes": True, "no": False}


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    collection = None
    with collected() as notes_on_sets:
        if options.sets is not None:
            place = f"column {options.id!r}" if options.id else "the features' names"
            collection = Collection(read_sets(options.sets), place)
    data = _demo(options) if options.demo else read_study(_files(options))
    if options.data in (None, "auto") and isinstance(data.X, pd.DataFrame):
        _refuse_gaps_in_counts(data.X)
    design, notes_on_design = design_of(data.sheet, options)
    study, notes_on_scaling = _study(options, data.features)
    notes = [*data.notes, *notes_on_design, *notes_on_scaling, *notes_on_sets]
    if collection is not None:
        notes += collection.check_against(
            [_ids(data.features).to_numpy()], _on_other_ids(data, collection)
        )

    def analyse(part: StudyData, its_design: SheetDesign) -> Analysed:
        report = _fitted(study, part, its_design)
        return Analysed(report, {} if collection is None else _sets(collection, report, part))

    try:
        if options.by:
            levels, skipped = _by_level(analyse, data, design, options)
        else:
            levels, skipped = {"": analyse(data, design)}, {}
    except ValueError as error:
        raise ValueError(_with_causes(str(error), data, design)) from error

    if not options.by:
        # One study has the notes on the files among its own.
        report, sets = levels[""]
        levels, notes = {"": Analysed(report.with_notes(before=notes), sets)}, []
    studies = Studies(" / ".join(options.by) or None, levels, skipped, notes)
    written = list(write(studies, data.features.annotation, options))
    return as_json(studies) if options.json else as_text(data.title, studies, written)


def _files(options: Namespace) -> StudyFiles:
    subject = [options.subject] if options.subject else []
    [matrix] = options.files
    return StudyFiles(
        matrix,
        workbook_sheets=options.sheet,
        member=next(iter(options.member), None),
        layer=options.layer,
        id=options.id,
        samples=options.samples,
        sample_id=options.sample_id,
        columns=list(dict.fromkeys([*options.test, *options.adjust, *subject, *options.by])),
        where=options.where,
    )


def _refuse_gaps_in_counts(X: pd.DataFrame) -> None:
    """Give the place of an empty cell among whole numbers, for which --data counts is no cure."""
    values = X.to_numpy()
    seen = Glimpse(Stored.in_memory(values))
    if seen.has_gaps and seen.are_whole and seen.looks_unlogged and not seen.has_negatives:
        features, samples = np.nonzero(np.isnan(values).T)
        others = f", nor have {len(samples) - 1:,} other cells" if len(samples) > 1 else ""
        raise ValueError(
            f"The values look like counts, but sample {X.index[samples[0]]!r} has no value for "
            f"{X.columns[features[0]]!r}{others}. Write 0 where nothing was counted, or remove "
            "that feature. If they are no counts, give --data intensities to take log2, or "
            "--data values to test them as they are."
        )


def _study(options: Namespace, features: Features) -> tuple[Study, list[str]]:
    """Return a study with the parameters that were given, but for its contrasts, and any notes."""
    normalize = options.normalize
    notes: list[str] = []
    if normalize is not None and normalize not in NORMALIZATIONS:
        normalize, notes = read_feature_list(normalize, features)
    parameters = {
        "data": options.data,
        "layer": options.layer,
        "reference": options.reference,
        "min_effect": options.min_effect,
        "normalize": normalize,
        "weigh_samples": _WEIGHS.get(options.weigh_samples),
        "min_count": options.min_count,
        "n_permutations": options.permutations,
    }
    given = {name: value for name, value in parameters.items() if value is not None}
    return Study(options.alpha, options.gamma, **given), notes


def _fitted(study: Study, data: StudyData, design: SheetDesign) -> Report:
    study = clone(study).set_params(contrasts=design.contrasts or None)
    with collected():  # the report has them
        fit_beside_sheet(
            study,
            data.X,
            design.y,
            covariates=None if design.covariates.empty else design.covariates,
            subjects=design.subjects,
            unused=design.unused,
        )
    return report_of(study)


def _by_level(
    analyse: Callable[[StudyData, SheetDesign], Analysed],
    data: StudyData,
    design: SheetDesign,
    options: Namespace,
) -> tuple[dict[str, Analysed], dict[str, str]]:
    """Return the study of each level of --by, and for each of the others why it has none."""
    # A contrast that no level could answer is a fault of the command, and is refused as such.
    questions_of(design.contrasts or None, options.reference, design.tested)
    levels, skipped = {}, {}
    masks = dict(levels_of(data.sheet, options.by))
    with progress_bar(len(masks), "study") as bar:
        for level, is_member in masks.items():
            try:
                is_kept, its_design, notes = comparable(design, is_member, options.reference)
                report, sets = analyse(data.take(is_kept), its_design)
                levels[level] = Analysed(report.with_notes(before=notes), sets)
            except ValueError as error:
                skipped[level] = str(error)
            bar.update()
    if not levels:
        largest = max(masks, key=lambda level: np.count_nonzero(masks[level]))
        raise ValueError(
            f"No level of --by can be studied. In the largest, {largest!r}: {skipped[largest]}"
        )
    return levels, skipped


def _with_causes(error: str, data: StudyData, design: SheetDesign) -> str:
    """Add to an error the notes that may explain it, as there will be no report to show them."""
    causes = [note for note in data.notes if as_note(note).kind in ("left_out", "where")]
    for name, column in design.y.items():
        causes += labels_alike(str(name), column)
    return " ".join([error, *(cause for cause in causes if cause not in error)])


# The sets


def _ids(features: Features) -> pd.Series:
    return pd.Series(ids_from_cells(features.ids.to_numpy()), features.ids.index, dtype=object)


def _on_other_ids(data: StudyData, collection: Collection) -> str | None:
    """Name the matrix's column that has the most of the sets' ids, if the names have fewer."""
    members = {member for members in collection.members.values() for member in members}
    annotation = data.features.annotation
    written = Sheet(annotation, annotation.index).written
    n_found = {name: len(members.intersection(written(name))) for name in annotation}
    best = max(n_found, key=n_found.__getitem__, default=None)
    if best is None or n_found[best] <= len(members.intersection(_ids(data.features))):
        return None
    return f"Column {best!r} has {n_found[best]:,} of the sets' ids: give {option('id', best)}."


def _sets(collection: Collection, report: Report, data: StudyData) -> dict[str, pd.DataFrame]:
    """Return each contrast's table of sets."""
    ids = _ids(data.features).loc[report.facts["features"]]
    return {
        name: collection.bounds_by_id(partial(report.count_effects, contrast=name), ids)
        for name in report.found
    }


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

    names = pd.Index([f"sample{i + 1}" for i in range(n)])
    genes = pd.Index([f"gene{i + 1}" for i in range(m)])
    columns = {"condition": np.array(["control", "treated"])[condition], "batch": batch + 1}
    options.test, options.adjust = ["condition"], ["batch"]
    return StudyData(
        pd.DataFrame(counts, names, genes),
        Sheet(pd.DataFrame(columns), names),
        Features(genes.to_series(), pd.DataFrame(index=genes)),
        title=f"Demo: simulated counts in two batches, in which {n_effects} genes differ",
        notes=[],
    )
