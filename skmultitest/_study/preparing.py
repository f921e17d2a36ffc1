"""A study's first step: from the arguments of `fit` to samples that are typed and pooled."""

from dataclasses import replace
from typing import Literal, get_args

import pandas as pd

from skmultitest._shared.params import check_choice
from skmultitest._shared.types import MatrixLike, Targets
from skmultitest._study.contrasts import Contrasts
from skmultitest._study.design import check_classes, typed
from skmultitest._study.pooling import pooled
from skmultitest._study.record import Kind
from skmultitest._study.samples import Samples, gather
from skmultitest._study.scale import kind_of, log_intensities
from skmultitest._study.source import with_layer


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
    if layer is not None:
        X = with_layer(X, layer)
    rows = typed(gather(X, y, covariates, subjects, unused), contrasts)
    kind = kind_of(rows.X) if data == "auto" else data
    if kind == "counts" and rows.y is None:
        raise ValueError("Counts have no mean of 0 to test. Give y, the samples' classes.")
    if kind == "intensities":
        rows = replace(rows, X=log_intensities(rows.X, rows.names))
    samples = pooled(rows, by_sum=kind == "counts")
    check_classes(samples)
    return samples, kind
