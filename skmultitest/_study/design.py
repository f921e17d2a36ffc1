"""What a study's tables stand for: the classes, the covariates, the subjects and the contrasts."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import combinations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._data.kinds import are_classes, holds_numbers, look_like_subjects, look_measured
from skmultitest._data.samples import as_classes, combined
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, option, spelled
from skmultitest._study.samples import Samples
from skmultitest.scores._contrasts import checked_contrast, name_of

_FEW_WORDS = 0.25
_NAMES_A_BATCH = re.compile("batch|plate|lane|site|cent(er|re)|subject|patient|donor|pair", re.I)
_NAMES_AN_AGE = re.compile(r"(^|[\W_])age($|[\W_])", re.I)
_WAYS = ("pairs", "each")


def typed(samples: Samples, contrasts: Any) -> Samples:
    """Make each column a categorical or floats, and several columns of y one."""
    covariates, notes = samples.covariates.copy(), list(samples.notes)
    for name, column in (*samples.y.items(), *covariates.items()):
        notes += _slips_of_the_pen(str(name), column)
    for name, column in samples.covariates.items():
        is_factor = _is_factor(str(name), column)
        covariates[name] = as_classes(column) if is_factor else column.astype(np.float64)
    y = samples.y
    if y.shape[1] > 1:
        y = combined([column for _, column in y.items()]).to_frame(":".join(y.columns))
    elif y.shape[1]:
        column = y.iloc[:, 0]
        y = (
            column.astype(float) if _has_slope(column, contrasts) else as_classes(column)
        ).to_frame()
    return replace(samples, y=y, covariates=covariates, notes=notes)


def _slips_of_the_pen(name: str, column: pd.Series) -> Iterator[Note]:
    """Refuse a stray word among measurements, and point out labels that read alike."""
    if holds_numbers(column) or isinstance(column.dtype, pd.CategoricalDtype):
        return
    texts = column.astype(str)
    numbers = pd.to_numeric(texts, errors="coerce")
    if 0 < numbers.isna().mean() < _FEW_WORDS and not _is_factor(name, numbers.dropna()):
        raise ValueError(
            f"{name!r} has {some(texts[numbers.isna()].unique())} among numbers, which would make "
            "each value a class. Write a number there, or NA to leave the sample out."
        )
    labels = pd.Series(texts.unique())
    read = labels.str.normalize("NFKC").str.casefold().str.strip()
    if len(alike := labels[read.duplicated(keep=False)]):
        yield Note(
            "labels_alike",
            f"In {name!r}, {some(alike)} are taken as different classes, though they differ only "
            "in case, spaces or encoding. Spell them alike if they are one.",
        )


def _is_factor(name: str, column: pd.Series) -> bool:
    """In doubt a factor, which holds the trend too. A trend would not adjust for batches."""
    if not holds_numbers(column) or not are_classes(column, "classes"):
        return not holds_numbers(column)
    if _NAMES_A_BATCH.search(name) or _NAMES_AN_AGE.search(name):
        return not _NAMES_AN_AGE.search(name)
    is_numbered = column.min() in (0, 1) and column.max() <= column.nunique()
    return are_classes(column, "if recurring") and (
        is_numbered or look_like_subjects(column) or not look_measured(column)
    )


def _has_slope(y: pd.Series, contrasts: Any) -> bool:
    if not holds_numbers(y):
        return False
    if contrasts is not None:
        return _asks_for_slope(contrasts)
    return y.nunique() > 2 and (not are_classes(y, "classes") or look_measured(y))


def _asks_for_slope(contrasts: Any) -> bool:
    return isinstance(contrasts, str | list) and contrasts in ("slope", ["slope"])


def check_classes(samples: Samples) -> None:
    """Refuse classes that cannot be compared. The samples have been pooled."""
    for name, y in samples.y.items():
        if y.nunique() < 2:
            raise ValueError(
                f"Every sample has {some(y[:1])} for {name!r}, so there is nothing to compare. "
                "Test another column, or check which samples were left out."
            )
        sizes = y.value_counts(sort=False)
        if not holds_numbers(y) and len(lone := sizes.index[sizes < 2]):
            unit = "sample" if samples.subjects.empty else "subject"
            fix = (
                "Test a column whose classes have replicates."
                if len(sizes) - len(lone) < 2
                else "Merge such a class with another, or make its label missing to leave it out."
            )
            raise ValueError(
                f"In {name!r}, only one {unit} is of class {some(lone)}, so the class cannot be "
                f"told from that {unit}. Each class needs at least two. {fix}"
            )


def has_repeated_subjects(samples: Samples) -> bool:
    """Whether, after pooling, some subject has several classes."""
    return not samples.subjects.empty and bool(samples.subjects.duplicated().any())


def adjusted_for(samples: Samples) -> pd.DataFrame:
    if not has_repeated_subjects(samples):
        return samples.covariates
    [(name, subjects)] = samples.subjects.items()
    return samples.covariates.assign(**{str(name): as_classes(subjects)})


def strata(samples: Samples, contrast: Any) -> Iterator[tuple[list[str], Array | None]]:
    """Yield the columns within which to permute, and the samples' groups, from the finest on.

    Within the levels of all the factors, permutations are exact. Those may leave too few.
    """
    covariates = adjusted_for(samples)
    factors = [name for name, column in covariates.items() if not holds_numbers(column)]
    subjects = list(samples.subjects) if has_repeated_subjects(samples) else []
    if factors != subjects and not samples.y.empty:
        groups, y = covariates.groupby(factors, observed=True).ngroup(), samples.y.iloc[:, 0]
        compared = y[y.isin(list(contrast))] if isinstance(contrast, tuple | dict) else y
        # Groups of one class each would be permuted whole, as if they were the subjects.
        if (compared.groupby(groups).nunique() > 1).any():
            yield factors, groups.to_numpy()
    yield subjects, pd.factorize(samples.subjects.iloc[:, 0])[0] if subjects else None


# Contrasts


def named_contrasts(contrasts: Any, y: pd.DataFrame) -> dict[str, Any]:
    """Return each contrast in the form that `t_contrast` takes, by its name."""
    if y.empty or holds_numbers(y.iloc[:, 0]):
        if contrasts is not None and (y.empty or not _asks_for_slope(contrasts)):
            raise ValueError("Contrasts compare classes, and y has none. Leave them out.")
        return {"mean" if y.empty else f"slope of {y.columns[0]}": None}
    classes = y.iloc[:, 0].cat.categories.tolist()
    if contrasts is None:
        if len(classes) > 2:
            raise ValueError(_which_contrasts(y.columns[0], classes))
        contrasts = "pairs"
    if isinstance(contrasts, Mapping) and not _are_weights(contrasts, classes):
        named = [(str(name), checked_contrast(form, classes)) for name, form in contrasts.items()]
    else:
        listed = contrasts if isinstance(contrasts, list | np.ndarray | pd.Index) else [contrasts]
        forms = [
            checked_contrast(form, classes) for item in listed for form in _expanded(item, classes)
        ]
        named = [(name_of(form), form) for form in forms]
    if not named:
        raise ValueError("contrasts is empty. Give at least one, or leave it out.")
    return dict(named)


def _which_contrasts(name: str, classes: list[Any]) -> str:
    first, second = classes[:2]
    pair = spelled(f"contrasts=[({second!r}, {first!r})]", f"--contrast '{second},{first}'")
    ways = {
        way: spelled(f"contrasts={way!r}", option("contrast", way)) for way in (*_WAYS, "slope")
    }
    slope = f" For a trend in the numbers, give {ways['slope']}." * isinstance(first, Real)
    return (
        f"{name!r} has {len(classes):,} classes: {some(classes, 12)}. Say which to compare: "
        f"{pair} for the first less the second, {ways['pairs']} for all pairs, or {ways['each']} "
        f"for each class against the rest.{slope}"
    )


def _are_weights(mapping: Mapping[Any, Any], classes: list[Any]) -> bool:
    are_numbers = all(isinstance(value, Real) for value in mapping.values())
    return len(mapping) > 1 and are_numbers and any(key in classes for key in mapping)


def _expanded(item: Any, classes: list[Any]) -> list[Any]:
    if not isinstance(item, str) or item not in _WAYS or item in classes:
        return [item]
    return classes if item == "each" else [(b, a) for a, b in combinations(classes, 2)]
