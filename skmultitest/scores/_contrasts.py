"""A contrast: from its forms to a design of one degree of freedom, and the table of its effects.

Each form gives a design and a *target*: a column of shape (n,) whose coefficient, in a regression
on it and the nuisance, is the effect.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Literal, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, special

from skmultitest._data.kinds import Column
from skmultitest._data.samples import as_numbers, indicators, read_target
from skmultitest._shared.labels import some
from skmultitest._shared.params import check_choice, check_fraction
from skmultitest._shared.types import Array, Contrast, Targets
from skmultitest.scores._base import Effects
from skmultitest.scores._design import (
    ConfoundedError,
    Design,
    LinearDesign,
    check_residual_df,
    design_of,
    linear_design,
    nuisance_basis,
)

Alternative: TypeAlias = Literal["two-sided", "greater", "less"]
# One class against the rest, a pair of classes, or their weights, all in y's own labels.
CheckedContrast: TypeAlias = Hashable | tuple[Hashable, Hashable] | dict[Hashable, float]

_ALTERNATIVES = ("two-sided", "greater", "less")
# An error lists at most this many classes.
_MOST_LISTED = 30
# Weights add to 0 if their sum is below this share of their sizes, as that of thirds is.
_ROUNDING = 1e-9
# The columns that the null allows are rounded to this, so that a constant one is exactly so.
_DECIMALS = 12


class ContrastResult(tuple[Array, Array]):
    """The scores and the p-values of a contrast, as a pair that also has the table of effects."""

    _effects: Effects
    _names: pd.Index | None

    def __new__(
        cls,
        pair: tuple[Array, Array],
        effects: Effects | None = None,
        names: pd.Index | None = None,
    ) -> Self:
        result = super().__new__(cls, pair)
        # Unpickling passes the pair alone, and restores the attributes afterwards.
        if effects is not None:
            result._effects = effects
        result._names = names
        return result

    def to_frame(self, confidence: float = 0.95) -> pd.DataFrame:
        """Return effect, se, ci_low, ci_high, t, df, pvalue and mean, by the features' names.

        Each interval is two-sided, and holds for its feature alone: it does not allow for picking
        the significant ones.
        """
        tail = (1 - check_fraction("confidence", confidence)) / 2
        effects = self._effects
        # A quantile is slow, and most features share their degrees of freedom.
        distinct_df, places = np.unique(effects["df"], return_inverse=True)
        quantiles = -special.stdtrit(distinct_df, tail)[places]
        margin = quantiles * effects["se"]
        columns = {
            "effect": effects["effect"],
            "se": effects["se"],
            "ci_low": effects["effect"] - margin,
            "ci_high": effects["effect"] + margin,
            "t": effects["t"],
            "df": effects["df"],
            "pvalue": self[1],
            "mean": effects["mean"],
        }
        return pd.DataFrame(columns, index=self._names)


def contrast_design(
    y: Targets | None,
    contrast: Contrast | None,
    n_samples: int,
    covariates: dict[str, Array],
    alternative: Alternative,
) -> LinearDesign:
    """Return the design of `t_contrast`, whose last column points towards the alternative."""
    check_choice("alternative", alternative, _ALTERNATIVES)
    if y is None:
        if contrast is not None:
            raise ValueError("A contrast compares the classes of y, and y is None. Pass y.")
        return _directed(_of_the_mean(n_samples, covariates), np.ones(n_samples), alternative)

    column = Column(read_target(y, n_samples, combines=True))
    if contrast is None and not column.has_classes("t_contrast"):
        design = design_of(column.values, as_classes=False, covariates=covariates)
        target = as_numbers(column.values)
    else:
        design, target = _of_classes(column.as_classes(), contrast, covariates)
    # The mean is in the nuisance, so this shift changes nothing, but an offset would cost digits.
    return _directed(design, target - target[0], alternative)


def _directed(design: LinearDesign, target: Array, alternative: Alternative) -> LinearDesign:
    """Choose the sign of the tested column, and the scale from its coefficient to the effect."""
    # The tested column is what the target adds to the nuisance, at length 1 and of either sign.
    signed_length = float(design.basis[:, -1] @ target)
    sign = np.sign(signed_length)
    if alternative == "less":
        sign = -sign
    basis = design.basis.copy()
    basis[:, -1] *= sign

    is_one_sided = alternative != "two-sided"
    subject = design.subject
    if is_one_sided:
        subject += f" ({alternative}, one-sided)"
    return replace(
        design, subject=subject, basis=basis, scale=sign / signed_length, is_one_sided=is_one_sided
    )


def _of_the_mean(n: int, covariates: dict[str, Array]) -> LinearDesign:
    """Test the mean. The covariates are centred, so the effect is the mean at their average."""
    mean_first = nuisance_basis(n, *covariates.values())
    check_residual_df(n, mean_first.shape[1])
    n_nuisance = mean_first.shape[1] - 1
    return LinearDesign(
        subject="the mean against 0",
        labels=None,
        strata=np.zeros(n, np.intp),
        covariates=covariates,
        basis=np.roll(mean_first, -1, axis=1),
        n_nuisance=n_nuisance,
        n_fixed=n_nuisance,
    )


def _of_classes(
    y: pd.Series, contrast: Contrast | None, covariates: dict[str, Array]
) -> tuple[LinearDesign, Array]:
    """Return the design and the target for a weighted sum of the means of a categorical y."""
    classes = y.cat.categories.tolist()
    labels = y.cat.codes.to_numpy(np.intp)
    checked = checked_contrast(_default_pair(classes) if contrast is None else contrast, classes)
    if isinstance(checked, tuple):
        first, second = checked
        weights = _in_order({first: 1, second: -1}, classes)
    elif isinstance(checked, dict):
        weights = _in_order(checked, classes)
    else:
        # The other classes are pooled, which leaves two: the rest, and the one that is named.
        labels = (labels == classes.index(checked)).astype(np.intp)
        weights = np.array([-1.0, 1.0])

    # Each class without weight is a stratum of its own, so that its samples are never compared.
    is_left_out = weights == 0
    stratum_of_class = np.where(is_left_out, np.cumsum(is_left_out), 0)
    design = Design(name_of(checked), labels, stratum_of_class[labels], covariates)

    # The null allows all the means of the classes whose weighted sum is 0.
    members = np.c_[labels == 0, indicators(labels, "y", "leave the contrast out")]
    allowed = (members @ linalg.null_space([weights])).round(_DECIMALS)
    target = weights[labels] / (weights @ weights)
    try:
        return linear_design(design, target[:, np.newaxis], allowed), target
    except ConfoundedError as error:
        message = f"The contrast {design.subject} cannot be estimated. {error} {_listing(classes)}"
        raise ConfoundedError(message, error.culprit) from None


def _default_pair(classes: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    """Compare the second class with the first. Among more than two, the user must choose."""
    pair = (classes[1], classes[0])
    if len(classes) == 2:
        return pair
    message = (
        f"y has {len(classes):,} classes, so give a contrast: a pair such as {pair!r}, one class "
        f"to test against the rest, or a dict of weights. {_listing(classes)}"
    )
    if isinstance(classes[0], Real):
        message += " For a slope, give y as floats."
    raise ValueError(message)


def _in_order(weights: Mapping[Hashable, float], classes: Sequence[Hashable]) -> Array:
    return np.array([weights.get(label, 0) for label in classes], dtype=np.float64)


def _listing(classes: Sequence[Hashable]) -> str:
    return f"The classes are {some(classes, _MOST_LISTED)}."


def checked_contrast(contrast: object, classes: Sequence[Hashable]) -> CheckedContrast:
    """Return a user's contrast as a pair, a dict of weights or one class, in the classes' labels.

    A class may also be named by its text, as "1" names the class 1.
    """
    by_text = {str(label): label for label in classes}

    def known(label: object) -> Hashable:
        # An array cannot be compared with the classes by `in`.
        is_single = np.asarray(label).ndim == 0
        if is_single and label in classes:
            return classes[classes.index(label)]
        if str(label) in by_text:
            return by_text[str(label)]
        raise ValueError(f"There is no class {label!r} among the samples. {_listing(classes)}")

    if isinstance(contrast, Mapping | pd.Series):
        weights = {known(label): weight for label, weight in contrast.items()}
        # What is not a number becomes NaN, which fails the comparison.
        values = np.array([w if isinstance(w, Real) else np.nan for w in weights.values()], float)
        add_to_zero = abs(values.sum()) < _ROUNDING * np.abs(values).sum()
        if not add_to_zero:
            raise ValueError(
                f"The weights of a contrast must be numbers that add to 0, and are not all 0; got "
                f"{dict(contrast)!r}. {_listing(classes)}"
            )
        return weights
    if not isinstance(contrast, tuple | list | np.ndarray):
        return known(contrast)
    if len(contrast) != 2 or known(contrast[0]) == known(contrast[1]):
        raise ValueError(
            f"A pair must name two different classes; got {contrast!r}. Weights go in a dict by "
            f"class. {_listing(classes)}"
        )
    return known(contrast[0]), known(contrast[1])


def name_of(contrast: CheckedContrast) -> str:
    """Return a name such as "a vs b", "a vs rest" or "a - 0.5 b - 0.5 c"."""
    if isinstance(contrast, tuple):
        return " vs ".join(map(str, contrast))
    if not isinstance(contrast, dict):
        return f"{contrast} vs rest"
    terms = []
    for label, weight in contrast.items():
        sign = "-" if weight < 0 else "+"
        if abs(weight) == 1:
            terms.append(f"{sign} {label}")
        elif weight != 0:
            terms.append(f"{sign} {abs(weight):g} {label}")
    return " ".join(terms).removeprefix("+ ")
