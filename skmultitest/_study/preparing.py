"""A study's first step: from the arguments of `fit` to samples that are typed and pooled."""

from dataclasses import replace
from typing import Literal, get_args

import numpy as np
import pandas as pd

from skmultitest._shared.labels import some
from skmultitest._shared.params import check_choice
from skmultitest._shared.types import MatrixLike, Targets
from skmultitest._shared.warnings import Note
from skmultitest._study.contrasts import Contrasts
from skmultitest._study.design import check_classes, typed
from skmultitest._study.pooling import pooled
from skmultitest._study.record import Kind
from skmultitest._study.samples import Samples, gather
from skmultitest._study.scale import scale_of
from skmultitest._study.source import Annotated, as_annotated
from skmultitest.io._command import is_tally


def prepared(
    X: MatrixLike,
    y: Targets | None,
    covariates: Targets | None,
    subjects: Targets | None,
    *,
    unused: pd.DataFrame | None,
    data: Literal["auto"] | Kind,
    layer: str | None,
    contrasts: Contrasts,
) -> tuple[Samples, Kind]:
    """Return the samples, and what their matrix holds. Intensities come back as logarithms."""
    check_choice("data", data, ("auto", *get_args(Kind)))
    annotated = as_annotated(X, layer)
    rows, matrix = gather(annotated or X, y, covariates, subjects, unused)
    # The command opens a file for its user, who has no other way to load it.
    if rows.subjects is None and not (matrix.is_in_memory or isinstance(X, Annotated)):
        load = "X.compute()" if annotated is None else "adata.to_memory()"
        raise ValueError(
            "X is not in memory. Give subjects, such as the donors of cells, and it is pooled a "
            f"few rows at a time. If its rows are independent samples and it fits, pass {load}."
        )
    rows = typed(rows, contrasts)

    is_summary = np.array([isinstance(name, str) and is_tally(name) for name in rows.features])
    counts_elsewhere = annotated.counts_elsewhere if annotated else list
    scale = scale_of(matrix.take(columns=~is_summary), data, counts_elsewhere)
    if scale.kind == "counts" and rows.y is None:
        raise ValueError("Counts have no mean of 0 to test. Give y, the samples' classes.")
    if scale.kind == "values":
        # Among measurements, a plain word such as "total" may well be a feature.
        is_summary[is_summary] = ["_" in name for name in rows.features[is_summary]]
    notes = scale.notes + rows.notes
    if is_summary.any():
        notes.append(_summaries_left_out(rows.features[is_summary]))
        rows = replace(rows, features=rows.features[~is_summary])
        matrix = matrix.take(columns=~is_summary)

    samples = pooled(replace(rows, notes=notes), matrix, scale)
    check_classes(samples)
    return samples, scale.kind


def _summaries_left_out(names: pd.Index) -> Note:
    return Note(
        "summary_features",
        f"Left out {some(names, 8)}, as a counter's summaries have such names. To test a feature "
        "that is named so, rename it.",
    )
