"""The base class, which owns everything but a procedure's rule."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, OneToOneFeatureMixin, TransformerMixin
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from skmultitest._controllers.guarantee import Guarantee, describe
from skmultitest._family import Decision, Family, MemoryFamily, make_family, memory_family
from skmultitest._family.convert import is_dask, is_memmap
from skmultitest._pi0.means import StoreyPi0
from skmultitest._pi0.resolve import fit_pi0, make_estimator
from skmultitest._rules.estimates import false_discoveries, fdr_and_power
from skmultitest._shared.params import check_truth
from skmultitest._shared.types import Array, PerFamily, scalar_if_single
from skmultitest._shared.warnings import warn


@dataclass
class Outcome:
    """What a rule found. `fitted` holds any attributes beyond the common ones."""

    decision: Decision
    guarantee: Guarantee
    pi0: PerFamily = 1.0
    notes: Sequence[str] = ()
    fitted: dict[str, Any] = field(default_factory=dict)


class BaseController(OneToOneFeatureMixin, TransformerMixin, BaseEstimator):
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
        Both are 0 if R is; otherwise the power is NaN if π0 is 1.
    """

    threshold_: Any
    rejected_: Any
    n_rejected_: Any
    n_tests_: Any
    n_missing_: Any
    _guarantee: tuple[str, str, str]
    _given_n_tests: int | None
    _checksum: Any

    # What a procedure supplies

    def _decide(self, family: Family) -> Outcome:
        """Check the parameters, and apply the rule."""
        raise NotImplementedError

    def _adjusted(self, family: MemoryFamily) -> Array:
        raise NotImplementedError

    def _has_adjusted(self) -> bool:
        return type(self)._adjusted is not BaseController._adjusted

    def _extra_input(self) -> str | None:
        """Return the name of the argument that `fit` needs besides the p-values, if any."""
        return None

    # The public members

    def fit(self, X: Any, y: Any = None, *, n_tests: int | None = None) -> Self:
        """Decide which hypotheses to reject.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values are not tests.
        y : None
            Ignored.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values.
        """
        family = make_family(X, n_tests)
        return self._record(X, family, self._decide(family))

    def _record(self, X: Any, family: Family, outcome: Outcome) -> Self:
        decision, pi0 = outcome.decision, family.for_each(outcome.pi0)
        fdr, power = fdr_and_power(family.m, pi0, decision)
        rejected = family.mask(decision.threshold)
        # What came with these p-values serves again only for the very same ones.
        checksum = family.checksum() if family.n_tests or self._extra_input() else None
        self._check_columns(X, family, reset=True)
        self.__dict__.update(
            outcome.fitted,
            rejected_=rejected,
            n_rejected_=scalar_if_single(decision.n_rejected),
            threshold_=scalar_if_single(family.for_each(decision.threshold)),
            n_tests_=scalar_if_single(family.m),
            n_missing_=scalar_if_single(family.n_missing),
            pi0_=scalar_if_single(pi0),
            fdr_=scalar_if_single(fdr),
            power_=scalar_if_single(power),
            # Plain values, so that a pickle depends on no private class.
            _guarantee=tuple(outcome.guarantee),
            _given_n_tests=family.n_tests,
            _checksum=checksum,
        )
        warn(*outcome.notes)
        return self

    def predict(self, X: Any) -> Any:
        """Return the mask ``X <= threshold_``. The guarantee is about the fitted family."""
        return self._family_to_judge(X).mask(self._threshold())

    def transform(self, X: Any) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return self._for_output(X, self._family_to_judge(X).mask(self._threshold()))

    def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any:
        """Fit, and return ``rejected_``."""
        return self._for_output(X, self.fit(X, y, **fit_params).rejected_)

    def score(self, X: Any, y: Any = None) -> float:
        """Return (true − false discoveries) / m at the fitted threshold; the mean over families.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values.
        y : array-like of shape (m,) or (m, k), optional
            True or non-zero for the real effects. Without it the false discoveries are estimated
            as m π0 t, with Storey's π0 of X whatever the controller, so that scores compare.
        """
        self._family_to_judge(X)
        family = self._as_fitted(make_family(X).in_memory("score"))
        rejected = family.mask(self._threshold())
        if y is None:
            pi0 = fit_pi0(StoreyPi0(), family).pi0
            n_false = false_discoveries(family.m, pi0, self._threshold())
        else:
            n_false = (rejected & ~check_truth("y", y, rejected.shape)).sum(axis=0)
        return float(np.mean((rejected.sum(axis=0) - 2 * n_false) / family.m))

    @available_if(lambda self: self._has_adjusted())
    def adjust(self, X: Any, *, n_tests: int | None = None) -> Any:
        """Return the adjusted p-values of the family X, where the procedure has them.

        No fit is needed. A Series or DataFrame comes back on its own index.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values give NaN.
        n_tests : int, optional
            As in :meth:`fit`. For the family that was fitted, the default is the value given then.
        """
        return with_index_of(
            X, self._adjusted(self._as_fitted(memory_family(X, "adjust", n_tests)))
        )

    def summary(self) -> str:
        """Say what was found, what is guaranteed, and under which assumption."""
        check_is_fitted(self)
        return describe(self, Guarantee(*self._guarantee))

    def to_frame(self, X: Any) -> pd.DataFrame:
        """Return ``pvalue``, ``rejected`` and, if there is one, ``adjusted``, on the index of X.

        ``rejected`` uses the fitted threshold, and ``adjusted`` takes X as a whole family. So pass
        the family that was fitted, and pick rows afterwards.

        For several families the columns have two levels, and ``frame["rejected"]`` is like X.
        """
        family = self._family_to_judge(X).in_memory("to_frame")
        parts = {"pvalue": family.values, "rejected": family.mask(self._threshold())}
        if self._has_adjusted() and (self._extra_input() is None or self._was_fitted_on(family)):
            parts["adjusted"] = np.asarray(self.adjust(X))
        index = X.index if isinstance(X, pd.Series | pd.DataFrame) else None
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
        self._check_columns(X, family, reset=False)
        return family

    def _check_columns(self, X: Any, family: Family, reset: bool) -> None:
        width = family.batch[0] if family.batch else 1
        if hasattr(X, "columns") or hasattr(self, "feature_names_in_"):
            # An empty stand-in carries the names, so that a lazy frame is not computed.
            header = np.empty((0, width))
            header = pd.DataFrame(header, columns=X.columns) if hasattr(X, "columns") else header
            validate_data(self, header, reset=reset, skip_check_array=True)
        if reset:
            self.n_features_in_ = width
        elif width != self.n_features_in_:
            raise ValueError(
                f"X has {width} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Reshape your data to one column for "
                "each family that was fitted."
            )

    def _for_output(self, X: Any, mask: Any) -> Any:
        """Prepare a mask for the frame that `set_output` may put it in."""
        if is_dask(X) or is_memmap(X):
            if not isinstance(self._sample_output(), np.ndarray):
                make_family(X).in_memory("set_output (predict gives a mask without it)")
        elif isinstance(X, pd.Series) and isinstance(self._sample_output(), pd.DataFrame):
            return pd.DataFrame(mask, index=X.index)  # scikit-learn 1.6 drops a Series' index
        return mask

    def _sample_output(self) -> Any:
        """Transform one row: no public call tells what `set_output` has chosen."""
        row, names = np.zeros((1, self.n_features_in_)), getattr(self, "feature_names_in_", None)
        return self.transform(row if names is None else pd.DataFrame(row, columns=names))

    def _was_fitted_on(self, family: MemoryFamily) -> bool:
        checksum = getattr(self, "_checksum", None)
        return checksum is not None and np.array_equal(
            np.ravel(checksum), np.ravel(family.checksum())
        )

    def _as_fitted(self, family: MemoryFamily) -> MemoryFamily:
        """Give the fitted family its `n_tests` again."""
        if family.n_tests is None and self._was_fitted_on(family):
            return MemoryFamily(family.values, self._given_n_tests)
        return family


def with_index_of(X: Any, values: Array) -> Any:
    """Return values on the index of X, if it has one."""
    if isinstance(X, pd.Series):
        return pd.Series(values, index=X.index, name=X.name)
    if isinstance(X, pd.DataFrame):
        return pd.DataFrame(values, index=X.index, columns=X.columns)
    return values
