"""NSE control within the strata of a covariate."""

from collections.abc import Callable, Iterator
from typing import Literal, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.side_information import (
    CovariateController,
    FamilyRows,
    SideCheck,
    StoredStrata,
    Strata,
    rows_by_family,
    within_thresholds,
)
from skmultitest._family import MemoryFamily, memory_family
from skmultitest._methods import NSEMethod, preset_named
from skmultitest._pi0 import make_estimator
from skmultitest._pi0.means import OraclePi0
from skmultitest._results import Details, Guarantee
from skmultitest._rules.rounding import snap_to_decimal
from skmultitest._shared.estimators import IntPerFamily
from skmultitest._shared.params import check_count, check_fraction
from skmultitest._shared.types import Array, PValuesLike, scalar_if_single
from skmultitest._shared.warnings import Note, collected, python_only, warn
from skmultitest._side_inputs import Coded

# K strata put each bound far out in a tail, where a normal law needs about 10 K tests to fit. A few
# smaller strata hold too little of alpha to matter, or else are no worse than one small family.
_TESTS_PER_SHARE = 10
_MOST_SMALL = 5
_TOO_FINE = Guarantee(
    "none: too many small strata",
    "The strata's bounds add up to {N} of the {S} significant tests. There is no guarantee, as the "
    "normal approximation fails in so many small strata.",
)


