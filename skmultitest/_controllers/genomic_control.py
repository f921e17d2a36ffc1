"""Genomic control, which corrects p-values before a controller sees them."""

from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.columns import check_columns, with_index_of
from skmultitest._family import Family, make_family
from skmultitest._family.values import is_dask, is_memmap
from skmultitest._rules.distribution import deflated, median_inflation
from skmultitest._rules.warning_signs import lacks_large_pvalues
from skmultitest._shared.estimators import (
    FloatPerFamily,
    OneToOneFeatureMixin,
    StorableEstimator,
    TransformerMixin,
    all_or_nothing,
)
from skmultitest._shared.params import check_finite
from skmultitest._shared.types import PerFamily, PValuesLike, any_of, scalar_if_single
from skmultitest._shared.warnings import Note, spelled, warn


class GenomicControl(OneToOneFeatureMixin, TransformerMixin, StorableEstimator):
    """Correct p-values for an inflated null, before a controller in a ``Pipeline``.

    Each p-value is read as a χ² statistic with 1 degree of freedom, which is divided by the
    inflation λ. If all the null statistics are inflated by the same known λ, their corrected
    p-values are uniform, and the controller's guarantee holds. The error of an estimated λ is
    not in that guarantee: after the median, the default rule's 95% is about 90%, and it takes
    ``alpha=0.01`` to have 95%. Real effects raise the median too, so where they are many, as among
    genes, much power is lost. Dependence between the tests is not corrected.

    Rows are hypotheses. X of shape (m,) is one family, and (m, k) is k families.

    Parameters
    ----------
    inflation : float, optional
        λ, at least 1. By default it is each family's median statistic over 0.4549, the median
        under the null, or 1 if that is less.

    Attributes
    ----------
    inflation_ : float, or ndarray of shape (k,)
        The λ that :meth:`transform` divides by. At 1 it changes nothing.

    Examples
    --------
    >>> from skmultitest import GenomicControl
    >>> control = GenomicControl().fit([0.001, 0.2, 0.4, 0.7, 0.9])
    >>> round(control.inflation_, 3)
    1.557
    >>> control.transform([0.001, 0.4]).round(4).tolist()
    [0.0084, 0.5]
    """

    inflation_: FloatPerFamily

    def __init__(self, inflation: float | None = None):
        self.inflation = inflation

    def fit(self, X: PValuesLike, y: object = None, *, n_tests: int | None = None) -> Self:
        """Estimate the inflation, unless it is given.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values are not tests.
        y : None
            Ignored.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values. The median then
            needs more than half of them.
        """
        with all_or_nothing(self):
            family = make_family(X, n_tests)
            inflation = _estimated(family) if self.inflation is None else _given(self.inflation)
            family.validate()
            check_columns(self, X, family, reset=True)
            self.inflation_ = scalar_if_single(family.for_each(inflation))
        return self

    def transform(self, X: PValuesLike) -> Any:
        """Return the corrected p-values, in the shape, order and precision of X.

        A Series or DataFrame comes back on its own index. The result is lazy for a Dask
        collection, and lies in a temporary file for a memmap.
        """
        check_is_fitted(self)
        family = make_family(X, fitting=False)
        check_columns(self, X, family, reset=False)
        corrected = family.mapped(partial(deflated, np.squeeze(self.inflation_)))
        is_out_of_core = is_dask(X) or is_memmap(X)
        if not (is_out_of_core or isinstance(X, pd.Series | pd.DataFrame)):
            return corrected
        # No public call tells what `set_output` has chosen, but a clone keeps the choice.
        sample = clone(self).set_params(inflation=1).fit_transform(np.ones(1))
        if isinstance(sample, np.ndarray):
            return with_index_of(X, corrected)
        index = family.in_memory("set_output").labels
        # scikit-learn 1.6 drops a Series' index.
        return pd.DataFrame(corrected, index) if isinstance(sample, pd.DataFrame) else corrected

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags


def _given(inflation: float) -> float:
    if isinstance(inflation, str) or check_finite("inflation", inflation) < 1:
        raise ValueError(
            f"inflation must be a number, at least 1, or None for the median; got {inflation!r}. "
            "A null that is not inflated needs no correction."
        )
    return float(inflation)


def _estimated(family: Family) -> PerFamily:
    """Return each family's inflation, from the two p-values around its median."""
    give = spelled("give the inflation", "give as --inflation the number")
    remedy = f"Use the complete list, or {give} that was measured on it."
    family.plan_cut(1.0)
    looks_filtered = lacks_large_pvalues(family) & ~family.is_partial
    lower, upper = family.at_ranks(np.array([(family.m + 1) // 2, family.m // 2 + 1]))
    if any_of(np.isnan(upper) & (family.n_listed > 0)):
        raise ValueError(
            f"The list has no more than half of the {family.n_tests:,} tests, so their median, "
            f"which gives the inflation, is not in it. {remedy}"
        )
    if any_of(lower == 0):
        raise ValueError(
            "At least half of the p-values are 0, so their median gives no inflation. If the "
            f"zeros stand for missing tests, set them to NaN. Otherwise, {give}."
        )
    if any_of(looks_filtered):
        text = (
            "The list looks filtered, as it lacks large p-values. Its median is then not that of "
            f"all the tests, and overstates the inflation. {remedy}"
        )
        warn(Note("filtered_median", text))
    return np.fmax(median_inflation(lower, upper), 1)
