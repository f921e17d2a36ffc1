"""The family of p-values: it validates them once and answers what the rules ask.

Only this layer knows where the p-values live, and all the speed tricks stay in it.
"""

from typing import Any

import numpy as np
import pandas as pd

from skmultitest._family.family import Family, MemoryFamily
from skmultitest._family.order import Cutoff
from skmultitest._family.out_of_core import DaskFamily, MemmapFamily
from skmultitest._family.questions import Constant, Step
from skmultitest._family.values import is_dask, is_memmap, pvalues_in, to_floats
from skmultitest._shared.labels import axis_labels, is_xarray

__all__ = [
    "Constant",
    "Cutoff",
    "Family",
    "MemoryFamily",
    "Step",
    "make_family",
    "memory_family",
    "single_family",
]


def make_family(X: Any, n_tests: Any = None, *, fitting: bool = True) -> Family:
    """Wrap p-values of any kind. Only a family that is `fitting` must hold a test."""
    X = pvalues_in(X)
    if is_dask(X):
        X = X.data if is_xarray(X) else X
        return DaskFamily(X, n_tests, fitting)
    if is_memmap(X):
        return MemmapFamily(X, n_tests, fitting)
    labels = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
    return MemoryFamily(to_floats(X), n_tests, fitting, labels, axis_labels(X))


def memory_family(X: Any, user: str, n_tests: Any = None) -> MemoryFamily:
    """Wrap p-values for a `user` that needs them in memory."""
    return make_family(X, n_tests).in_memory(user)


def single_family(X: Any, user: str) -> np.ndarray:
    """Return the validated p-values of one family in memory, missing ones as NaN."""
    family = memory_family(X, user)
    family.require_single(user)
    return family.values.ravel()