class StratifiedNSEController(CovariateController):
    """Bound the significant effects in each stratum of a covariate, and add the bounds.

    Each of K strata is bounded at α / K, so with confidence 1 − α all the bounds hold at once, and
    so does their sum. A stratum of cautious p-values, such as genes with few reads, then cancels
    none of the effects in the others. Each stratum rejects as many as its own bound.

    The guarantee has the form and the assumptions of the controller's method, within each stratum.
    A null p-value must also stay valid given the covariate, as it does if independent of it. The
    default method needs large strata: with many small ones it warns, and "exact" is the remedy.

    Parameters
    ----------
    controller : NSEController or the name of one, optional
        Gives γ, α and the method, which cannot be "permutation". A known π0 below 1 is refused, as
        strata differ in theirs. A ``correlation`` must be the largest within any stratum, which
        :class:`SelectSignificant` measures if it is None. By default ``NSEController()``.
    n_bins : int, default=4
        The number of strata of a numeric covariate, cut at its quantiles; fewer where it has ties.
        Each category of another covariate is a stratum, and so are the missing values.

    Attributes
    ----------
    n_significant_, n_effects_ : int
        S and the bound N, summed over the strata. :class:`BaseController` lists the other
        attributes.

    Examples
    --------
    >>> import numpy as np
    >>> from skmultitest import NSEController, StratifiedNSEController
    >>> deep = np.r_[np.linspace(1e-4, 0.05, 100), np.linspace(0.06, 1, 400)]
    >>> p = np.r_[deep, np.linspace(0.3, 1, 1000)]
    >>> reads = ["many"] * 500 + ["few"] * 1000
    >>> NSEController().fit(p).n_effects_
    9
    >>> StratifiedNSEController().fit(p, covariate=reads).strata_["n_effects"].to_dict()
    {'few': 0, 'many': 69}
    """

    n_significant_: IntPerFamily
    n_effects_: IntPerFamily
    correlation_: float
    # For each family: its strata, and the columns of `strata_`.
    _by_stratum: dict[int, tuple[StoredStrata, dict[str, Array]]]
    _gamma: float

    def __init__(
        self,
        controller: NSEController | NSEMethod | Literal["nse"] | None = None,
        *,
        n_bins: int = 4,
    ):
        self.controller = controller
        self.n_bins = n_bins

    def _decide(self, family: MemoryFamily, covariate: Coded) -> Outcome:
        whole = self._checked_controller()
        check = SideCheck("covariate", family, covariate)
        # A fit without strata gives S and the wording. Its notes are not about our bound.
        with collected():
            unstratified = whole._decide(family)
        rejected, kept = np.zeros(family.shape, dtype=bool), {}
        for number, rows, strata, places in self._stratify(family, covariate):
            p = family.values[rows]
            found = [_row_of(*stratum) for stratum in _each_stratum(whole, p, strata, places)]
            table = {column: np.array([row[column] for row in found]) for column in found[0]}
            rejected[rows] = within_thresholds(p, places, table["threshold"], "stratum")
            kept[number] = (strata.stored(), table)

        n_effects, pi0 = np.zeros(family.batch, dtype=np.int64), np.ones(family.batch)
        for number, (_, table) in kept.items():
            n_effects.flat[number] = table["n_effects"].sum()
            pi0.flat[number] = np.average(table["pi0"], weights=table["n_tests"])
        fitted = {
            **unstratified.fitted,
            "n_effects_": scalar_if_single(n_effects),
            "_by_stratum": kept,
            "_gamma": whole.gamma,
        }
        del fitted["pi0_estimator_"]
        guarantee = _summed(unstratified.guarantee)
        if any(_warn_if_too_fine(whole, table["n_tests"]) for _, table in kept.values()):
            guarantee = _TOO_FINE
        guarantee = check.qualify(guarantee, "in strata")
        return Outcome.by_row(
            family, rejected, guarantee, pi0=pi0, uses_pi0=unstratified.uses_pi0, fitted=fitted
        )

    def _adjusted(self, family: MemoryFamily, covariate: Coded) -> Array:
        whole = self._checked_controller()
        SideCheck("covariate", family, covariate)
        adjusted = np.full(family.shape, np.nan, dtype=family.dtype)
        for _, rows, strata, places in self._stratify(family, covariate):
            _warn_if_too_fine(whole, np.bincount(places))
            own = np.empty(len(places), dtype=family.dtype)
            each = _each_stratum(whole, family.values[rows], strata, places)
            for place, (controller, stratum) in enumerate(each):
                own[places == place] = strata.size * controller._adjusted(stratum)
            adjusted[rows] = snap_to_decimal(np.minimum(own, 1), family.dtype)
        return adjusted

    def _apply_to(self, family: MemoryFamily, covariate: Coded) -> Array:
        rejected = np.zeros(family.shape, dtype=bool)
        for number, rows in rows_by_family(family):
            if number in self._by_stratum:
                strata, table = self._by_stratum[number]
                p, places = family.values[rows], Strata(*strata).place(covariate.at(rows))
                rejected[rows] = within_thresholds(p, places, table["threshold"], "stratum")
        return rejected

    def _stratify(
        self, family: MemoryFamily, covariate: Coded
    ) -> Iterator[tuple[int, FamilyRows, Strata, Array]]:
        """Yield each family's number, its rows, its strata and each of its tests' stratum."""
        n_bins = check_count("n_bins", self.n_bins)
        for number, rows in rows_by_family(family):
            own = covariate.at(rows)
            strata = Strata.of(own, n_bins)
            yield number, rows, strata, strata.place(own)

    def _checked_controller(self) -> NSEController:
        controller = _as_instance(self.controller)
        if not isinstance(controller, NSEController) or controller.method == "permutation":
            raise ValueError(
                "controller must be None, or an NSEController with any method but 'permutation', "
                f"or the name of one; got {self.controller!r}."
            )
        estimator = make_estimator(controller.pi0_estimator)
        if isinstance(estimator, OraclePi0) and estimator.pi0 != 1:
            raise ValueError(
                "A known pi0 of the family is not that of each stratum. Give the controller "
                "pi0_estimator='storey' or 'constant'."
            )
        return controller

    def _assumes_two_sided(self) -> bool:
        return self._checked_controller()._assumes_two_sided()

    def _supply_correlation(
        self, measure: Callable[..., float], *X: PValuesLike, **inputs: object
    ) -> None:
        """Give the strata's largest: where alike tests share one, it exceeds the family's."""

        def largest() -> float:
            family = memory_family(X[0], "covariate")
            read = self._read_inputs({"covariate": inputs.get("covariate")}, family)
            self._check_complete(read)
            [(_, rows, strata, places)] = self._stratify(family, **read)
            tests = np.arange(len(family.values))[rows]
            return max(measure(tests[places == place]) for place in range(strata.size))

        controller = _as_instance(self.controller)
        if isinstance(controller, NSEController) and controller._lacks_correlation():
            controller._supply_correlation(largest)
            self.controller = controller

    def _keywords(self) -> dict[str, str]:
        nested = {name: f"controller__{name}" for name in NSEController().get_params()}
        return nested | {name: name for name in [*nested.values(), *self.get_params()]}

    def _gamma_of_bound(self) -> float:
        return self._gamma

    def _details(self) -> Details:
        return {"strata": self.strata_}

    @property
    def strata_(self) -> pd.DataFrame:
        """A row for each ``stratum``, or for each ``family`` and ``stratum``.

        The columns are ``n_tests``, ``n_significant``, ``n_effects``, ``n_rejected``,
        ``threshold`` and ``pi0``. The bounds hold all at once.
        """
        check_is_fitted(self)
        names = getattr(self, "feature_names_in_", range(self.n_features_in_))
        frames = {
            names[number]: pd.DataFrame(
                table, pd.Index(Strata(*strata).names, name="stratum", tupleize_cols=False)
            )
            for number, (strata, table) in self._by_stratum.items()
        }
        return pd.concat(frames, names=["family"]) if len(names) > 1 else frames[names[0]]

    def set_params(self, **params: object) -> Self:
        """Set parameters. ``controller__gamma`` works on the default controller or a name, too."""
        if any(name.startswith("controller__") for name in params):
            params["controller"] = _as_instance(params.get("controller", self.controller))
        return super().set_params(**params)


