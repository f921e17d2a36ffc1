"""From the arguments of each score function to its test.

Each function here has the name and the arguments of a public one, and is the `make` of its recipe.
It checks the input, and returns the test as an object, which the selector can also resample.
"""

from typing import Literal, TypeAlias

import numpy as np
import pandas as pd

from skmultitest._data.kinds import Column
from skmultitest._data.matrix import Features, check_matrix
from skmultitest._data.samples import read_covariates, read_target, warn_of_many_classes
from skmultitest._shared.params import check_choice, check_count
from skmultitest._shared.types import Contrast, MatrixLike, Targets
from skmultitest.scores._contrasts import Alternative, contrast_design
from skmultitest.scores._design import LinearDesign, design_of
from skmultitest.scores._factors import FactorTest
from skmultitest.scores._kruskal import KruskalTest
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._mixed import MixedTest, read_table
from skmultitest.scores._moderated import ModeratedTest
from skmultitest.scores._welch import WelchTest

YType: TypeAlias = Literal["auto", "classes", "numbers"]


def f_linear(
    X: MatrixLike,
    y: Targets,
    *,
    covariates: Targets | None = None,
    y_type: YType = "auto",
    n_factors: int = 0,
) -> LinearTest:
    features = check_matrix(X)
    design = _design_of_all_y(features.shape[0], y, covariates, y_type, "f_linear")
    return _linear_test(features, design, n_factors, trend=None)


def f_moderated(
    X: MatrixLike,
    y: Targets,
    *,
    covariates: Targets | None = None,
    trend: bool = False,
    y_type: YType = "auto",
    n_factors: int = 0,
) -> LinearTest:
    features = check_matrix(X)
    design = _design_of_all_y(features.shape[0], y, covariates, y_type, "f_moderated")
    return _linear_test(features, design, n_factors, _check_flag("trend", trend))


def t_contrast(
    X: MatrixLike,
    y: Targets | None = None,
    contrast: Contrast | None = None,
    *,
    covariates: Targets | None = None,
    moderated: bool = False,
    trend: bool = False,
    alternative: Alternative = "two-sided",
    n_factors: int = 0,
) -> LinearTest:
    trend = _check_flag("trend", trend)
    moderated = _check_flag("moderated", moderated)
    if trend and not moderated:
        raise ValueError("trend shapes the prior of the moderated test. Pass moderated=True too.")
    features = check_matrix(X)
    n_samples = features.shape[0]
    terms = read_covariates(covariates, n_samples)
    design = contrast_design(y, contrast, n_samples, terms, alternative)
    return _linear_test(features, design, n_factors, trend if moderated else None)


def f_welch(X: MatrixLike, y: Targets) -> WelchTest:
    features = check_matrix(X)
    classes = classes_only(features, y, "f_welch", "use f_linear")
    return WelchTest(features, design_of(classes, as_classes=True, covariates={}))


def kruskal(X: MatrixLike, y: Targets) -> KruskalTest:
    features = check_matrix(X)
    classes = classes_only(features, y, "kruskal", "use f_linear")
    return KruskalTest(features, design_of(classes, as_classes=True, covariates={}))


def mixed(X: MatrixLike, y: Targets) -> MixedTest:
    table = read_table(X)
    first_column = next(iter(table.values()))
    target = Column(read_target(y, len(first_column)))
    has_classes = target.has_classes("mixed")
    if has_classes:
        warn_of_many_classes(target, "mixed", "add 0.5 to y, which makes them fractions")
    return MixedTest(table, target.values, has_classes)


def _linear_test(
    X: Features, design: LinearDesign, n_factors: int, trend: bool | None
) -> LinearTest:
    """Choose the test for a design. `trend` is None for a test that is not moderated."""
    n_factors = check_count("n_factors", n_factors, 0)
    if n_factors:
        return FactorTest(X, design, n_factors, trend)
    if trend is None:
        return LinearTest(X, design)
    return ModeratedTest(X, design, trend)


def _design_of_all_y(
    n_samples: int, y: Targets, covariates: Targets | None, y_type: YType, name: str
) -> LinearDesign:
    """Return the design that tests all that y adds. A warning calls the score function `name`."""
    target = Column(read_target(y, n_samples))
    check_choice("y_type", y_type, ("auto", "classes", "numbers"))
    if y_type == "auto":
        has_classes = target.has_classes("f_linear")
        if has_classes:
            warn_of_many_classes(target, name, 'for a regression, pass y_type="numbers"')
    else:
        has_classes = y_type == "classes"
    return design_of(target.values, has_classes, read_covariates(covariates, n_samples))


def classes_only(X: Features, y: Targets, name: str, fix: str) -> pd.Series:
    """Read y for the test `name`, which compares only classes. `fix` is for a continuous y."""
    target = Column(read_target(y, X.shape[0]))
    if target.n_distinct == X.shape[0]:
        raise ValueError(
            f"Each sample is a class of its own, and {name} compares classes. For a continuous y "
            f"{fix}."
        )
    warn_of_many_classes(target, name, f"for a continuous y {fix}")
    return target.values


def _check_flag(name: str, value: object) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False; got {value!r}.")
