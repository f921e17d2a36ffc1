"""From the options and the sample sheet to the arguments of a study."""

import re
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column, holds_numbers
from skmultitest._data.samples import combined
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import Note, option
from skmultitest._study.design import is_factor, refuse_stray_words, tests_classes
from skmultitest._study.sheet import Sheet
from skmultitest.io._command import plain_numbers


@dataclass(frozen=True)
class SheetDesign:
    """The sheet's columns by their roles, indexed by the samples' names, and what to compare.

    The type of each column that is used says how it is taken, so no part of the samples can make
    something else of it.
    """

    y: pd.DataFrame
    covariates: pd.DataFrame
    subjects: pd.Series | None
    unused: pd.DataFrame
    contrasts: list[Contrast]

    @property
    def tested(self) -> pd.Series:
        """Each sample's class, which joins the tested columns, or its number."""
        columns = [column.reset_index(drop=True) for _, column in self.y.items()]
        return combined(columns).rename(":".join(self.y)) if len(columns) > 1 else columns[0]

    def take(self, is_kept: Array) -> Self:
        return replace(
            self,
            y=self.y[is_kept],
            covariates=self.covariates[is_kept],
            subjects=None if self.subjects is None else self.subjects[is_kept],
            unused=self.unused[is_kept],
        )


def design_of(sheet: Sheet, options: Namespace) -> tuple[SheetDesign, list[Note]]:
    """Return the design, and notes on the columns that could have been taken in another way."""
    subjects = sheet.labels(options.subject) if options.subject else None
    adjusted = [name for name in options.adjust if name != options.subject]
    y = {name: _tested(sheet, name, options) for name in options.test}
    covariates = {name: _covariate(sheet, name, subjects, options) for name in adjusted}
    used = {*y, *covariates, options.subject, *options.by, sheet.key}
    unused = {name: sheet.typed(name) for name in sheet.table if name not in used}

    def table(columns: dict[str, pd.Series]) -> pd.DataFrame:
        return pd.DataFrame(columns, pd.RangeIndex(len(sheet.names))).set_axis(sheet.names)

    if subjects is not None:
        subjects = subjects.set_axis(sheet.names)
    design = SheetDesign(table(y), table(covariates), subjects, table(unused), [])
    contrasts: list[Contrast] = ["slope"]
    if not holds_numbers(tested := design.tested):
        classes = set(map(str, tested.cat.categories))
        contrasts = [_contrast(text, classes) for text in options.contrast]
    guessed = {
        name: column
        for name, column in {**y, **covariates}.items()
        if name not in (*options.factor, *options.number)
    }
    notes = [*_notes_on_spelling(guessed), *_notes_on_kinds(sheet, guessed, adjusted)]
    return replace(design, contrasts=contrasts), notes


def _tested(sheet: Sheet, name: str, options: Namespace) -> pd.Series:
    if name in options.number:
        return sheet.amounts(name)
    if name not in options.factor:
        column = sheet.typed(name)
        refuse_stray_words(name, column)
        is_alone = len(options.test) == 1 and options.reference is None
        if is_alone and not tests_classes(column, options.contrast or None):
            return column
    return _as_asked_for(sheet.classes(name), [*options.contrast, options.reference or ""])


def _as_asked_for(classes: pd.Series, asked: list[str]) -> pd.Series:
    """Spell a class that is a number as the options do, so that 2 finds the class 02 or 2.0."""
    labels = [str(label) for label in classes.cat.categories]
    numbers = plain_numbers(labels)
    if np.isnan(numbers).any() or len(set(numbers)) < len(numbers):
        return classes
    text = ",".join(asked)
    words = [word.strip() for word in re.split("[,:]", text)]
    word_for = {plain_numbers([word])[0]: word for word in words}
    respelled = [
        label
        if re.search(rf"(^|[,:])\s*{re.escape(label)}\s*($|[,:])", text)
        else word_for.get(number, label)
        for label, number in zip(labels, numbers, strict=True)
    ]
    return classes if respelled == labels else classes.cat.rename_categories(respelled)


def _covariate(
    sheet: Sheet, name: str, subjects: pd.Series | None, options: Namespace
) -> pd.Series:
    """Return a categorical for a factor, and the type Float64 for a trend."""
    if name in options.factor:
        return sheet.classes(name)
    if name in options.number:
        return sheet.amounts(name).astype("Float64")
    column = sheet.typed(name)
    refuse_stray_words(name, column)
    return sheet.classes(name) if is_factor(column, subjects) else column.astype("Float64")


def _contrast(text: str, classes: set[str]) -> Contrast:
    """Read one --contrast. A class may have a comma, so the classes decide where a pair splits."""
    if text in classes or "," not in text:
        return text
    commas = [place for place, character in enumerate(text) if character == ","]
    pairs = [(text[:place].strip(), text[place + 1 :].strip()) for place in commas]
    return next((pair for pair in pairs if classes.issuperset(pair)), pairs[0])


def _notes_on_spelling(columns: dict[str, pd.Series]) -> Iterator[Note]:
    """Point out labels that are one number, as 1.1 and 1.10 are, and a word among numbers."""
    for name, column in columns.items():
        if holds_numbers(column):
            continue
        labels = pd.Series(column.cat.categories.astype(str))
        numbers = pd.Series(plain_numbers(labels.tolist()))
        if len(alike := labels[numbers.notna() & numbers.duplicated(keep=False)]):
            yield Note(
                "labels_alike",
                f"In {name!r}, {some(alike)} are taken as different labels, though they are equal "
                "as numbers. Spell them alike if they are one.",
            )
        words = labels[numbers.isna()]
        if 0 < len(words) < numbers.count():
            yield Note(
                "word_among_numbers",
                f"{name!r} has {some(words)} among numbers, so all its values are taken as labels. "
                "If a value is missing there, write NA.",
            )


def _notes_on_kinds(
    sheet: Sheet, guessed: dict[str, pd.Series], adjusted: list[str]
) -> Iterator[Note]:
    """Say how to overrule the choice for whole numbers that recur, unless they count from 1."""
    for name in (name for name in adjusted if name in guessed):
        given = Column(sheet.typed(name))
        # With two values, a factor and a trend are the same model.
        if not given.holds_numbers or not given.is_whole or given.n_distinct < 3:
            continue
        if not holds_numbers(guessed[name]):
            if given.is_numbered and not given.looks_measured:
                continue
            taken, other = "levels of a factor", f"amounts, give {option('number', name)}"
        elif given.recurs:
            taken, other = "a linear trend", f"batches, give {option('factor', name)}"
        else:
            continue
        text = f"The whole numbers in {name!r} are taken as {taken}. If they are {other}."
        yield Note("kind_of_covariate", text)
