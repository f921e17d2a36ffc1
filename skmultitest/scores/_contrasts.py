"""A contrast: from its forms to a design of one degree of freedom, and the table of its effects."""

from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import linalg, special

from skmultitest._data.kinds import are_classes, look_measured
from skmultitest._data.samples import as_classes, as_numbers, indicators, read_target
from skmultitest._shared.labels import some
from skmultitest._shared.params import check_choice, check_fraction
from skmultitest._shared.types import Array
from skmultitest.scores._design import (
    ConfoundedError,
    Design,
    LinearDesign,
    check_residual_df,
    linear_design,
    nuisance_basis,
)

_SIDES = {"two-sided": 0, "greater": 1, "less": -1}
_MOST_LISTED = 30


class ContrastResult(tuple[Array, Array]):
    """The scores and the p-values of a contrast, as a pair that also has the table of effects."""

    _effects: dict[str, Array]
    _names: Any

    def __new__(cls, pair: Any, effects: Any = None, names: Any = None) -> Self:
        result = super().__new__(cls, pair)
        result._effects, result._names = effects, names
        return result

    def to_frame(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return effect, se, ci_low, ci_high, t, df, pvalue and mean, by the features' names.

        Each interval is two-sided, and holds for its feature alone: it does not allow for picking
        the significant ones.
        """
        tail = (1 - check_fraction("confidence", confidence)) / 2
        effect, se, t, df, mean = (self._effects[n] for n in ("effect", "se", "t", "df", "mean"))
        distinct, places = np.unique(df, return_inverse=True)
        margin = -special.stdtrit(distinct, tail)[places] * se
        columns = {
            "effect": effect,
            "se": se,
            "ci_low": effect - margin,
            "ci_high": effect + margin,
        }
        columns |= {"t": t, "df": df, "pvalue": self[1], "mean": mean}
        return pd.DataFrame(columns, index=self._names)


def contrast_design(
    y: Any, contrast: Any, n_samples: int, covariates: dict[str, Array], alternative: str
) -> LinearDesign:
    side = _SIDES[check_choice("alternative", alternative, _SIDES)]
    if y is None:
        if contrast is not None:
            raise ValueError("A contrast compares the classes of y, and y is None. Pass y.")
        design, target = _of_the_mean(n_samples, covariates), np.ones(n_samples)
    else:
        column = read_target(y, n_samples, combines=True)
        if contrast is None and _has_a_slope(column):
            labels, target = pd.factorize(column)[0], as_numbers(column)
            slope = Design("the slope on y", labels, np.zeros_like(labels), covariates)
            design = linear_design(slope, target[:, np.newaxis])
        else:
            design, target = _of_classes(as_classes(column), contrast, covariates)
        target = target - target[0]
    # The effect is the coefficient of the target. The last column is its new part, up to sign.
    length, basis = float(design.basis[:, -1] @ target), design.basis.copy()
    turn = np.sign(length) * (side or 1)
    basis[:, -1] *= turn
    subject = design.subject + f" ({alternative}, one-sided)" * bool(side)
    return replace(
        design, subject=subject, basis=basis, scale=turn / length, is_one_sided=side != 0
    )


def _of_the_mean(n: int, covariates: dict[str, Array]) -> LinearDesign:
    """The covariates are centred, so the effect is the mean at their average."""
    basis = np.roll(nuisance_basis(n, *covariates.values()), -1, axis=1)
    check_residual_df(n, basis.shape[1])
    k = basis.shape[1] - 1
    return LinearDesign("the mean against 0", None, np.zeros(n, np.intp), covariates, basis, k, k)


def _has_a_slope(y: pd.Series) -> bool:
    """A few recurring integers may be classes or doses, so they get the error that asks."""
    if not are_classes(y, "classes"):
        return True
    is_amount = y.dtype.kind == "f" or look_measured(y)
    return y.nunique() > 2 and is_amount and not are_classes(y, "numbers")


def _of_classes(
    y: pd.Series, contrast: Any, covariates: dict[str, Array]
) -> tuple[LinearDesign, Array]:
    classes, labels = y.cat.categories.tolist(), y.cat.codes.to_numpy(np.intp)
    listing = f"The classes are {some(classes, _MOST_LISTED)}."
    if contrast is None and len(classes) > 2:
        raise ValueError(
            f"y has {len(classes):,} classes, so give a contrast: a pair such as "
            f"{tuple(classes[1::-1])!r}, one class to test against the rest, or a dict of weights. "
            f"{listing}" + " For a slope, give y as floats." * isinstance(classes[0], Real)
        )
    contrast = checked_contrast(tuple(classes[::-1]) if contrast is None else contrast, classes)
    if isinstance(contrast, tuple | dict):
        by_class = contrast if isinstance(contrast, dict) else {contrast[0]: 1, contrast[1]: -1}
        weights = np.array([by_class.get(label, 0) for label in classes], dtype=np.float64)
    else:
        labels, weights = 1 * (labels == classes.index(contrast)), np.array([-1.0, 1.0])
    others = indicators(labels, "y", "leave the contrast out")
    members = np.c_[labels == 0, others]
    strata = (np.cumsum(weights == 0) * (weights == 0))[labels]
    design = Design(name_of(contrast), labels, strata, covariates)
    # The means under the null are those that the weights take to 0.
    target, allowed = weights[labels] / (weights @ weights), members @ linalg.null_space([weights])
    try:
        return linear_design(design, target[:, np.newaxis], allowed.round(12)), target
    except ConfoundedError as error:
        message = f"The contrast {design.subject} cannot be estimated. {error} {listing}"
        raise ConfoundedError(message, error.culprit) from None


def checked_contrast(contrast: Any, classes: list[Any]) -> Any:
    """Return a pair, a dict of weights or one class, in the classes' own labels."""
    by_text = {str(label): label for label in classes}
    listing = f"The classes are {some(classes, _MOST_LISTED)}."

    def known(label: Any) -> Any:
        if np.ndim(label) == 0 and label in classes:
            return classes[classes.index(label)]
        if str(label) in by_text:
            return by_text[str(label)]
        raise ValueError(f"There is no class {label!r} among the samples. {listing}")

    if isinstance(contrast, Mapping | pd.Series):
        weights = {known(label): weight for label, weight in contrast.items()}
        values = np.array([w if isinstance(w, Real) else np.nan for w in weights.values()], float)
        if not abs(values.sum()) < 1e-9 * np.abs(values).sum():
            raise ValueError(
                f"The weights of a contrast must be numbers that add to 0, and are not all 0; got "
                f"{dict(contrast)!r}. {listing}"
            )
        return weights
    if not isinstance(contrast, tuple | list | np.ndarray):
        return known(contrast)
    if len(contrast) != 2 or known(contrast[0]) == known(contrast[1]):
        raise ValueError(
            f"A pair must name two different classes; got {contrast!r}. Weights go in a dict by "
            f"class. {listing}"
        )
    return known(contrast[0]), known(contrast[1])


def name_of(contrast: Any) -> str:
    if isinstance(contrast, tuple):
        return " vs ".join(map(str, contrast))
    if not isinstance(contrast, dict):
        return f"{contrast} vs rest"
    terms = (
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):g} ' * (abs(weight) != 1)}{label}"
        for label, weight in contrast.items()
        if weight
    )
    return " ".join(terms).removeprefix("+ ")