def _as_instance(given: object) -> object:
    """Return an NSEController for None or for the name of one, and anything else as it is."""
    if given is None:
        return NSEController()
    if isinstance(given, str):
        preset = preset_named(given, "controller")
        if preset.controller == "NSEController":
            return NSEController().set_params(**preset.parameters)
    return given


def _each_stratum(
    whole: NSEController, p: Array, strata: Strata, places: Array
) -> Iterator[tuple[NSEController, MemoryFamily]]:
    """Yield the controller at a stratum's share of alpha, and each stratum's p-values."""
    share = clone(whole).set_params(alpha=check_fraction("alpha", whole.alpha) / strata.size)
    for place in range(strata.size):
        yield share, MemoryFamily(p[places == place])


def _row_of(controller: NSEController, stratum: MemoryFamily) -> dict[str, object]:
    """Bound one stratum, and return its row of `strata_`."""
    outcome = controller._decide(stratum)
    warn(*(_in_a_stratum(note) for note in outcome.notes))
    return {
        "n_tests": int(stratum.m),
        "n_significant": outcome.fitted["n_significant_"],
        "n_effects": outcome.fitted["n_effects_"],
        "n_rejected": int(outcome.cutoff.n_rejected),
        "threshold": float(outcome.cutoff.threshold),
        "pi0": float(outcome.pi0),
    }


def _in_a_stratum(note: Note) -> Note:
    return Note(f"{note.kind} in a stratum", f"In a stratum: {note}", f"In a stratum: {note.brief}")


def _warn_if_too_fine(whole: NSEController, sizes: Array) -> bool:
    """Warn, and return True, if strata of these sizes are too small for a rule in the limit."""
    least = _TESTS_PER_SHARE * len(sizes)
    n_small = np.count_nonzero(sizes < least)
    if not whole._method().assumes.in_the_limit or n_small <= _MOST_SMALL:
        return False
    exact = python_only("NSEController(method='exact')")
    text = (
        f"{n_small:,} of the {len(sizes):,} strata have fewer than {least:,} tests, so the bound "
        f"of the {whole.method} rule can be far too high. Use fewer strata, or {exact}. If the "
        "covariate is numbers stored as text, convert it."
    )
    brief = (
        "Many strata are too small for the normal approximation, so the bound can be far too high. "
        f"Use fewer strata, or {exact}."
    )
    warn(Note("small_strata", text, brief))
    return True


def _summed(guarantee: Guarantee) -> Guarantee:
    """Reword the guarantee of one family for the sum over its strata."""
    assumption = f"that each stratum has {guarantee.assumption}" if guarantee.assumption else ""
    remark = "It is the sum of the strata's bounds, which share alpha equally."
    return guarantee._replace(assumption=assumption).with_caveat(remark, tag="")
