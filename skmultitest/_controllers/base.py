"""The base class, which owns everything but a procedure's rule.

Two of its jobs have files of their own: `method_row` reads the table of methods and the side
inputs, and `recall` matches new input to the fit.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeVar, overload

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.base import clone
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.columns import (
    check_columns,
    for_output,
    notes_on_target,
    with_index_of,
)
from skmultitest._controllers.decisions import (
    Decision,
    Outcome,
    decide_each,
    decision_of_fit,
    outcome_of_users_rule,
    result_of_users_fit,
)
from skmultitest._controllers.recall import RecallsItsFamily
from skmultitest._family import Family, MemoryFamily, make_family, memory_family
from skmultitest._family.values import without_tests
from skmultitest._pi0 import fit_pi0, make_estimator
from skmultitest._pi0.means import StoreyPi0
from skmultitest._results import FIGURES, Details, Guarantee, Result, ShowsResult
from skmultitest._rules.nse import false_discoveries, fdr_and_power
from skmultitest._shared.estimators import (
    FloatPerFamily,
    IntPerFamily,
    OneToOneFeatureMixin,
    StorableEstimator,
    TransformerMixin,
    all_or_nothing,
)
from skmultitest._shared.params import check_truth
from skmultitest._shared.types import (
    Array,
    HasIloc,
    HasPValue,
    PerFamily,
    PValuesLike,
    SideInputLike,
    scalar_if_single,
)
from skmultitest._shared.warnings import Note, as_one_warning
from skmultitest._side_inputs import SIDE_INPUTS

_Function = TypeVar("_Function", bound=Callable[..., object])
_PandasObject = TypeVar("_PandasObject", bound=HasIloc)


def if_it_adjusts(adjust: _Function) -> _Function:
    """Hide `adjust` from a controller whose method has no adjusted p-values."""
    return available_if(lambda self: self._has_adjusted())(adjust)


class BaseController(
    RecallsItsFamily, ShowsResult, OneToOneFeatureMixin, TransformerMixin, StorableEstimator
):
    """Base class of all the procedures.

    Rows are hypotheses. X of shape (m,) is one family of p-values, and (m, k) is k separate
    families. Fitted numbers are Python scalars for the first, and k-vectors for the second.

    A procedure of your own is a subclass that defines :meth:`decide`.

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

    rejected_: NDArray[np.bool_]
    n_rejected_: IntPerFamily
    threshold_: FloatPerFamily
    n_tests_: IntPerFamily
    n_missing_: IntPerFamily
    pi0_: FloatPerFamily
    fdr_: FloatPerFamily
    power_: FloatPerFamily

    # The rest of a fit, in plain values, so that a pickle depends on no private class. The
    # defaults serve before a fit, and in pickles from before an attribute existed.
    _guarantee: tuple[Any, ...] = ()
    _notes: Sequence[tuple[str, str]] = ()
    _hints: Sequence[tuple[str, str]] = ()
    _uses_pi0 = False
    _gave_adjusted = True
    # The attributes beyond the common ones, which a refit must not leave behind.
    _own_attributes: tuple[str, ...] = ()

    # A Pipeline before scikit-learn 1.10 routes sample_weight=None, and fails if none knows it.
    __metadata_request__score: ClassVar[dict[str, bool | None]] = {"sample_weight": None}

    # Fitting

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        **side_inputs: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values. Missing values are not tests.
        y : None
            Ignored. To select among features by a target, use :class:`SelectSignificant`.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values.
        **side_inputs
            What the procedure takes besides the p-values.
        """
        rule: Callable[..., Outcome] = self._decide
        if self._defines_decide():
            rule = partial(outcome_of_users_rule, self.decide, type(self).__name__)
        return self._fit(rule, X, y, n_tests, side_inputs)

    def _fit(
        self,
        rule: Callable[..., Outcome],
        X: PValuesLike,
        y: object = None,
        n_tests: object = None,
        given: Mapping[str, object] = {},
    ) -> Self:
        """Validate the input, call `rule(family, **side_inputs)`, and record its outcome."""
        with all_or_nothing(self), as_one_warning() as notes:
            family = self._supported(make_family(X, n_tests))
            inputs = self._read_inputs(given, family)
            self._check_complete(inputs)
            outcome = rule(family, **inputs)
            check_columns(self, X, family, reset=True)
            notes += [*notes_on_target(self, family, y), *family.notes, *outcome.notes]
            self._record(family, outcome, inputs, notes)
        return self

    def _record(
        self, family: Family, outcome: Outcome, inputs: Mapping[str, object], notes: Sequence[Note]
    ) -> None:
        """Set the fitted attributes, in place of those of any earlier fit."""
        cutoff, rejected, guarantee = outcome.cutoff, outcome.rejected, outcome.guarantee
        pi0 = family.for_each(outcome.pi0)
        by_row = rejected is not None
        if by_row:
            fdr = power = np.where(cutoff.n_rejected > 0, np.nan, 0.0)
        else:
            fdr, power = fdr_and_power(family.m, pi0, cutoff)
            rejected = family.mask(cutoff.threshold)
        for name, read in inputs.items():
            guarantee = guarantee.with_caveat(SIDE_INPUTS[name].caveat(read))
        for name in self._own_attributes:
            vars(self).pop(name, None)
        vars(self).update(
            rejected_=rejected,
            n_rejected_=scalar_if_single(cutoff.n_rejected),
            threshold_=scalar_if_single(family.for_each(cutoff.threshold)),
            n_tests_=scalar_if_single(family.n_made),
            n_missing_=scalar_if_single(family.n_missing),
            pi0_=scalar_if_single(pi0),
            fdr_=scalar_if_single(fdr),
            power_=scalar_if_single(power),
            _guarantee=tuple(guarantee),
            _notes=[(note.kind, str(note)) for note in dict.fromkeys(notes)],
            _hints=[(hint.kind, str(hint)) for hint in outcome.hints],
            _uses_pi0=outcome.uses_pi0,
            _by_row=by_row,
            _own_attributes=tuple(outcome.fitted),
            _given_n_tests=family.n_tests,
            _stored_inputs={name: SIDE_INPUTS[name].stored(read) for name, read in inputs.items()},
            **outcome.fitted,
        )
        has_more_to_recall = by_row or inputs or family.n_tests
        self._fingerprint = self._fingerprint_of(family) if has_more_to_recall else None

    # What one of our procedures supplies, beside its row in the table of methods. The family is in
    # memory unless the row says that it need not be. Each side input comes as a keyword.

    def _decide(self, family: Any, *args: Any, **inputs: Any) -> Outcome:
        """Check the parameters, and apply the rule."""
        raise NotImplementedError(
            f"{type(self).__name__} has no rule. Define decide(self, p), which takes one family of "
            "p-values and returns a Decision, as in Decision(p <= 0.01, guarantee='...')."
        )

    def _adjusted(self, family: MemoryFamily, *args: Any, **inputs: Any) -> Array:
        """Return the adjusted p-values, in the shape of the family."""
        raise NotImplementedError

    def _apply_to(self, family: MemoryFamily, *args: Any, **inputs: Any) -> Array:
        """Apply a fitted `Outcome.by_row` to other rows."""
        raise ValueError(
            f"No threshold describes the decision of {type(self).__name__}, so it applies only to "
            "the fitted p-values, in their order. For other ones, use fit_transform."
        )

    # What a procedure of a user's own supplies

    def decide(self, p: NDArray[np.floating]) -> Decision:
        """Decide on one family. Define this in a subclass, and the base class does the rest.

        Parameters
        ----------
        p : ndarray of shape (m,)
            A copy of the p-values, in their order and without missing ones. If ``fit`` was given
            ``n_tests``, the tests that are not listed follow, as ones.
        """
        # This default is for a subclass of one of our procedures that calls super().decide.
        family = memory_family(p, "decide")
        family.require_single("decide")
        fitted = clone(self)
        with as_one_warning():
            result = fitted._fit(fitted._decide, family.values)._result()
            adjusted = fitted._adjusted(family) if self._method().adjusted else None
        guarantee = f"{result.claimed()} {result.guarantee.assumed()}".rstrip()
        return Decision(
            fitted.rejected_, guarantee=guarantee, n_effects=result.n_effects, adjusted=adjusted
        )

    def _defines_decide(self) -> bool:
        return type(self).decide is not BaseController.decide

    def _defines_only_fit(self) -> bool:
        """Return whether this is a user's class that has its own `fit`, and no rule."""
        has_rule = self._defines_decide() or type(self)._decide is not BaseController._decide
        return not has_rule and type(self).fit is not BaseController.fit

    def _has_adjusted(self) -> bool:
        if self._defines_decide():
            return self._gave_adjusted
        if self._defines_only_fit():
            return False
        rows = self._rows().values()
        chosen = [row for row in rows if row.variant == vars(self).get("method")]
        # With an unknown method, `adjust` stays in view, so that its error can name the cause.
        return any(row.adjusted for row in chosen or rows)

    def _adjusted_by_decide(self, family: MemoryFamily) -> Array:
        name = type(self).__name__
        adjusted = decide_each(self.decide, name, family).adjusted
        if adjusted is None:
            raise ValueError(f"{name} has no adjusted p-values, as its Decision gives none.")
        return np.asarray(adjusted)

    # Applying a fit, and telling of it

    def predict(self, X: PValuesLike, **side_inputs: SideInputLike | None) -> NDArray[np.bool_]:
        """Return the mask ``X <= threshold_``. The guarantee is about the fitted family.

        Where a decision depends on more than the p-value, as with weights, the fitted family gets
        ``rejected_``, and other rows need their own side input as a keyword.
        """
        return self._rejected_in(self._new_family(X), side_inputs)

    def transform(self, X: PValuesLike, **side_inputs: SideInputLike | None) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return for_output(self, X, self._rejected_in(self._new_family(X), side_inputs))

    def fit_transform(self, X: PValuesLike, y: object = None, **fit_params: Any) -> Any:
        """Fit, and return ``rejected_``."""
        return for_output(self, X, self.fit(X, y, **fit_params).rejected_)

    def score(self, X: PValuesLike, y: object = None, **side_inputs: SideInputLike | None) -> float:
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
        self._new_family(X)
        family = self._as_fitted(make_family(X).in_memory("score"))
        rejected = self._rejected_in(family, side_inputs)
        if y is None:
            if self._by_row:
                raise ValueError(
                    "No threshold describes this fit, so its false discoveries cannot be "
                    "estimated. Pass y, which marks the real effects."
                )
            pi0 = fit_pi0(StoreyPi0(), family).pi0
            n_false = false_discoveries(family.m, pi0, self._threshold())
        else:
            n_false = (rejected & ~check_truth("y", y, rejected.shape)).sum(axis=0)
        true_less_false = rejected.sum(axis=0) - 2 * n_false
        return float(np.mean(true_less_false / family.m))

    @overload
    def adjust(
        self,
        X: Array | Sequence[object] | HasPValue,
        *,
        n_tests: int | None = None,
        **side_inputs: SideInputLike | None,
    ) -> NDArray[np.floating]: ...
    @overload
    def adjust(  # type: ignore[overload-overlap]  # the last overload takes pandas too
        self, X: _PandasObject, *, n_tests: int | None = None, **side_inputs: SideInputLike | None
    ) -> _PandasObject: ...
    @overload
    def adjust(
        self, X: PValuesLike, *, n_tests: int | None = None, **side_inputs: SideInputLike | None
    ) -> NDArray[np.floating]: ...
    @if_it_adjusts
    def adjust(
        self, X: PValuesLike, *, n_tests: int | None = None, **side_inputs: SideInputLike | None
    ) -> object:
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
            inputs = self._with_fitted_inputs(family, self._read_inputs(side_inputs, family))
            self._check_complete(inputs)
            rule = self._adjusted_by_decide if self._defines_decide() else self._adjusted
            return with_index_of(X, rule(family, **inputs))

    def summary(self) -> str:
        """Say what was found, what is guaranteed, and under which assumption.

        It ends with what the fit warned of, in full and with its figures.
        """
        result = self._result()
        return " ".join([result.text(), *result.notes])

    def to_frame(self, X: PValuesLike, **side_inputs: SideInputLike | None) -> pd.DataFrame:
        """Return ``pvalue``, ``rejected`` and, if there is one, ``adjusted``, on the index of X.

        ``rejected`` is as in :meth:`predict`, and ``adjusted`` takes X as a whole family. So
        pass the family that was fitted, and pick rows afterwards.

        For several families the columns have two levels, and ``frame["rejected"]`` is like X.
        """
        family = self._new_family(X).in_memory("to_frame")
        parts = {"pvalue": family.values, "rejected": self._rejected_in(family, side_inputs)}
        has_inputs = all(name in side_inputs for name in self._method().needs)
        if self._has_adjusted() and (has_inputs or self._was_fitted_on(family)):
            parts["adjusted"] = np.asarray(self.adjust(X, n_tests=None, **side_inputs))
        index = family.labels
        if family.batch in ((), (1,)):
            return pd.DataFrame({name: part.ravel() for name, part in parts.items()}, index=index)
        columns = getattr(X, "columns", None)
        frames = {name: pd.DataFrame(part, index, columns) for name, part in parts.items()}
        return pd.concat(frames, axis=1)

    def set_params(self, **params: object) -> Self:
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Bring the state of versions 0.1 and 0.2 to the present form."""
        state = dict(state)
        stated = state.get("_guarantee", ())
        # Those versions stored only a guarantee's label, claim and assumption.
        if len(stated) == 3:
            checksum, digest = state.pop("_checksum", None), state.pop("_digest", None)
            needs_independence = "independent tests" in stated[0]
            state["_guarantee"] = (*stated, needs_independence, ())
            state["_by_row"] = bool(digest)
            state["_fingerprint"] = digest or checksum
            state["_stored_inputs"] = {
                name: list(kept.items()) if isinstance(kept, dict) else kept
                for name, kept in state.get("_stored_inputs", {}).items()
            }
        super().__setstate__(state)

    # What the layers above ask, through `interface`, where each is documented

    def _result(self) -> Result:
        check_is_fitted(self)
        if not self._guarantee:  # a subclass's own fit was called
            return result_of_users_fit(self)
        figures: dict[str, Any] = {name: vars(self).get(f"{name}_") for name in FIGURES}
        return Result(
            Guarantee(*self._guarantee),
            **figures,
            gamma=self._gamma_of_bound(),
            by_threshold=not self._by_row,
            uses_pi0=self._uses_pi0,
            notes=tuple(Note(*note) for note in self._notes),
            hints=tuple(Note(*hint) for hint in self._hints),
            **self._details(),
        )

    def _details(self) -> Details:
        """Return the fields of the `Result` that only this procedure has."""
        return {}

    def _gamma_of_bound(self) -> PerFamily | None:
        """Return the p-value up to which the fitted `n_effects_` counts."""
        if hasattr(self, "gamma"):
            return self.gamma
        return 1.0 if "n_effects_" in vars(self) else None

    def _result_html(self) -> str:
        parameters = ", ".join(f"{k}={v!r}" for k, v in self.get_params(deep=False).items())
        return self._result().html(type(self).__name__, {"Parameters": parameters or "none"})

    def _revise(self, guarantee: Guarantee, hints: Sequence[Note] = ()) -> None:
        """Replace the fitted guarantee, for a caller that knows how the p-values were made."""
        self._guarantee = tuple(guarantee)
        self._hints = [(hint.kind, str(hint)) for hint in hints]

    def _fit_in_tool(self, X: PValuesLike, **inputs: Any) -> Self:
        """Fit a clone. A subclass's own `fit` may know nothing of columns, gaps or keywords."""
        inputs = {name: value for name, value in inputs.items() if value is not None}
        if not self._defines_only_fit():
            return self.fit(X, **inputs)

        def decide(p: Array) -> Decision:
            self.fit(p.copy())
            return decision_of_fit(self, p)

        n_tests = inputs.pop("n_tests", None)
        rule = partial(outcome_of_users_rule, decide, type(self).__name__)
        return self._fit(rule, X, n_tests=n_tests, given=inputs)

    def _keywords(self) -> dict[str, str]:
        """Return the parameter that each keyword of `adjust` and `reject` sets."""
        return {name: name for name in self.get_params()}

    def _asks_of_permutations(self, pvalues: Array) -> Array | None:
        """Return the cuts that a fit will give `counts_below`; None is for `step_down_counts`."""
        return None

    def _assumes_two_sided(self) -> bool:
        return False

    def _supply_correlation(
        self, measure: Callable[..., float], *X: PValuesLike, **inputs: object
    ) -> None:
        """Set a correlation that the rule needs and was not given. Tools call it on a clone.

        With the arguments of the coming `fit`, `measure` may be asked about some tests' positions.
        """

    # Applying the fitted decision to p-values

    def _threshold(self) -> PerFamily:
        """Return `threshold_`, as a scalar for one family, even if that was fitted as a column."""
        return np.squeeze(self.threshold_)

    def _new_family(self, X: PValuesLike) -> Family:
        check_is_fitted(self)
        family = make_family(X, fitting=False)
        check_columns(self, X, family, reset=False)
        return family

    def _rejected_in(self, family: Family, side_inputs: Mapping[str, object]) -> NDArray[np.bool_]:
        """Return the mask that the fitted decision gives these p-values. It is lazy for Dask."""
        inputs = self._read_inputs(side_inputs, family)
        if not self._by_row:
            if inputs:
                needless = next(iter(inputs))
                raise ValueError(f"This fit decides by the p-value alone. Leave {needless} out.")
            return family.mask(self._threshold())

        family = family.in_memory("A decision that depends on more than the p-value")
        has_fitted_inputs = all(self._was_given(name, read) for name, read in inputs.items())
        if has_fitted_inputs and self._was_fitted_on(family):
            return self.rejected_.reshape(family.shape).copy()
        if np.isnan(family.values).all():
            return np.zeros(family.shape, dtype=bool)
        lacking = [name for name in self._stored_inputs if name not in inputs]
        if lacking:
            raise self._error_on_lacking(lacking[0])
        return self._apply_to(family, **inputs)
