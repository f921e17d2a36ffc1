"""The base class, which owns everything but a procedure's rule."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.columns import check_columns, for_output, with_index_of
from skmultitest._controllers.declaration import (
    check_complete,
    declare_for_other_rows,
    inputs_in_use,
    missing_inputs,
    read_inputs,
    with_keywords,
)
from skmultitest._controllers.guarantee import Guarantee, describe
from skmultitest._controllers.outcome import Outcome
from skmultitest._controllers.recall import RecallsItsFit
from skmultitest._family import Family, MemoryFamily, make_family, memory_family
from skmultitest._family.convert import without_tests
from skmultitest._pi0.means import StoreyPi0
from skmultitest._pi0.resolve import fit_pi0, make_estimator
from skmultitest._rules.estimates import false_discoveries, fdr_and_power
from skmultitest._shared.estimators import StorableEstimator, all_or_nothing
from skmultitest._shared.params import check_truth
from skmultitest._shared.types import Array, PerFamily, scalar_if_single
from skmultitest._shared.warnings import as_one_warning

_if_it_adjusts = available_if(lambda self: self._has_adjusted())


class BaseController(RecallsItsFit, OneToOneFeatureMixin, TransformerMixin, StorableEstimator):
    """Base class of all the procedures.

    Rows are hypotheses. X of shape (m,) is one family of p-values, and (m, k) is k separate
    families. Fitted numbers are Python scalars for the first, and k-vectors for the second.

    Attributes
    ----------
    rejected_ : ndarray of bool, in the shape of X
        The decision. It is lazy for Dask input.
    n_rejected_ : int
        The number of rejections.
    threshold_ : float
        The largest rejected p-value, or ``-inf`` if there is none.
    n_tests_ : int
        m, the number of tests.
    n_missing_ : int
        The number of missing values, which are not tests.
    pi0_ : float
        The estimated share of true nulls; 1 for a procedure that does not estimate it.
    fdr_, power_ : float
        With R rejections at threshold t, the estimates m π0 t / R and (R − m π0 t) / (m (1 − π0)).
        Both are 0 if R is; otherwise the power is NaN if π0 is 1. Both are NaN where a
        decision depends on more than the p-value, as no threshold describes it.
    """

    threshold_: Any
    rejected_: Any
    n_rejected_: Any
    n_tests_: Any
    n_missing_: Any
    _guarantee: tuple[str, str, str]
    # The last fit's attributes beyond the common ones, which a refit must not leave behind.
    _own_attributes: tuple[str, ...] = ()

    # What a procedure supplies. Each of its `_side_inputs` that is given comes as a keyword.

    def _decide(self, family: Family, *args: Any, **inputs: Any) -> Outcome:
        """Check the parameters, and apply the rule."""
        raise NotImplementedError

    def _adjusted(self, family: MemoryFamily, *args: Any, **inputs: Any) -> Array:
        raise NotImplementedError

    def _has_adjusted(self) -> bool:
        return type(self)._adjusted is not BaseController._adjusted

    def _judge(self, family: MemoryFamily, *args: Any, **inputs: Any) -> Array:
        """Apply a fitted `Outcome.by_row` to other rows."""
        raise NotImplementedError

    def _gamma_of_bound(self) -> PerFamily | None:
        """Return the p-value up to which the fitted `n_effects_` counts."""
        return getattr(self, "best_gamma_", getattr(self, "gamma", None))

    def _supply_correlation(self, measure: Callable[..., float], *X: Any, **inputs: Any) -> None:
        """Set a correlation that the rule needs and was not given. Tools call it on a clone.

        With the arguments of the coming `fit`, `measure` may be asked about some tests' positions.
        """

    def _keywords(self) -> dict[str, str]:
        """Return the parameter that each keyword of `adjust` and `reject` sets."""
        return {name: name for name in self.get_params()}

    def __init_subclass__(cls, **kwargs: Any) -> None:
        if "_side_inputs" in vars(cls):
            fit, adjust = (
                with_keywords(inspect.unwrap(method), cls._side_inputs)
                for method in (cls.fit, cls.adjust)
            )
            cls.fit, cls.adjust = fit, _if_it_adjusts(adjust)  # type: ignore[method-assign]
            declare_for_other_rows(cls)
        super().__init_subclass__(**kwargs)

    # The public members

    def fit(self, X: Any, y: Any = None, *, n_tests: int | None = None, **side_inputs: Any) -> Self:
        """Decide which hypotheses to reject.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values are not tests.
        y : None
            Ignored.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values.
        **side_inputs
            What the procedure takes besides the p-values.
        """
        with all_or_nothing(self), as_one_warning() as notes:
            family = make_family(X, n_tests)
            inputs = read_inputs(self, side_inputs, family)
            check_complete(self, inputs)
            outcome = self._decide(family, **inputs)
            check_columns(self, X, family, reset=True)
            self._record(family, outcome, inputs)
            notes += [*family.notes, *outcome.notes]
        return self

    def _record(self, family: Family, outcome: Outcome, inputs: dict[str, Any]) -> None:
        decision, pi0 = outcome.decision, family.for_each(outcome.pi0)
        rejected, guarantee = outcome.rejected, outcome.guarantee
        self._remember(family, inputs, by_row=rejected is not None)
        if rejected is None:
            fdr, power = fdr_and_power(family.m, pi0, decision)
            rejected = family.mask(decision.threshold)
        else:
            fdr = power = np.where(decision.n_rejected > 0, np.nan, 0.0)
        for name, read in inputs.items():
            guarantee = guarantee.with_caveat(inputs_in_use(self)[name].caveat(read))
        for name in self._own_attributes:
            self.__dict__.pop(name, None)
        self.__dict__.update(
            rejected_=rejected,
            n_rejected_=scalar_if_single(decision.n_rejected),
            threshold_=scalar_if_single(family.for_each(decision.threshold)),
            n_tests_=scalar_if_single(family.n_made),
            n_missing_=scalar_if_single(family.n_missing),
            pi0_=scalar_if_single(pi0),
            fdr_=scalar_if_single(fdr),
            power_=scalar_if_single(power),
            # Plain values, so that a pickle depends on no private class.
            _guarantee=tuple(guarantee),
            _own_attributes=tuple(outcome.fitted),
        )
        self.__dict__.update(outcome.fitted)

    def predict(self, X: Any, **side_inputs: Any) -> Any:
        """Return the mask ``X <= threshold_``. The guarantee is about the fitted family.

        Where a decision depends on more than the p-value, as with weights, the fitted family gets
        ``rejected_``, and other rows need their own side input as a keyword.
        """
        return self._mask(self._family_to_judge(X), side_inputs)

    def transform(self, X: Any, **side_inputs: Any) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return for_output(self, X, self._mask(self._family_to_judge(X), side_inputs))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return ``rejected_``."""
        return for_output(self, X, self.fit(X, y, **fit_params).rejected_)

    def score(self, X: Any, y: Any = None, **side_inputs: Any) -> float:
        """Return (true − false discoveries) / m at the fitted threshold; the mean over families.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values.
        y : array-like of shape (m,) or (m, k), optional
            True or non-zero for the real effects. Without it the false discoveries are estimated
            as m π0 t, with Storey's π0 of X whatever the controller, so that scores compare.
        **side_inputs
            As in :meth:`predict`.
        """
        self._family_to_judge(X)
        family = self._as_fitted(make_family(X).in_memory("score"))
        rejected = self._mask(family, side_inputs)
        if y is None:
            if self._digest is not None:
                raise ValueError(
                    "No threshold describes this fit, so its false discoveries cannot be "
                    "estimated. Pass y, which marks the real effects."
                )
            pi0 = fit_pi0(StoreyPi0(), family).pi0
            n_false = false_discoveries(family.m, pi0, self._threshold())
        else:
            n_false = (rejected & ~check_truth("y", y, rejected.shape)).sum(axis=0)
        return float(np.mean((rejected.sum(axis=0) - 2 * n_false) / family.m))

    @_if_it_adjusts
    def adjust(self, X: Any, *, n_tests: int | None = None, **side_inputs: Any) -> Any:
        """Return the adjusted p-values of the family X, where the procedure has them.

        No fit is needed. A Series or DataFrame comes back on its own index. For the family that
        was fitted, the keywords default to what was given then.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values give NaN.
        n_tests : int, optional
            As in :meth:`fit`.
        **side_inputs
            As in :meth:`fit`.
        """
        if (untested := without_tests(X)) is not None:
            return with_index_of(X, untested)
        with as_one_warning():
            family = self._as_fitted(memory_family(X, "adjust", n_tests))
            inputs = self._with_fitted_inputs(family, read_inputs(self, side_inputs, family))
            check_complete(self, inputs)
            return with_index_of(X, self._adjusted(family, **inputs))

    def summary(self) -> str:
        """Say what was found, what is guaranteed, and under which assumption."""
        check_is_fitted(self)
        return describe(self, Guarantee(*self._guarantee))

    def to_frame(self, X: Any, **side_inputs: Any) -> pd.DataFrame:
        """Return ``pvalue``, ``rejected`` and, if there is one, ``adjusted``, on the index of X.

        ``rejected`` is as in :meth:`predict`, and ``adjusted`` takes X as a whole family. So
        pass the family that was fitted, and pick rows afterwards.

        For several families the columns have two levels, and ``frame["rejected"]`` is like X.
        """
        family = self._family_to_judge(X).in_memory("to_frame")
        parts = {"pvalue": family.values, "rejected": self._mask(family, side_inputs)}
        if self._has_adjusted() and (
            not missing_inputs(self, side_inputs) or self._was_fitted_on(family)
        ):
            parts["adjusted"] = np.asarray(self.adjust(X, **side_inputs))
        index = family.labels
        if family.batch in ((), (1,)):
            return pd.DataFrame({name: part.ravel() for name, part in parts.items()}, index=index)
        columns = getattr(X, "columns", None)
        frames = {name: pd.DataFrame(part, index, columns) for name, part in parts.items()}
        return pd.concat(frames, axis=1)

    def set_params(self, **params: Any) -> Self:
        """Set parameters. ``pi0_estimator__lam`` works where the estimator is a name, too."""
        if hasattr(self, "pi0_estimator") and any("pi0_estimator__" in name for name in params):
            params["pi0_estimator"] = make_estimator(
                params.get("pi0_estimator", self.pi0_estimator)
            )
        return super().set_params(**params)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.transformer_tags.preserves_dtype = []
        return tags

    # Matching new input to the fit

    def _threshold(self) -> PerFamily:
        return np.squeeze(self.threshold_)

    def _family_to_judge(self, X: Any) -> Family:
        check_is_fitted(self)
        family = make_family(X, fitting=False)
        check_columns(self, X, family, reset=False)
        return family

    def _mask(self, family: Family, side_inputs: dict[str, Any]) -> Any:
        inputs = read_inputs(self, side_inputs, family)
        if self._digest is None:
            for name in inputs:
                raise ValueError(f"This fit decides by the p-value alone. Leave {name} out.")
            return family.mask(self._threshold())
        family = family.in_memory("A decision that depends on more than the p-value")
        if self._is_the_fit(family, inputs):
            return self.rejected_.reshape(family.shape).copy()
        if np.isnan(family.values).all():
            return np.zeros(family.shape, dtype=bool)
        self._require([name for name in self._stored_inputs if name not in inputs])
        return self._judge(family, **inputs)
