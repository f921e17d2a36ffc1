"""The base class, which owns everything but a procedure's rule."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, Self, TypeVar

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
from skmultitest._controllers.decisions import Decision, Outcome, decide_each, decision_of_fit
from skmultitest._family import Family, MemoryFamily, make_family, memory_family
from skmultitest._family.values import without_tests
from skmultitest._methods import Method, method_of_your_own, rows_of
from skmultitest._pi0 import fit_pi0, make_estimator
from skmultitest._pi0.means import StoreyPi0
from skmultitest._results import FIGURES, Guarantee, Result, ShowsResult
from skmultitest._rules.nse import false_discoveries, fdr_and_power
from skmultitest._shared.estimators import (
    FloatPerFamily,
    IntPerFamily,
    OneToOneFeatureMixin,
    StorableEstimator,
    TransformerMixin,
    all_or_nothing,
)
from skmultitest._shared.params import check_choice, check_truth
from skmultitest._shared.types import Array, PerFamily, scalar_if_single
from skmultitest._shared.warnings import Note, as_note, as_one_warning, option, spelled
from skmultitest._side_inputs import SIDE_INPUTS, PerTest, SideInput

_Function = TypeVar("_Function", bound=Callable[..., Any])


def if_it_adjusts(adjust: _Function) -> _Function:
    """Hide `adjust` from a controller whose method has no adjusted p-values."""
    return available_if(lambda self: self._has_adjusted())(adjust)


class BaseController(ShowsResult, OneToOneFeatureMixin, TransformerMixin, StorableEstimator):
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
    _by_row = False
    _gave_adjusted = True
    # The attributes beyond the common ones, which a refit must not leave behind.
    _own_attributes: tuple[str, ...] = ()
    # What came with the p-values serves again, but only for those that have this fingerprint.
    _given_n_tests: int | None = None
    _stored_inputs: Mapping[str, Any] = {}
    _fingerprint: Any = None

    # A Pipeline before scikit-learn 1.10 routes sample_weight=None, and fails if none knows it.
    __metadata_request__score: ClassVar[dict[str, bool | None]] = {"sample_weight": None}

    # Fitting

    def fit(self, X: Any, y: Any = None, *, n_tests: int | None = None, **side_inputs: Any) -> Self:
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
        rule = partial(self._outcome_of, self.decide) if self._defines_decide() else self._decide
        return self._fit(rule, X, y, n_tests, **side_inputs)

    def _fit(
        self, rule: Callable[..., Outcome], X: Any, y: Any = None, n_tests: Any = None, **given: Any
    ) -> Self:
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
        self, family: Family, outcome: Outcome, inputs: dict[str, Any], notes: Sequence[str]
    ) -> None:
        cutoff, pi0 = outcome.cutoff, family.for_each(outcome.pi0)
        rejected, guarantee = outcome.rejected, outcome.guarantee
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
            _notes=[(as_note(note).kind, str(note)) for note in dict.fromkeys(notes)],
            _hints=[(hint.kind, str(hint)) for hint in outcome.hints],
            _uses_pi0=outcome.uses_pi0,
            _by_row=by_row,
            _own_attributes=tuple(outcome.fitted),
            _given_n_tests=family.n_tests,
            _stored_inputs={name: SIDE_INPUTS[name].stored(read) for name, read in inputs.items()},
            **outcome.fitted,
        )
        is_recalled = by_row or inputs or family.n_tests
        self._fingerprint = self._fingerprint_of(family) if is_recalled else None

    # What one of our procedures supplies, beside its row in the table of methods. The family is in
    # memory unless the row says that it need not be. Each side input comes as a keyword.

    def _decide(self, family: Any, *args: Any, **inputs: Any) -> Outcome:
        """Check the parameters, and apply the rule."""
        raise NotImplementedError(
            f"{type(self).__name__} has no rule. Define decide(self, p), which takes one family of "
            "p-values and returns a Decision, as in Decision(p <= 0.01, guarantee='...')."
        )

    def _adjusted(self, family: MemoryFamily, *args: Any, **inputs: Any) -> Array:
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
        has_rule = self._defines_decide() or type(self)._decide is not BaseController._decide
        return not has_rule and type(self).fit is not BaseController.fit

    def _outcome_of(self, decide: Callable[..., Any], family: Family, **inputs: Any) -> Outcome:
        name = type(self).__name__
        for given in inputs:
            raise TypeError(f"{name}.decide takes the p-values alone. Leave {given} out.")
        family = family.in_memory(name)
        decision = decide_each(decide, name, family)
        rejected, fitted = np.asarray(decision.rejected), dict[str, Any]()
        guarantee = Guarantee.in_words(decision.guarantee, decision.n_effects is not None)
        fitted["_gave_adjusted"] = decision.adjusted is not None
        if decision.n_effects is not None:
            fitted["n_effects_"] = decision.n_effects
        outcome = Outcome.by_row(family, rejected, guarantee, fitted=fitted)
        if np.array_equal(rejected, family.mask(outcome.cutoff.threshold)):
            outcome.rejected = None
        return outcome

    def _adjusted_by_decide(self, family: MemoryFamily) -> Array:
        name = type(self).__name__
        if (adjusted := decide_each(self.decide, name, family).adjusted) is None:
            raise ValueError(f"{name} has no adjusted p-values, as its Decision gives none.")
        return np.asarray(adjusted)

    # Applying a fit, and telling of it

    def predict(self, X: Any, **side_inputs: Any) -> Any:
        """Return the mask ``X <= threshold_``. The guarantee is about the fitted family.

        Where a decision depends on more than the p-value, as with weights, the fitted family gets
        ``rejected_``, and other rows need their own side input as a keyword.
        """
        return self._rejected_in(self._new_family(X), side_inputs)

    def transform(self, X: Any, **side_inputs: Any) -> Any:
        """Return the mask of :meth:`predict`, in the container chosen by ``set_output``."""
        return for_output(self, X, self._rejected_in(self._new_family(X), side_inputs))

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
        return float(np.mean((rejected.sum(axis=0) - 2 * n_false) / family.m))

    @if_it_adjusts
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
            inputs = self._with_fitted_inputs(family, self._read_inputs(side_inputs, family))
            self._check_complete(inputs)
            adjusted = self._adjusted_by_decide if self._defines_decide() else self._adjusted
            return with_index_of(X, adjusted(family, **inputs))

    def summary(self) -> str:
        """Say what was found, what is guaranteed, and under which assumption.

        It ends with what the fit warned of, in full and with its figures.
        """
        result = self._result()
        return " ".join([result.text(), *result.notes])

    def to_frame(self, X: Any, **side_inputs: Any) -> pd.DataFrame:
        """Return ``pvalue``, ``rejected`` and, if there is one, ``adjusted``, on the index of X.

        ``rejected`` is as in :meth:`predict`, and ``adjusted`` takes X as a whole family. So
        pass the family that was fitted, and pick rows afterwards.

        For several families the columns have two levels, and ``frame["rejected"]`` is like X.
        """
        family = self._new_family(X).in_memory("to_frame")
        parts = {"pvalue": family.values, "rejected": self._rejected_in(family, side_inputs)}
        has_inputs = all(name in side_inputs for name in self._method().needs)
        if self._has_adjusted() and (has_inputs or self._was_fitted_on(family)):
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

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Bring the state of versions 0.1 and 0.2 to the present form."""
        state = dict(state)
        if len(stated := state.get("_guarantee", ())) == 3:
            checksum, digest = state.pop("_checksum", None), state.pop("_digest", None)
            state["_guarantee"] = (*stated, "independent tests" in stated[0], ())
            state["_by_row"], state["_fingerprint"] = bool(digest), digest or checksum
            state["_stored_inputs"] = {
                name: list(kept.items()) if isinstance(kept, dict) else kept
                for name, kept in state.get("_stored_inputs", {}).items()
            }
        super().__setstate__(state)

    # What the layers above ask

    def _result(self) -> Result:
        check_is_fitted(self)
        own = vars(self)
        if not self._guarantee:  # a subclass's own fit was called
            decision = decision_of_fit(self)
            rejected = np.asarray(decision.rejected)
            guarantee = Guarantee.in_words(decision.guarantee, decision.n_effects is not None)
            n_tests = own.get("n_tests_", np.full(rejected.shape[1:], len(rejected)))
            counts = n_tests, own.get("n_missing_", 0), np.count_nonzero(rejected, axis=0)
            return Result(guarantee, *counts, n_effects=decision.n_effects, by_threshold=False)
        figures: dict[str, Any] = {name: own.get(f"{name}_") for name in FIGURES}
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

    def _details(self) -> dict[str, Any]:
        """Return the fields of the `Result` that only this procedure has."""
        return {}

    def _gamma_of_bound(self) -> PerFamily | None:
        """Return the p-value up to which the fitted `n_effects_` counts."""
        return getattr(self, "gamma", 1.0 if "n_effects_" in vars(self) else None)

    def _result_html(self) -> str:
        parameters = ", ".join(f"{k}={v!r}" for k, v in self.get_params(deep=False).items())
        return self._result().html(type(self).__name__, {"Parameters": parameters or "none"})

    def _revise(self, guarantee: Guarantee, hints: Sequence[Note] = ()) -> None:
        """Replace the fitted guarantee, for a caller that knows how the p-values were made."""
        self._guarantee, self._hints = tuple(guarantee), [(h.kind, str(h)) for h in hints]

    def _fit_in_tool(self, X: Any, **inputs: Any) -> Self:
        """Fit a clone. A subclass's own `fit` may know nothing of columns, gaps or keywords."""
        inputs = {name: value for name, value in inputs.items() if value is not None}
        if not self._defines_only_fit():
            return self.fit(X, **inputs)

        def decide(p: Array) -> Decision:
            self.fit(p.copy())
            return decision_of_fit(self, p)

        return self._fit(partial(self._outcome_of, decide), X, **inputs)

    def _keywords(self) -> dict[str, str]:
        """Return the parameter that each keyword of `adjust` and `reject` sets."""
        return {name: name for name in self.get_params()}

    def _asks_of_permutations(self, pvalues: Array) -> Array | None:
        """Return the cuts that a fit will give `counts_below`; None is for `step_down_counts`."""
        return None

    def _assumes_two_sided(self) -> bool:
        return False

    def _lacks_correlation(self) -> bool:
        return False

    def _supply_correlation(self, measure: Callable[..., float], *X: Any, **inputs: Any) -> None:
        """Set a correlation that the rule needs and was not given. Tools call it on a clone.

        With the arguments of the coming `fit`, `measure` may be asked about some tests' positions.
        """

    def _recognise_instead(self, family: MemoryFamily) -> None:
        """Take these for the fitted p-values, from which they differ only by underflow."""
        if self._fingerprint is not None:
            self._fingerprint = self._fingerprint_of(family)

    # The row in the table of methods, and the side inputs that it names

    def _rows(self) -> dict[Any, Method]:
        for kind in type(self).__mro__:
            if kind.__module__.startswith("skmultitest.") and (rows := rows_of(kind.__name__)):
                return rows
        return {None: method_of_your_own(type(self).__name__)}

    def _method(self) -> Method:
        rows = self._rows()
        return rows.get(None) or rows[check_choice("method", vars(self)["method"], rows)]

    def _has_adjusted(self) -> bool:
        if self._defines_decide():
            return self._gave_adjusted
        rows = self._rows().values()
        # An unknown method is left for `adjust` to name.
        own = [row for row in rows if row.variant == vars(self).get("method")] or rows
        return not self._defines_only_fit() and any(row.adjusted for row in own)

    def _supported(self, family: Family) -> Family:
        method = self._method()
        if method.beyond_memory:
            return family
        others_can = any(row.beyond_memory for row in self._rows().values())
        return family.in_memory(self._called() if others_can else self._called(by_class=True))

    def _called(self, by_class: bool = False) -> str:
        """Name the method in a message."""
        method = self._method()
        in_python = type(self).__name__
        if method.variant is not None and not by_class:
            in_python = f"method={method.variant!r}"
        return spelled(in_python, option("method", method.name)) if method.name else in_python

    def _inputs(self) -> dict[str, SideInput]:
        """Return, by name, the side inputs that the method takes."""
        method = self._method()
        return {name: SIDE_INPUTS[name] for name in (*method.needs, *method.takes)}

    def _inputs_of_class(self) -> dict[str, SideInput]:
        """Return those that any of the class's methods takes."""
        rows = self._rows().values()
        return {name: SIDE_INPUTS[name] for row in rows for name in (*row.needs, *row.takes)}

    def _read_inputs(self, given: Mapping[str, Any], family: Family) -> dict[str, Any]:
        """Return what the rule gets for each input that was given. None is not given."""
        read = {}
        for name, value in given.items():
            if name not in (known := self._inputs_of_class()):
                # Polars' map_batches looks for Python's own words, and then calls again without it.
                raise TypeError(
                    f"Got an unexpected keyword argument {name!r}. {type(self).__name__} does "
                    f"not take {name!r}; only {', '.join(['n_tests', *known])}."
                )
            if value is None:
                continue
            if name not in self._inputs():
                rows = self._rows().values()
                users = " or ".join(repr(r.variant) for r in rows if name in r.needs + r.takes)
                raise ValueError(
                    f"{name} is used only by method={users}. Set that, or leave {name} out."
                )
            read[name] = known[name].read(value, family.in_memory(f"{self._called()} with {name}"))
        return read

    def _check_complete(self, read: Mapping[str, Any]) -> None:
        for name in self._method().needs:
            if name not in read:
                raise ValueError(f"{self._called()} needs {name}: {SIDE_INPUTS[name].meaning}.")

    # Matching new input to the fit

    def _threshold(self) -> PerFamily:
        return np.squeeze(self.threshold_)

    def _new_family(self, X: Any) -> Family:
        check_is_fitted(self)
        family = make_family(X, fitting=False)
        check_columns(self, X, family, reset=False)
        return family

    def _rejected_in(self, family: Family, side_inputs: dict[str, Any]) -> Any:
        inputs = self._read_inputs(side_inputs, family)
        if not self._by_row:
            for name in inputs:
                raise ValueError(f"This fit decides by the p-value alone. Leave {name} out.")
            return family.mask(self._threshold())
        family = family.in_memory("A decision that depends on more than the p-value")
        if self._was_fitted_on(family) and all(map(self._was_given, inputs, inputs.values())):
            return self.rejected_.reshape(family.shape).copy()
        if np.isnan(family.values).all():
            return np.zeros(family.shape, dtype=bool)
        self._require([name for name in self._stored_inputs if name not in inputs])
        return self._apply_to(family, **inputs)

    def _fingerprint_of(self, family: Family) -> Any:
        """Return what recognises p-values: in their own order if rows matter, and else in any."""
        if not self._by_row:
            return family.checksum()
        # NaN and 0 each have several bit patterns.
        values = np.fmin(np.abs(family.in_memory(type(self).__name__).values), 2).ravel()
        return hashlib.sha256(values.data).hexdigest()

    def _was_fitted_on(self, family: MemoryFamily) -> bool:
        return self._fingerprint is not None and np.array_equal(
            np.ravel(self._fingerprint), np.ravel(self._fingerprint_of(family))
        )

    def _was_given(self, name: str, read: Any) -> bool:
        kind, stored = SIDE_INPUTS[name], self._stored_inputs.get(name)
        return stored is not None and isinstance(kind, PerTest) and kind.is_same(read, stored)

    def _as_fitted(self, family: MemoryFamily) -> MemoryFamily:
        """Give the fitted family its `n_tests` again."""
        if family.n_tests is None and self._given_n_tests and self._was_fitted_on(family):
            labels = {"labels": family.labels, "axis_labels": family.axis_labels}
            return MemoryFamily(family.values, self._given_n_tests, **labels)
        return family

    def _with_fitted_inputs(self, family: MemoryFamily, inputs: dict[str, Any]) -> dict[str, Any]:
        """Give the fitted family its side inputs again."""
        stored, used = self._stored_inputs, self._inputs()
        wanted = [name for name in stored if name in used and name not in inputs]
        if wanted and self._was_fitted_on(family):
            return inputs | {n: used[n].restored(stored[n], family.shape) for n in wanted}
        if self._by_row:
            self._require(wanted)
        return inputs

    def _require(self, names: list[str]) -> None:
        for name in names:
            raise ValueError(
                f"{type(self).__name__} was fitted with {name}, so a decision depends on more than "
                f"the p-value. These are not the fitted p-values in their order: pass their {name} "
                f"too, as {name}=..."
            )
