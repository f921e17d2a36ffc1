"""From the arguments of each score function to its test."""

from typing import Any

import numpy as np
import pandas as pd

from skmultitest._data.kinds import are_classes
from skmultitest._data.matrix import check_matrix
from skmultitest._data.samples import read_covariates, read_target, warn_of_many_classes
from skmultitest._shared.params import check_choice, check_count
from skmultitest._shared.types import Array
from skmultitest.scores._contrasts import contrast_design
from skmultitest.scores._design import LinearDesign, design_of
from skmultitest.scores._factors import FactorTest
from skmultitest.scores._linear import KruskalTest, LinearTest
from skmultitest.scores._mixed import MixedTest, read_table
from skmultitest.scores._moderated import ModeratedTest
from skmultitest.scores._welch import WelchTest


def f_linear(
    X: Any, y: Any, *, covariates: Any = None, y_type: str = "auto", n_factors: int = 0
) -> LinearTest:
    X = check_matrix(X)
    return _linear(X, _of_all_y(X, y, covariates, y_type, "f_linear"), n_factors, None)


def f_moderated(
    X: Any,
    y: Any,
    *,
    covariates: Any = None,
    trend: bool = False,
    y_type: str = "auto",
    n_factors: int = 0,
) -> LinearTest:
    X = check_matrix(X)
    design = _of_all_y(X, y, covariates, y_type, "f_moderated")
    return _linear(X, design, n_factors, _flag("trend", trend))


def t_contrast(
    X: Any,
    y: Any = None,
    contrast: Any = None,
    *,
    covariates: Any = None,
    moderated: bool = False,
    trend: bool = False,
    alternative: str = "two-sided",
    n_factors: int = 0,
) -> LinearTest:
    if _flag("trend", trend) > _flag("moderated", moderated):
        raise ValueError("trend shapes the prior of the moderated test. Pass moderated=True too.")
    X = check_matrix(X)
    terms = read_covariates(covariates, X.shape[0])
    design = contrast_design(y, contrast, X.shape[0], terms, alternative)
    return _linear(X, design, n_factors, bool(trend) if moderated else None)


def f_welch(X: Any, y: Any) -> WelchTest:
    X = check_matrix(X)
    return WelchTest(X, design_of(classes_only(X, y, "f_welch", "use f_linear"), True, {}))


def kruskal(X: Any, y: Any) -> KruskalTest:
    X = check_matrix(X)
    return KruskalTest(X, design_of(classes_only(X, y, "kruskal", "use f_linear"), True, {}))


def mixed(X: Any, y: Any) -> MixedTest:
    table = read_table(X)
    y = read_target(y, len(next(iter(table.values()))))
    # There is no y_type to pass, so whole numbers that are mostly distinct are taken as amounts.
    if has_classes := are_classes(y, "if recurring"):
        warn_of_many_classes(y, "mixed", "add 0.5 to y, which makes them fractions")
    return MixedTest(table, y, has_classes)


def _linear(X: Any, design: LinearDesign, n_factors: Any, trend: bool | None) -> LinearTest:
    """`trend` is None for a test that is not moderated."""
    if K := check_count("n_factors", n_factors, 0):
        return FactorTest(X, design, K, trend)
    return LinearTest(X, design) if trend is None else ModeratedTest(X, design, trend)


def _of_all_y(X: Array, y: Any, covariates: Any, y_type: str, name: str) -> LinearDesign:
    y = read_target(y, X.shape[0])
    has_classes = y_type == "classes"
    if check_choice("y_type", y_type, ("auto", "classes", "numbers")) == "auto":
        has_classes = are_classes(y, "classes")
        if has_classes:
            warn_of_many_classes(y, name, 'for a regression, pass y_type="numbers"')
    return design_of(y, has_classes, read_covariates(covariates, X.shape[0]))


def classes_only(X: Array, y: Any, name: str, fix: str) -> pd.Series:
    """Read y for a test that compares nothing but classes."""
    y = read_target(y, X.shape[0])
    if y.nunique() == len(y):
        raise ValueError(
            f"Each sample is a class of its own, and {name} compares classes. For a continuous y "
            f"{fix}."
        )
    warn_of_many_classes(y, name, f"for a continuous y {fix}")
    return y


def _flag(name: str, value: Any) -> bool:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    raise ValueError(f"{name} must be True or False; got {value!r}.")
