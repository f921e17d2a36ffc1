"""What the procedures that count effects share: a bound N, and the rejection of that many."""

from typing import Any, Self

import numpy as np

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._family.questions import Largest
from skmultitest._methods import Method
from skmultitest._results import Guarantee, percent
from skmultitest._rules import stepwise
from skmultitest._rules.warning_signs import lacks_large_pvalues, stops_below
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.types import PerFamily, any_of, scalar_if_single
from skmultitest._shared.warnings import VOIDING, Note, option, spelled


class PermutingController(BaseController):
    """A procedure that bounds the real effects, and has a method that permutes."""

    n_effects_: IntPerFamily

    def fit(
        self,
        X: Any,
        y: Any = None,
        *,
        n_tests: int | None = None,
        null_pvalues: Any = None,
        **others: Any,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
            For "permutation": the p-values of all the tests under B random permutations, a row for
            each. :class:`SelectSignificant` makes them itself.
        """
        return super().fit(X, y, n_tests=n_tests, null_pvalues=null_pvalues, **others)

    @if_it_adjusts
    def adjust(
        self, X: Any, *, n_tests: int | None = None, null_pvalues: Any = None, **others: Any
    ) -> Any:
        """Return the adjusted p-values of the family X, as :meth:`BaseController.adjust` does."""
        return super().adjust(X, n_tests=n_tests, null_pvalues=null_pvalues, **others)


def reject_that_many(
    family: Family,
    n_significant: PerFamily,
    n_effects: PerFamily,
    ceiling: float,
    guarantee: Guarantee,
) -> Outcome:
    cutoff = family.keep_smallest(n_effects, ceiling)
    if any_of(splits_first_tie := (cutoff.n_rejected == 0) & (n_effects > 0)):
        # A valid null p-value is never 0, so rejecting all the zeros adds no error.
        n_zeros = family.count(0.0) * splits_first_tie
        cutoff = Cutoff(np.where(n_zeros > 0, 0.0, cutoff.threshold), cutoff.n_rejected + n_zeros)
    lost, notes = n_effects - cutoff.n_rejected, []
    if any_of(10 * lost > n_effects):
        text = (
            f"Tied p-values at the cut share one fate, so {cutoff.n_rejected.sum()} hypotheses are "
            f"rejected where the bound{spelled(', n_effects_,', '')} allows {n_effects.sum()}. If "
            "the ties come from rounding, use the unrounded p-values: rounding can also inflate "
            "the bound."
        )
        notes.append(Note("ties", text))
    fitted = {
        "n_significant_": scalar_if_single(n_significant),
        "n_effects_": scalar_if_single(n_effects),
    }
    return Outcome(cutoff, guarantee, notes=notes, fitted=fitted)


def notes_on_filtering(family: Family) -> list[Note]:
    """Point out a list that holds only small p-values, and came without `n_tests`."""
    is_whole = ~family.is_partial
    if not (any_of(is_whole) and any_of(is_filtered := lacks_large_pvalues(family) & is_whole)):
        return []
    first = np.argmax(is_filtered)
    largest = family.ask(Largest())[0].flat[first]
    where = f" in column {first}" if is_filtered.size > 1 else ""
    found = (
        f"No p-value is above {largest:.3g}" if largest < 0.95 else "Hardly any p-value is large"
    )
    text = (
        f"{found}{where}, so the list looks filtered, and then no method's guarantee holds. Use "
        f"the complete list, or pass {option('n_tests')}, the number of all tests made."
    )
    return [Note(VOIDING, text)]


def notes_on_gamma(family: Family, gamma: float) -> list[Note]:
    """Point out a partial list that stops below gamma."""
    if family.n_tests is None:
        return []
    [largest] = family.ask(Largest())
    is_short = stops_below(gamma, largest, family.m - family.n_listed) & (family.n_listed > 0)
    if not any_of(is_short):
        return []
    first = np.argmax(is_short)
    where = f" in column {first}" if is_short.size > 1 else ""
    text = (
        f"The list{where} stops at p = {largest.flat[first]:.3g}, so more tests than the "
        f"{family.n_listed.flat[first]:,} listed have p <= {gamma:g}. They are not counted, which "
        f"makes the bound too low, often 0. Use the complete list, or {option('method', 'simes')}, "
        "which holds at every gamma and so wherever the list stops."
    )
    return [Note("below_gamma", text)]


def with_short_list(outcome: Outcome, notes: list[Note], method: Method) -> Outcome:
    """Add what `notes_on_gamma` found to the guarantee, and warn if it lowers the bound."""
    if notes:
        caveat = "The list stops below gamma, so more tests than those have such a p-value."
        outcome.guarantee = outcome.guarantee.with_caveat(caveat, tag="")
        outcome.notes = [*outcome.notes, *notes * method.counts_at_gamma]
    return outcome


def hints_on_holm(family: Family, n_effects: PerFamily, gamma: float, alpha: float) -> list[Note]:
    """Point out a few strong effects, which a count of the p-values up to gamma cannot see."""
    # Beyond memory, the passes that this takes would cost more than the fit.
    if np.size(n_effects) > 1 or any_of(n_effects > 0) or not isinstance(family, MemoryFamily):
        return []
    if not any_of(family.count(alpha / family.m.item()) > 0):
        return []
    holm = stepwise.holm(family.m).decide(family, alpha)
    if not any_of(holm.n_rejected > 0):
        return []
    geometric = spelled("NSEGridController('geometric')", option("gamma", "geometric"))
    smaller = (
        f"{geometric}, a smaller {option('gamma')} or " if holm.threshold.item() < gamma else ""
    )
    post_hoc = spelled("PostHocController", option("method", "post-hoc"))
    text = (
        f"NSE counts no effects, but Holm's procedure rejects {holm.n_rejected.item():,} at the "
        "same alpha, under any dependence. A count of the p-values up to gamma can miss a few "
        f"strong effects. For those, use {smaller}{post_hoc}. A guarantee holds only for a choice "
        "that was made before seeing the data."
    )
    return [Note("holm_finds_some", text)]


def counted(is_short: bool) -> str:
    """Name the tests that S counts, in a claim."""
    return "{S} listed tests" if is_short else "{S} tests"


def effects_claim(gamma: float | str, alpha: float, is_short: bool) -> str:
    """Return the NSE claim, with fields for the fitted counts."""
    return (
        f"With {percent(1 - alpha)} confidence, at least {{N}} of the {counted(is_short)} with "
        f"p <= {gamma} are real effects. That bounds how many are real, not which."
    )
