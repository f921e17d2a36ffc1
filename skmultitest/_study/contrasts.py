"""From what a user gives as `contrasts` to the contrasts of a study, each with its name."""

from collections.abc import Hashable, Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import option, spelled
from skmultitest.scores._contrasts import checked_contrast, name_of

# One contrast, a word that stands for several, a list of those, or a dict that names each.
Contrasts: TypeAlias = Contrast | Sequence[Contrast] | Array | Mapping[Any, Contrast]

_WORDS_FOR_SEVERAL = ("pairs", "each")


def asks_for_slope(contrasts: Contrasts) -> bool:
    return isinstance(contrasts, str | list) and contrasts in ("slope", ["slope"])


def named_contrasts(contrasts: Contrasts, y: pd.Series | None) -> dict[str, Contrast]:
    """Return each contrast by its name, in the form that `t_contrast` takes.

    That form is None for the mean, if there is no y, and for the slope, if y holds numbers.
    """
    if y is None or holds_numbers(y):
        if contrasts is not None and (y is None or not asks_for_slope(contrasts)):
            raise ValueError("Contrasts compare classes, and y has none. Leave them out.")
        return {"mean": None} if y is None else {f"slope of {y.name}": None}

    classes = y.cat.categories.tolist()
    if contrasts is None:
        if len(classes) > 2:
            raise ValueError(_asking_which(str(y.name), classes))
        contrasts = "pairs"

    if isinstance(contrasts, Mapping) and not _are_weights(contrasts, classes):
        named = {str(name): checked_contrast(form, classes) for name, form in contrasts.items()}
    else:
        items = contrasts if isinstance(contrasts, list | np.ndarray | pd.Index) else [contrasts]
        forms = [form for item in items for form in _expanded(item, classes)]
        checked = [checked_contrast(form, classes) for form in forms]
        named = {name_of(form): form for form in checked}
    if not named:
        raise ValueError("contrasts is empty. Give at least one, or leave it out.")
    return named


def _asking_which(column: str, classes: list[Hashable]) -> str:
    """Word the error for a y of more than two classes that came without contrasts."""
    first, second = classes[:2]
    pair = spelled(f"contrasts=[({second!r}, {first!r})]", f"--contrast '{second},{first}'")
    message = (
        f"{column!r} has {len(classes):,} classes: {some(classes, 12)}. Say which to compare: "
        f"{pair} for the first less the second, {contrast_option('pairs')} for all pairs, or "
        f"{contrast_option('each')} for each class against the rest."
    )
    if isinstance(first, Real):
        message += f" For a trend in the numbers, give {contrast_option('slope')}."
    return message


def contrast_option(word: str) -> str:
    """Return "contrasts='pairs'"; in the command, "--contrast pairs"."""
    return spelled(f"contrasts={word!r}", option("contrast", word))


def _are_weights(mapping: Mapping[Any, Contrast], classes: list[Hashable]) -> bool:
    """Tell {class: weight} from {name: contrast}. As in `t_contrast`, "1" names the class 1."""
    are_numbers = all(isinstance(value, Real) for value in mapping.values())
    as_text = set(map(str, classes))
    names_a_class = any(key in classes or str(key) in as_text for key in mapping)
    return len(mapping) > 1 and are_numbers and names_a_class


def _expanded(item: Contrast, classes: list[Hashable]) -> Sequence[Contrast]:
    """Return the contrasts that "pairs" or "each" stands for, unless it is a class's own name."""
    if not isinstance(item, str) or item not in _WORDS_FOR_SEVERAL or item in classes:
        return [item]
    if item == "each":
        return classes
    return [(later, earlier) for earlier, later in combinations(classes, 2)]
