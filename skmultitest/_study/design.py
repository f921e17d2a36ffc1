"""What the columns of a study's tables stand for: classes or amounts, factors or trends."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column, holds_numbers
from skmultitest._data.samples import combined
from skmultitest._shared.labels import some
from skmultitest._shared.warnings import Note, option, spelled
from skmultitest._study.contrasts import Contrasts, asks_for_slope
from skmultitest._study.samples import Samples

# With a smaller share than this, of the rows or of the labels, words among numbers are slips.
_FEW_WORDS = 0.25
# With a smaller share of repeats than this, a factor would leave almost nothing to test.
_FEW_REPEATS = 0.25


def typed(samples: Samples, contrasts: Contrasts) -> Samples:
    """Make each column a categorical or floats, and join several columns of y into one.

    From here on a column's type says what it is, and nothing is guessed again.
    """
    notes = list(samples.notes)
    columns = [*samples.targets.items(), *samples.covariates.items()]
    for name, column in columns:
        refuse_stray_words(str(name), column)
    if samples.subjects is not None:
        columns.append((samples.subjects.name, samples.subjects))
    for name, column in columns:
        notes += labels_alike(str(name), column)

    covariates = samples.covariates.copy()
    for name, column in samples.covariates.items():
        if is_factor(column, samples.subjects):
            covariates[name] = Column(column).as_classes()
        else:
            covariates[name] = column.astype(np.float64)
    targets = _typed_targets(samples.targets, contrasts)
    return replace(samples, targets=targets, covariates=covariates, notes=notes)


def is_factor(covariate: pd.Series, subjects: pd.Series | None) -> bool:
    """Tell a factor from a trend. A donor's age counts once, however many cells repeat it."""
    if subjects is not None:
        is_repeat = pd.concat([subjects, covariate], axis=1, ignore_index=True).duplicated()
        covariate = covariate[~is_repeat.to_numpy()]
    return Column(covariate).has_classes("study_covariate")


def tests_classes(y: pd.Series, contrasts: Contrasts) -> bool:
    """Whether the one tested column holds classes, and not amounts whose slope is tested."""
    column = Column(y)
    if contrasts is None:
        return column.has_classes("study_y")
    return not (column.holds_numbers and asks_for_slope(contrasts))


def _typed_targets(targets: pd.DataFrame, contrasts: Contrasts) -> pd.DataFrame:
    columns = [column for _, column in targets.items()]
    if not columns:
        return targets
    if len(columns) > 1:
        return combined(columns).to_frame(":".join(targets.columns))
    [y] = columns
    return (Column(y).as_classes() if tests_classes(y, contrasts) else y.astype(float)).to_frame()


def refuse_stray_words(name: str, column: pd.Series) -> None:
    """Refuse a word among measurements, such as "unknown" or "<5"."""
    if holds_numbers(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = column.astype(str)
    numbers = pd.to_numeric(texts.str.replace(",", "."), errors="coerce")
    is_word = numbers.isna()
    words = texts[is_word].unique()
    if not 0 < min(is_word.mean(), len(words) / texts.nunique()) < _FEW_WORDS:
        return
    others = Column(numbers.dropna())
    if others.looks_measured and not others.has_classes("study_covariate"):
        message = (
            f"{name!r} has {some(words)} among numbers, which would make each value a class. Write "
            f"a number there, or {spelled('NaN', 'NA')} to leave the sample out."
        )
        if texts.duplicated().mean() >= _FEW_REPEATS:
            as_factor = spelled("make it a categorical", f"give {option('factor', name)}")
            message += f" If they are classes, {as_factor}."
        raise ValueError(message)


def labels_alike(name: str, column: pd.Series) -> list[Note]:
    """Point out labels that read alike."""
    if holds_numbers(column):
        return []
    labels = pd.Series([str(label) for label in column.dropna().unique()], dtype=object)
    as_read = labels.str.normalize("NFKC").str.casefold().str.strip()
    alike = labels[as_read.duplicated(keep=False)]
    if alike.empty:
        return []
    text = (
        f"In {name!r}, {some(alike)} are taken as different labels, though they differ only in "
        "case, spaces or encoding. Spell them alike if they are one."
    )
    return [Note("labels_alike", text)]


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
        how = "make its label missing"
        if ":" not in str(y.name):
            how = spelled(how, f"give {option('where', f'{y.name}!={lone[0]}')}")
        fix = f"Merge such a class with another, or {how} to leave it out."
    fault = (
        f"In {y.name!r}, only one {unit} is of class {some(lone)}, so the class cannot be "
        f"told from that {unit}. Each class needs at least two."
    )
    raise ValueError(" ".join([fault, *labels_alike(str(y.name), y), fix]))
