"""What NSE and SGoF share: a bound N, and the rejection of that many."""

from typing import Any

from skmultitest._controllers.base import Outcome
from skmultitest._controllers.guarantee import Guarantee, percent
from skmultitest._family import Family
from skmultitest._shared.types import PerFamily, any_of, scalar_if_single


def reject_that_many(
    family: Family,
    n_significant: PerFamily,
    n_effects: PerFamily,
    ceiling: float,
    guarantee: Guarantee,
) -> Outcome:
    decision = family.keep_smallest(n_effects, ceiling)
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


def effects_claim(gamma: float | str, alpha: float) -> str:
    """Return the NSE claim, with fields for the fitted counts."""
    return (
        f"With {percent(1 - alpha)} confidence, at least {{N}} of the {{S}} tests with "
        f"p <= {gamma} are real effects. That bounds how many are real, not which."
    )


def check_extra_input(name: str, value: Any, needed: bool, method: str, meaning: str) -> None:
    if needed and value is None:
        raise ValueError(f"method={method!r} needs {name}: {meaning}.")
    if value is not None and not needed:
        raise ValueError(
            f"{name} is used only by method={method!r}. Set that, or leave {name} out."
        )
