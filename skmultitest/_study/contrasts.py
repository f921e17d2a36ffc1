"""From what a user gives as `contrasts` to the contrasts of a study, each with its name."""

from collections.abc import Hashable, Mapping, Sequence
from enum import Enum
from itertools import combinations
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._data.kinds import holds_numbers
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import option, spelled
from skmultitest.scores._contrasts import checked_contrast, name_of

# One contrast, a word that stands for several, a list of those, or a dict that names each.
Contrasts: TypeAlias = Contrast | Sequence[Contrast] | Array | Mapping[Any, Contrast]

_WORDS = ("pairs", "each", "any", "interaction")


class Word(Enum):
    """The one contrast that `t_contrast` does not take."""

    ANY = "that the classes differ at all"


class StudyQuestion(NamedTuple):
    """One thing that a study tests."""

    name: str
    # As `t_contrast` takes it, or `Word.ANY`. It is None for a mean, and for a slope.
    contrast: Contrast
    # What the name stands for, where it does not say so itself.
    meaning: str = ""

    def compared(self, y: pd.Series) -> Array:
        """Mark the samples whose classes the contrast compares."""
        if isinstance(self.contrast, tuple | dict):
            return y.isin(list(self.contrast)).to_numpy()
        return np.ones(len(y), dtype=bool)

    def is_testable(self, has_enough: Array) -> Array:
        """Mark the features that can be tested, from a mask of shape (classes, features)."""
        # That the classes differ at all can be seen in any two of them.
        n_needed = 2 if self.contrast is Word.ANY else len(has_enough)
        return np.count_nonzero(has_enough, axis=0) >= n_needed

    def directions(self, y: pd.Series | None, n_samples: int) -> list[tuple[Contrast, Array]]:
        """Return the signed contrasts that make up this one, each with a column of the samples.

        Adding that column to a feature raises its contrast by 1, and leaves the others as they are.
        """
        contrast = self.contrast
        if y is None:
            return [(None, np.ones(n_samples))]
        if holds_numbers(y):
            return [(None, (y - y.mean()).to_numpy())]
        if contrast is Word.ANY:
            first, *others = y.cat.categories.tolist()
            return [((other, first), _centred(y == other)) for other in others]
        if isinstance(contrast, tuple):
            weights = {contrast[0]: 1.0, contrast[1]: -1.0}
        elif isinstance(contrast, dict):
            weights = contrast
        else:
            return [(contrast, _centred(y == contrast))]
        by_class = np.array([weights.get(label, 0.0) for label in y.cat.categories], dtype=float)
        return [(contrast, by_class[y.cat.codes] / (by_class @ by_class))]


def _centred(is_member: pd.Series) -> Array:
    return is_member.to_numpy(float) - is_member.mean()


def asks_for_slope(contrasts: Contrasts) -> bool:
    return isinstance(contrasts, str | list) and contrasts in ("slope", ["slope"])


def questions_of(
    contrasts: Contrasts, reference: Hashable, y: pd.Series | None
) -> list[StudyQuestion]:
    """Check the study's `contrasts` and `reference` against y, and spell them out."""
    if y is None or holds_numbers(y):
        is_slope = y is not None and asks_for_slope(contrasts)
        if reference is not None or (contrasts is not None and not is_slope):
            raise ValueError("Contrasts compare classes, and y has none. Leave them out.")
        return [StudyQuestion("mean" if y is None else f"slope of {y.name}", None)]

    classes = y.cat.categories.tolist()
    if reference is not None:
        # Wherever the order of the classes decides a direction, the first is subtracted.
        base = checked_contrast(reference, classes)
        if isinstance(base, tuple | dict):
            raise ValueError(f"{option('reference')} must be one class of {some(classes, 12)}.")
        classes = [base, *(label for label in classes if label != base)]
    if contrasts is None:
        if len(classes) > 2 and reference is None:
            raise ValueError(_asking_which(str(y.name), classes))
        contrasts = [(other, classes[0]) for other in classes[1:]]
    elif reference is not None and not _needs_a_direction(contrasts):
        raise ValueError(
            f"{spelled('contrasts', '--contrast')} says itself what is subtracted from what, so "
            f"leave {option('reference')} out. Or give {option('reference')} alone."
        )

    if isinstance(contrasts, Mapping) and not _are_weights(contrasts, classes):
        questions = [_named(str(name), form, classes) for name, form in contrasts.items()]
    else:
        questions = [one for item in _listed(contrasts) for one in _spelled_out(item, classes)]
    if not questions:
        raise ValueError("contrasts is empty. Give at least one, or leave it out.")
    return list({question.name: question for question in questions}.values())


