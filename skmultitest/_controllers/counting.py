"""What NSE and SGoF share: a bound N, and the rejection of that many."""

import numpy as np

from skmultitest._controllers.guarantee import Guarantee, percent
from skmultitest._controllers.outcome import Outcome
from skmultitest._family import Decision, Family
from skmultitest._family.extremes import Largest
from skmultitest._rules.filtering import lacks_large_pvalues, stops_below
from skmultitest._shared.types import PerFamily, any_of, scalar_if_single


def reject_that_many(
    family: Family,
    n_significant: PerFamily,
    n_effects: PerFamily,
    ceiling: float,
    guarantee: Guarantee,
) -> Outcome:
    decision = family.keep_smallest(n_effects, ceiling)
    if any_of(splits_first_tie := (decision.n_rejected == 0) & (n_effects > 0)):
        # A valid null p-value is never 0, so rejecting all the zeros adds no error.
        n_zeros = family.count(0.0) * splits_first_tie
        decision = Decision(
            np.where(n_zeros > 0, 0.0, decision.threshold), decision.n_rejected + n_zeros
        )
    lost, notes = n_effects - decision.n_rejected, []
    if any_of(10 * lost > n_effects):
        notes.append(
            f"Tied p-values at the cut share one fate, so {decision.n_rejected.sum()} hypotheses "
            f"are rejected where the bound, n_effects_, allows {n_effects.sum()}. If the ties come "
            "from rounding, use the unrounded p-values: rounding can also inflate the bound."
        )
    fitted = {
        "n_significant_": scalar_if_single(n_significant),
        "n_effects_": scalar_if_single(n_effects),
    }
    return Outcome(decision, guarantee, notes=notes, fitted=fitted)


def notes_on_filtering(family: Family) -> list[str]:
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
    return [
        f"{found}{where}, so the list looks filtered, and then no method's guarantee holds. Use "
        "the complete list, or pass n_tests, the number of all tests made."
    ]


def notes_on_gamma(family: Family, gamma: float) -> list[str]:
    """Point out a partial list that stops below gamma."""
    if family.n_tests is None:
        return []
    [largest] = family.ask(Largest())
    is_short = stops_below(gamma, largest, family.m - family.n_listed) & (family.n_listed > 0)
    if not any_of(is_short):
        return []
    first = np.argmax(is_short)
    where = f" in column {first}" if is_short.size > 1 else ""
    return [
        f"The list{where} stops at p = {largest.flat[first]:.3g}, so more tests than the "
        f"{family.n_listed.flat[first]:,} listed have p <= {gamma:g}. They are not counted, which "
        "makes the bound too low, often 0. Use the complete list, or method='simes', which holds "
        "at every gamma and so wherever the list stops."
    ]


def noting_a_short_list(
    outcome: Outcome, family: Family, gamma: float, warns: bool = True
) -> Outcome:
    """Where a partial list stops below gamma, S counts only the listed tests. Say so."""
    if notes := notes_on_gamma(family, gamma):
        claim = outcome.guarantee.claim.replace("{S} tests", "{S} listed tests")
        claim += " The list stops below gamma, so more tests than those have such a p-value."
        outcome.guarantee = outcome.guarantee._replace(claim=claim)
        outcome.notes = [*outcome.notes, *notes * warns]
    return outcome


def effects_claim(gamma: float | str, alpha: float) -> str:
    """Return the NSE claim, with fields for the fitted counts."""
    return (
        f"With {percent(1 - alpha)} confidence, at least {{N}} of the {{S}} tests with "
        f"p <= {gamma} are real effects. That bounds how many are real, not which."
    )
