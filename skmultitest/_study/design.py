"""What the columns of a study's tables stand for: classes or amounts, factors or trends."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column, holds_numbers
from skmultitest._data.samples import combined
from skmultitest._shared.labels import some
from skmultitest._shared.warnings import Note
from skmultitest._study.contrasts import Contrasts, asks_for_slope
from skmultitest._study.samples import Samples

# With a smaller share of words than this among numbers, the words are slips and not classes.
_FEW_WORDS = 0.25


def typed(samples: Samples, contrasts: Contrasts) -> Samples:
    """Make each column a categorical or floats, and join several columns of y into one.

    From here on a column's type says what it is, and nothing is guessed again.
    """
    notes = list(samples.notes)
    for name, column in (*samples.targets.items(), *samples.covariates.items()):
        notes += _slips_of_the_pen(str(name), column)

    covariates = samples.covariates.copy()
    for name, column in samples.covariates.items():
        covariate = Column(column, str(name))
        is_factor = covariate.has_classes("study_covariate")
        covariates[name] = covariate.as_classes() if is_factor else column.astype(np.float64)
    targets = _typed_targets(samples.targets, contrasts)
    return replace(samples, targets=targets, covariates=covariates, notes=notes)


def _typed_targets(targets: pd.DataFrame, contrasts: Contrasts) -> pd.DataFrame:
    columns = [column for _, column in targets.items()]
    if not columns:
        return targets
    if len(columns) > 1:
        return combined(columns).to_frame(":".join(targets.columns))
    y = Column(columns[0])
    if contrasts is None:
        has_classes = y.has_classes("study_y")
    else:
        has_classes = not (y.holds_numbers and asks_for_slope(contrasts))
    return (y.as_classes() if has_classes else y.values.astype(float)).to_frame()


def _slips_of_the_pen(name: str, column: pd.Series) -> Iterator[Note]:
    """Refuse a stray word among measurements, and point out labels that read alike."""
    if holds_numbers(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = column.astype(str)
    numbers = pd.to_numeric(texts, errors="coerce")
    is_word = numbers.isna()
    has_few_words = 0 < is_word.mean() < _FEW_WORDS
    if has_few_words and not Column(numbers.dropna(), name).has_classes("study_covariate"):
        raise ValueError(
            f"{name!r} has {some(texts[is_word].unique())} among numbers, which would make "
            "each value a class. Write a number there, or NA to leave the sample out."
        )
    labels = pd.Series(texts.unique())
    as_read = labels.str.normalize("NFKC").str.casefold().str.strip()
    alike = labels[as_read.duplicated(keep=False)]
    if len(alike):
        yield Note(
            "labels_alike",
            f"In {name!r}, {some(alike)} are taken as different classes, though they differ only "
            "in case, spaces or encoding. Spell them alike if they are one.",
        )


def check_classes(samples: Samples) -> None:
    """Refuse classes that cannot be compared. The samples have been pooled."""
    y = samples.y
    if y is None:
        return
    if y.nunique() < 2:
        raise ValueError(
            f"Every sample has {some(y[:1])} for {y.name!r}, so there is nothing to compare. "
            "Test another column, or check which samples were left out."
        )
    sizes = y.value_counts(sort=False)
    lone = sizes.index[sizes < 2]
    if holds_numbers(y) or not len(lone):
        return
    unit = "sample" if samples.subjects is None else "subject"
    if len(sizes) - len(lone) < 2:
        fix = "Test a column whose classes have replicates."
    else:
        fix = "Merge such a class with another, or make its label missing to leave it out."
    raise ValueError(
        f"In {y.name!r}, only one {unit} is of class {some(lone)}, so the class cannot be "
        f"told from that {unit}. Each class needs at least two. {fix}"
    )