def _listed(contrasts: Contrasts) -> list[Contrast]:
    if isinstance(contrasts, list | np.ndarray | pd.Index):
        return list(contrasts)
    return [contrasts]


def _needs_a_direction(contrasts: Contrasts) -> bool:
    words = [item for item in _listed(contrasts) if isinstance(item, str)]
    return "pairs" in words or "interaction" in words


def _asking_which(column: str, classes: list[Hashable]) -> str:
    """Word the error for a y of more than two classes that came without contrasts."""
    first, second = classes[:2]
    pair = spelled(f"contrasts=[({second!r}, {first!r})]", option("contrast", f"{second},{first}"))
    message = (
        f"{column!r} has {len(classes):,} classes: {some(classes, 12)}. Say which to compare: "
        f"{pair} for the first less the second, {option('reference', str(first))} for each other "
        f"class against that one, {contrast_option('pairs')} for all pairs, "
        f"{contrast_option('each')} for each class against the rest, or {contrast_option('any')} "
        "for one test that they differ at all."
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


def _named(name: str, form: Contrast, classes: list[Hashable]) -> StudyQuestion:
    questions = _spelled_out(form, classes)
    if len(questions) > 1:
        raise ValueError(f"{form!r} stands for several contrasts, so it cannot take one name.")
    return StudyQuestion(name, questions[0].contrast, questions[0].meaning or questions[0].name)


def _spelled_out(item: Contrast, classes: list[Hashable]) -> list[StudyQuestion]:
    """Return what a contrast or a word stands for. A class's own name is no word."""
    forms: Sequence[Contrast]
    if not isinstance(item, str) or item not in _WORDS or item in classes:
        form = checked_contrast(item, classes)
        if isinstance(form, dict):
            form = {label: weight for label, weight in form.items() if weight}
        return [StudyQuestion(name_of(form), form)]
    elif item == "pairs":
        forms = [(later, earlier) for earlier, later in combinations(classes, 2)]
    elif item == "each":
        forms = classes
    elif item == "any":
        return [StudyQuestion("any", Word.ANY, Word.ANY.value)]
    else:
        return [_interaction(classes)]
    return [StudyQuestion(name_of(form), form) for form in forms]


def _interaction(classes: list[Hashable]) -> StudyQuestion:
    """Return the difference of two differences, among classes that are named as "mutant:treated".

    The first class holds the level of each column that is subtracted.
    """
    base = str(classes[0])
    by_text = {str(label): label for label in classes}
    # A level may itself have a colon, so each colon is tried as the joint.
    for joint in (place for place, character in enumerate(base) if character == ":"):
        first, second = base[: joint + 1], base[joint:]
        same_first = [text for text in by_text if text != base and text.startswith(first)]
        same_second = [text for text in by_text if text != base and text.endswith(second)]
        if len(classes) != 4 or len(same_first) != 1 or len(same_second) != 1:
            continue
        neither = same_second[0].removesuffix(second) + same_first[0][joint:]
        if neither in by_text:
            signs = {neither: 1.0, same_second[0]: -1.0, same_first[0]: -1.0, base: 1.0}
            meaning = f"({neither} - {same_second[0]}) - ({same_first[0]} - {base})"
            weights = {by_text[text]: sign for text, sign in signs.items()}
            return StudyQuestion("interaction", weights, meaning)
    two_columns = spelled("a y of two columns", "--test twice, for two columns")
    raise ValueError(
        f"An interaction needs {two_columns} with two levels each, and all four combinations. The "
        f"classes are {some(classes, 12)}. Leave out the samples of any other levels."
    )
