"""What a rule returns: an `Outcome` from ours, and from a user's a `Decision`, which is checked."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._family.values import count_true
from skmultitest._methods import Method
from skmultitest._pi0.base import Pi0Fit
from skmultitest._pi0.means import ConstantPi0
from skmultitest._results import Guarantee, Result
from skmultitest._shared.types import Array, PerFamily, scalar_if_single
from skmultitest._shared.warnings import Note


@dataclass
class Outcome:
    """What a rule found. `fitted` holds any attributes beyond the common ones."""

    cutoff: Cutoff
    guarantee: Guarantee
    pi0: PerFamily = 1.0
    uses_pi0: bool = False
    notes: Sequence[Note] = ()
    hints: Sequence[Note] = ()
    fitted: dict[str, object] = field(default_factory=dict)
    # Set only where the decision depends on more than the p-value.
    rejected: Array | None = None

    @classmethod
    def by_row(
        cls, family: MemoryFamily, rejected: Array, guarantee: Guarantee, **others: Any
    ) -> Self:
        """Return a decision that no threshold describes. Its controller supplies `_apply_to`."""
        largest = np.where(rejected, family.values, -np.inf).max(axis=0)
        return cls(Cutoff(largest, count_true(rejected)), guarantee, rejected=rejected, **others)

    def with_pi0(self, fit: Pi0Fit, method: Method) -> Self:
        """Add an estimate of pi0, with its estimator and its notes."""
        self.pi0 = fit.pi0
        self.notes = [*fit.notes, *self.notes]
        self.uses_pi0 = method.uses_pi0 and not isinstance(fit.estimator, ConstantPi0)
        self.fitted["pi0_estimator_"] = fit.estimator
        return self


def if_pi0_holds(guarantee: Guarantee, fit: Pi0Fit) -> Guarantee:
    """Make a guarantee that rests on a user's own estimator of pi0 conditional on that."""
    if not fit.is_users_own:
        return guarantee
    name = type(fit.estimator).__name__
    claim = (
        f"What follows holds only if {name} does not underestimate the share of true nulls. It is "
        f"your own estimator, so that has not been checked. {guarantee.claim}"
    )
    return guarantee._replace(claim=claim).tagged(f"only if {name} does not underestimate pi0")


@dataclass(frozen=True, eq=False)
class Decision:
    """What :meth:`BaseController.decide` found in one family of p-values.

    Parameters
    ----------
    rejected : array-like of bool, of shape (m,)
        A mark for each p-value, in their order.
    guarantee : str
        What is guaranteed, and under which assumption, in whole sentences. ``summary`` and
        :func:`compare` quote it.
    n_effects : int, optional
        A lower bound on the number of real effects. It counts those with p ≤ ``gamma`` if the
        controller has that parameter, and else those of the whole family.
    adjusted : array-like of shape (m,), optional
        The adjusted p-values, for ``adjust`` and ``to_frame``.
    """

    rejected: ArrayLike
    _: KW_ONLY
    guarantee: str
    n_effects: int | np.integer | None = None
    adjusted: ArrayLike | None = None


def outcome_of_users_rule(
    decide: Callable[[Array], object], name: str, family: Family, /, **side_inputs: object
) -> Outcome:
    """Run the `decide` of the class of that name as if it were one of our rules."""
    if side_inputs:
        needless = next(iter(side_inputs))
        raise TypeError(f"{name}.decide takes the p-values alone. Leave {needless} out.")
    family = family.in_memory(name)
    decision = decide_each(decide, name, family)
    rejected = np.asarray(decision.rejected)
    guarantee = Guarantee.in_words(decision.guarantee, decision.n_effects is not None)
    fitted: dict[str, object] = {"_gave_adjusted": decision.adjusted is not None}
    if decision.n_effects is not None:
        fitted["n_effects_"] = decision.n_effects
    outcome = Outcome.by_row(family, rejected, guarantee, fitted=fitted)
    is_by_threshold = np.array_equal(rejected, family.mask(outcome.cutoff.threshold))
    if is_by_threshold:
        outcome.rejected = None
    return outcome


