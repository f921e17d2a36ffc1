"""From the arguments of each public function to its test."""

from typing import Any

import numpy as np

from skmultitest.scores._design import (
    Design,
    are_classes,
    check_classes,
    check_target,
    make_design,
    target_columns,
    warn_of_many_classes,
)
from skmultitest.scores._kruskal import KruskalTest
from skmultitest.scores._linear import LinearTest
from skmultitest.scores._matrix import check_matrix
from skmultitest.scores._moderated import ModeratedTest
from skmultitest.scores._welch import WelchTest


def linear_test(X: Any, y: Any, *, covariates: Any = None, y_type: str = "auto") -> LinearTest:
    X = check_matrix(X)
    return LinearTest(X, _design(X, y, covariates, y_type, "f_linear"))


def moderated_test(
    X: Any, y: Any, *, covariates: Any = None, trend: bool = False, y_type: str = "auto"
) -> ModeratedTest:
    if not isinstance(trend, bool | np.bool_):
        raise ValueError(f"trend must be True or False; got {trend!r}.")
    X = check_matrix(X)
    return ModeratedTest(X, _design(X, y, covariates, y_type, "f_moderated"), bool(trend))


def welch_test(X: Any, y: Any) -> WelchTest:
    X = check_matrix(X)
    return WelchTest(X, check_classes(check_target(y, X.shape[0]), "f_welch"))


def kruskal_test(X: Any, y: Any) -> KruskalTest:
    X = check_matrix(X)
    classes = check_classes(check_target(y, X.shape[0]), "kruskal")
    return KruskalTest(X, make_design(target_columns(classes, as_classes=True)))


def _design(X: Any, y: Any, covariates: Any, y_type: str, name: str) -> Design:
    y = check_target(y, X.shape[0])
    as_classes = are_classes(y, y_type)
    design = make_design(target_columns(y, as_classes), covariates)
    if as_classes and y_type == "auto" and y.dtype.kind in "iuf":
        warn_of_many_classes(y, name, 'for a regression, pass y_type="numbers"')
    return design
