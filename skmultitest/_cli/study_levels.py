"""For --by: the samples of each level, and what can be compared among them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from skmultitest._cli.study_design import SheetDesign
from skmultitest._data.kinds import holds_numbers
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import Note
from skmultitest._study.sheet import Sheet


def levels_of(sheet: Sheet, columns: list[str]) -> Iterator[tuple[str, Array]]:
    """Yield the name of each combination that occurs, with a mask of its samples."""
    keys = pd.concat([sheet.classes(name) for name in columns], axis=1)
    numbers = keys.groupby(columns, observed=True).ngroup().to_numpy()
    for number, first in zip(*np.unique(numbers, return_index=True), strict=True):
        yield " / ".join(str(keys[name].iloc[first]) for name in columns), numbers == number


def comparable(
    design: SheetDesign, is_member: Array, reference: str | None
) -> tuple[Array, SheetDesign, list[Note]]:
    """Narrow a level's samples and contrasts to the classes that have replicates in it.

    Raise a ValueError if that leaves nothing to compare.
    """
    y = design.tested
    if holds_numbers(y):
        return is_member, design.take(is_member), []
    unit = "samples" if design.subjects is None else "subjects"
    units = pd.Series(np.arange(len(y)) if design.subjects is None else design.subjects.to_numpy())
    sizes = units[is_member].groupby(y[is_member], observed=False).nunique()
    scarce = {str(label) for label in sizes.index[sizes < 2]}

    def needs_scarce(contrast: Contrast) -> bool:
        if contrast == "interaction":
            return bool(scarce)
        return not scarce.isdisjoint(contrast if isinstance(contrast, tuple) else [contrast])

    contrasts = [contrast for contrast in design.contrasts if not needs_scarce(contrast)]
    has_none_left = bool(design.contrasts) and not contrasts
    if len(sizes) - len(scarce) < 2 or has_none_left or reference in scarce:
        counted = ", ".join(f"{size:,} of {str(label)!r}" for label, size in sizes.items())
        raise ValueError(f"It has too few {unit}: {counted}. Each class needs at least two.")
    notes = []
    if scarce:
        text = (
            f"These classes have under two {unit} here, and are left out: {some(sorted(scarce))}."
        )
        notes.append(Note("scarce_classes", text))
    is_kept = is_member & y.isin(sizes.index[sizes >= 2]).to_numpy()
    return is_kept, replace(design.take(is_kept), contrasts=contrasts), notes