def decide_each(decide: Callable[[Array], object], name: str, family: MemoryFamily) -> Decision:
    """Apply the `decide` of the class of that name to each family, and join the answers.

    The joined `rejected` and `adjusted` have the family's shape.
    """
    rejected = np.zeros(family.shape, dtype=bool)
    adjusted = np.full(family.shape, np.nan)
    n_effects = np.zeros(family.batch, dtype=np.int64)
    guarantees = []
    # Whether a family's decision has a bound, and whether it has adjusted values.
    parts = set()
    for index in np.ndindex(family.batch):
        rows = (~np.isnan(family.values[:, *index]), *index)
        n_listed = int(family.n_listed[index])
        if not n_listed:
            continue
        p = np.ones(family.m[index], dtype=family.dtype)  # a test that is not listed gets 1
        p[:n_listed] = family.values[rows]
        decision = _checked(decide(p), f"{name}.decide", len(p))
        rejected[rows] = np.asarray(decision.rejected)[:n_listed]
        n_effects[index] = decision.n_effects or 0
        if decision.adjusted is not None:
            adjusted[rows] = np.asarray(decision.adjusted)[:n_listed]
        guarantees.append(decision.guarantee)
        parts.add((decision.n_effects is not None, decision.adjusted is not None))
    if len(parts) > 1:
        raise ValueError(
            f"{name}.decide gave n_effects or adjusted for some families only. Give each of them "
            "always, or never."
        )
    [(has_bound, has_adjusted)] = parts
    guarantee = guarantees[0]
    if len(set(guarantees)) > 1:
        guarantee = f"In the first family: {guarantee}"
    return Decision(
        rejected,
        guarantee=guarantee,
        n_effects=scalar_if_single(n_effects) if has_bound else None,
        adjusted=adjusted if has_adjusted else None,
    )


def _checked(decision: object, source: str, m: int) -> Decision:
    """Check what a user's rule returned for m p-values. `source` names that rule in errors."""
    if not isinstance(decision, Decision):
        raise TypeError(
            f"{source} must return a Decision, as in Decision(rejected, guarantee='...'); got "
            f"{type(decision).__name__}."
        )
    _check_vector(decision.rejected, "rejected", "b", "booleans, such as p <= 0.01", source, m)
    if not isinstance(decision.guarantee, str) or not decision.guarantee.strip():
        raise TypeError(
            f"{source} must give as guarantee a sentence, even one that says that there is none; "
            f"got {decision.guarantee!r}."
        )
    N = decision.n_effects
    if N is not None and (isinstance(N, bool) or not isinstance(N, Real)):
        raise TypeError(f"{source} must give as n_effects one whole number; got {N!r}.")
    if N is not None and not (0 <= N <= m and int(N) == N):
        raise ValueError(f"{source} must give as n_effects a whole number from 0 to {m}; got {N}.")
    if decision.adjusted is not None:
        values = _check_vector(decision.adjusted, "adjusted", "fiu", "numbers", source, m)
        if (wrong := ~((values >= 0) & (values <= 1))).any():
            raise ValueError(
                f"{source} must give adjusted p-values in [0, 1]; got {values[wrong][0]}. Cap "
                "larger ones with numpy.minimum(adjusted, 1)."
            )
    return decision


def _check_vector(given: object, name: str, kinds: str, what: str, source: str, m: int) -> Array:
    """Return the field `name` as m values, whose dtype is of these `kinds`, in words `what`."""
    try:
        values = np.asarray(given)
    except ValueError:  # rows of unequal length
        values = np.asarray(given, dtype=object)
    if values.dtype.kind not in kinds:
        raise TypeError(f"{source} must give as {name} an array of {what}; got {values.dtype}.")
    if values.shape != (m,):
        raise ValueError(
            f"{source} must give as {name} one value for each p-value, shape ({m},); got shape "
            f"{values.shape}."
        )
    return values


def result_of_users_fit(fitted: object) -> Result:
    """Return what little is known where a subclass's own `fit` was called, and not ours."""
    decision = decision_of_fit(fitted)
    rejected = np.asarray(decision.rejected)
    return Result(
        Guarantee.in_words(decision.guarantee, decision.n_effects is not None),
        n_tests=vars(fitted).get("n_tests_", np.full(rejected.shape[1:], len(rejected))),
        n_missing=vars(fitted).get("n_missing_", 0),
        n_rejected=np.count_nonzero(rejected, axis=0),
        n_effects=decision.n_effects,
        by_threshold=False,
    )


def decision_of_fit(fitted: object, p: Array | None = None) -> Decision:
    """Read the attributes that a subclass's own `fit` has set. A threshold needs the p-values."""
    name, own = type(fitted).__name__, vars(fitted)
    if "rejected_" in own:
        rejected = own["rejected_"]
    elif "threshold_" in own and p is not None:
        rejected = p <= own["threshold_"]
    else:
        raise TypeError(
            f"{name}.fit must set rejected_, the mask of the rejections. It is simpler to leave "
            "fit alone, and define decide(self, p), which returns a Decision."
        )
    return Decision(
        rejected, guarantee=f"{name} states no guarantee.", n_effects=own.get("n_effects_")
    )
