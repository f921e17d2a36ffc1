"""What the procedures that count effects share: a bound N, and the rejection of that many."""

from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from skmultitest._controllers.base import BaseController, if_it_adjusts
from skmultitest._controllers.decisions import Outcome
from skmultitest._family import Cutoff, Family, MemoryFamily
from skmultitest._family.questions import Largest
from skmultitest._methods import Method
from skmultitest._results import Guarantee, percent
from skmultitest._rules import stepwise
from skmultitest._rules.warning_signs import lacks_large_pvalues, stops_below
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.types import (
    Array,
    PerFamily,
    PValuesLike,
    SideInputLike,
    any_of,
    scalar_if_single,
)
from skmultitest._shared.warnings import VOIDING, Note, option, spelled


class PermutingController(BaseController):
    """A procedure that bounds the real effects, and has a method that permutes."""

    n_effects_: IntPerFamily

    def fit(
        self,
        X: PValuesLike,
        y: object = None,
        *,
        n_tests: int | None = None,
        null_pvalues: SideInputLike | None = None,
        **others: SideInputLike | None,
    ) -> Self:
        """Decide which hypotheses to reject. X and the rest are as in :meth:`BaseController.fit`.

        Parameters
        ----------
        null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
            For "permutation": the p-values of all the tests under B random permutations, a row for
            each. :class:`SelectSignificant` makes them itself.
        """
        return super().fit(X, y, n_tests=n_tests, null_pvalues=null_pvalues, **others)

    if not TYPE_CHECKING:  # so that type checkers see the overloads of the base class

        @if_it_adjusts
        def adjust(
            self,
            X: PValuesLike,
            *,
            n_tests: int | None = None,
            null_pvalues: SideInputLike | None = None,
            **others: SideInputLike | None,
        ) -> Array | pd.Series | pd.DataFrame:
            """Return adjusted p-values, as :meth:`BaseController.adjust` does."""
            return super().adjust(X, n_tests=n_tests, null_pvalues=null_pvalues, **others)


def reject_that_many(
    family: Family,
    n_significant: PerFamily,
    n_effects: PerFamily,
    ceiling: float,
    guarantee: Guarantee,
) -> Outcome:
    """Reject the `n_effects` smallest p-values, which are known to be at most the ceiling.

    Tied p-values share one fate, so a tie that the cut would split is not rejected.
    """
    cutoff = family.keep_smallest(n_effects, ceiling)
    splits_first_tie = (cutoff.n_rejected == 0) & (n_effects > 0)
    if any_of(splits_first_tie):
        # A valid null p-value is never 0, so rejecting all the zeros adds no error.
        n_zeros = family.count(0.0) * splits_first_tie
        cutoff = Cutoff(np.where(n_zeros > 0, 0.0, cutoff.threshold), cutoff.n_rejected + n_zeros)
    fitted = {
        "n_significant_": scalar_if_single(n_significant),
        "n_effects_": scalar_if_single(n_effects),
    }
    notes = _notes_on_ties(cutoff.n_rejected, n_effects)
    return Outcome(cutoff, guarantee, notes=notes, fitted=fitted)


def _notes_on_ties(n_rejected: PerFamily, n_effects: PerFamily) -> list[Note]:
    """Point out ties that cost over a tenth of the bound."""
    if not any_of(10 * (n_effects - n_rejected) > n_effects):
        return []
    text = (
        f"Tied p-values at the cut share one fate, so {n_rejected.sum()} hypotheses are rejected "
        f"where the bound{spelled(', n_effects_,', '')} allows {n_effects.sum()}. If the ties come "
        "from rounding, use the unrounded p-values: rounding can also inflate the bound."
    )
    brief = (
        "Tied p-values at the cut share one fate, so fewer are rejected than the bound allows. If "
        "they were rounded, use the unrounded ones."
    )
    return [Note("ties", text, brief)]


def notes_on_filtering(family: Family) -> list[Note]:
    """Point out a list that holds only small p-values, and came without `n_tests`."""
    is_whole = ~family.is_partial
    if not any_of(is_whole):
        return []
    is_filtered = lacks_large_pvalues(family) & is_whole
    if not any_of(is_filtered):
        return []
    first = np.argmax(is_filtered)
    largest = family.ask(Largest())[0].flat[first]
    where = f" in column {first}" if is_filtered.size > 1 else ""
    found = "Hardly any p-value is large"
    if largest < 0.95:
        found = f"No p-value is above {largest:.3g}"
    remedy = f"Use the complete list, or pass {option('n_tests')}, the number of all tests made."
    text = f"{found}{where}, so the list looks filtered, and then no method's guarantee holds."
    brief = "The list looks filtered, as it lacks large p-values, and then no guarantee holds."
    return [Note(VOIDING, f"{text} {remedy}", f"{brief} {remedy}")]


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
    brief = (
        "The list stops below gamma, which makes the bound too low. Use the complete list, or "
        f"{option('method', 'simes')}."
    )
    return [Note("below_gamma", text, brief)]


def with_short_list(outcome: Outcome, notes: list[Note], method: Method) -> Outcome:
    """Add what `notes_on_gamma` found to the guarantee, and warn if it lowers the bound."""
    if notes:
        caveat = "The list stops below gamma, so more tests than those have such a p-value."
        outcome.guarantee = outcome.guarantee.with_caveat(caveat, tag="")
        if method.counts_at_gamma:
            outcome.notes = [*outcome.notes, *notes]
    return outcome


def hints_on_holm(family: Family, n_effects: PerFamily, gamma: float, alpha: float) -> list[Note]:
    """Point out a few strong effects, which a count of the p-values up to gamma cannot see."""
    is_one_family_without_effects = np.size(n_effects) == 1 and not any_of(n_effects > 0)
    # Beyond memory, the passes that this takes would cost more than the fit.
    if not (is_one_family_without_effects and isinstance(family, MemoryFamily)):
        return []
    # Holm's procedure rejects nothing unless its first step does, which is quicker to ask.
    if not any_of(family.count(alpha / family.m.item()) > 0):
        return []
    holm = stepwise.holm(family.m).decide(family, alpha)
    if not any_of(holm.n_rejected > 0):
        return []
    remedy = spelled("PostHocController", option("method", "post-hoc"))
    if holm.threshold.item() < gamma:
        geometric = spelled("NSEGridController('geometric')", option("gamma", "geometric"))
        remedy = f"{geometric}, a smaller {option('gamma')} or {remedy}"
    text = (
        f"NSE counts no effects, but Holm's procedure rejects {holm.n_rejected.item():,} at the "
        "same alpha, under any dependence. A count of the p-values up to gamma can miss a few "
        f"strong effects. For those, use {remedy}. A guarantee holds only for a choice "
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
