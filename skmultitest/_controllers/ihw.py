"""Control of the false discovery rate, with weights learned from a covariate."""

from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.fdr import fdr_guarantee
from skmultitest._controllers.side_information import (
    CovariateController,
    SideCheck,
    StoredStrata,
    Strata,
    rows_by_family,
)
from skmultitest._family import MemoryFamily
from skmultitest._methods import POSITIVE
from skmultitest._results import Details
from skmultitest._rules.stepwise import benjamini_hochberg
from skmultitest._rules.weights import draw_parts, fold_weights, ratios
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.types import Array, Seed
from skmultitest._shared.warnings import Note, warn
from skmultitest._side_inputs import Coded

# With fewer tests the weights are equal.
_LEAST_TESTS = 1000
# The default number of bins is one for each so many tests, within these two limits.
_TESTS_PER_BIN = 1000
_FEWEST_DEFAULT_BINS = 5
_MOST_DEFAULT_BINS = 40
# The most that a user may ask for.
_MOST_STRATA = 200
_MOST_FOLDS = 50


class IHWController(CovariateController):
    """Control the false discovery rate by BH, with weights learned from a covariate.

    This is independent hypothesis weighting (Ignatiadis, Klaus, Zaugg and Huber 2016). The tests
    are dealt at random into folds, and each fold's weights are learned from the others alone.

    FDR ≤ α in the limit of many independent tests, if the learned weights settle down and a null
    p-value stays valid given the covariate, as it does if independent of it (Ignatiadis and Huber
    2021). For a finite number it is checked by simulation, not proved. The adjusted p-values depend
    on α, and may be compared with that α only.

    Parameters
    ----------
    alpha : float, default=0.05
        The false discovery rate.
    n_bins : int, optional
        The number of bins of a numeric covariate, cut at its quantiles; at most 200. By default one
        for each 1,000 tests, from 5 to 40. Each category of another covariate is a bin, though all
        but the 199 largest share one. Missing values form a bin of their own.
    n_folds : int, default=5
        The number of folds, from 2 to 50.
    random_state : int or generator, optional
        The seed of the folds. Picking it by the result voids the guarantee.

    Attributes
    ----------
    weights_ : ndarray, in the shape of X
        Each test's weight, or NaN for a missing p-value. The mean is 1. They are equal where the
        covariate does not help, and in a family of fewer than 1,000 tests.
        :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skmultitest import BHController, IHWController
    >>> rng = np.random.default_rng(0)
    >>> depth = rng.random(10_000)
    >>> p = stats.norm.sf(rng.normal(size=10_000) + 2.5 * (rng.random(10_000) < depth**4 / 2))
    >>> ihw = IHWController(random_state=0).fit(p, covariate=depth)
    >>> ihw.n_rejected_ > 1.3 * BHController().fit(p).n_rejected_
    True
    """

    weights_: NDArray[np.float64]
    _seed: int | None = None
    # For each family: its strata, its weights by fold and stratum, and the cut on p / w.
    _learned: dict[int, tuple[StoredStrata, Array, float]]
    # For each family, the keys of the tests that `_borderline` lists.
    _borderline: dict[int, Array]

    def __init__(
        self,
        alpha: float = 0.05,
        *,
        n_bins: int | None = None,
        n_folds: int = 5,
        random_state: Seed = None,
    ):
        self.alpha = alpha
        self.n_bins = n_bins
        self.n_folds = n_folds
        self.random_state = random_state

    def _decide(self, family: MemoryFamily, covariate: Coded) -> Outcome:
        alpha = check_fraction("alpha", self.alpha)
        check = SideCheck("covariate", family, covariate)
        seed = check_seed(self.random_state)
        weights, learned = self._weigh(family, covariate, seed)
        if np.max(family.m) < _LEAST_TESTS:
            guarantee = fdr_guarantee(alpha, POSITIVE).tagged("equal weights")
        else:
            guarantee = fdr_guarantee(alpha, self._method().assumes)
            guarantee = check.qualify(guarantee, "learned weights")
        weighted = _weighted(family, weights)
        cuts = benjamini_hochberg(family.m, 1.0).decide(weighted, alpha).threshold
        rejected = weighted.mask(cuts)
        kept, borderline = {}, {}
        for number, rows in rows_by_family(family):
            strata, by_fold = learned[number]
            cut = float(np.ravel(cuts)[number])
            kept[number] = (strata.stored(), by_fold, cut)
            borderline[number] = _borderline(
                family.values[rows], covariate.at(rows), rejected[rows], strata, by_fold, cut
            )
        fitted = {"weights_": weights, "_seed": seed, "_learned": kept, "_borderline": borderline}
        return Outcome.by_row(family, rejected, guarantee, fitted=fitted)

    def _details(self) -> Details:
        return {"weights": self.weights_}

    def _adjusted(self, family: MemoryFamily, covariate: Coded) -> Array:
        SideCheck("covariate", family, covariate)
        # Unless the user fixed the seed, take that of the fit, so that the folds are the same.
        seed = self._seed
        if seed is None or isinstance(self.random_state, Integral):
            seed = check_seed(self.random_state)
        weights, _ = self._weigh(family, covariate, seed)
        return benjamini_hochberg(family.m, 1.0).adjust(_weighted(family, weights))

    def _apply_to(self, family: MemoryFamily, covariate: Coded) -> Array:
        rejected = np.zeros(family.shape, dtype=bool)
        for number, rows in rows_by_family(family):
            if number in self._learned:
                strata, by_fold, cut = self._learned[number]
                p, places = family.values[rows], Strata(*strata).place(covariate.at(rows))
                is_borderline = np.isin(_keys(p, places), self._borderline[number])
                rejected[rows] = _passes(p, places, by_fold, cut) ^ is_borderline
        return rejected

    def _weigh(
        self, family: MemoryFamily, covariate: Coded, seed: int
    ) -> tuple[Array, dict[int, tuple[Strata, Array]]]:
        """Return each test's weight, and each family's strata and weights by fold and stratum."""
        alpha = check_fraction("alpha", self.alpha)
        n_folds = _at_most("n_folds", check_count("n_folds", self.n_folds, 2), _MOST_FOLDS)
        weights, learned = np.full(family.shape, np.nan), {}
        for number, rows in rows_by_family(family):
            p, own = family.values[rows], covariate.at(rows)
            strata = Strata.of(own, self._n_bins(len(p)), _MOST_STRATA)
            if len(p) < _LEAST_TESTS or strata.size == 1:
                warn(_why_equal(len(p)))
                weights[rows] = 1
                learned[number] = (strata, np.ones((n_folds, strata.size)))
                continue
            # Dealt along the covariate, so that sorting the table does not change the folds.
            parts = draw_parts(np.argsort(own.values, kind="stable"), n_folds, seed)
            places = strata.place(own)
            if strata.has_others and np.mean(places == len(strata.categories)) > 0.5:
                warn(_TOO_MANY_CATEGORIES)
            by_fold = fold_weights(p, places, strata.n_bins, parts, n_folds, alpha)
            weights[rows] = by_fold[parts % n_folds, places]
            learned[number] = (strata, by_fold)
        return weights, learned

    def _n_bins(self, n_tests: int) -> int:
        if self.n_bins is None:
            return min(max(n_tests // _TESTS_PER_BIN, _FEWEST_DEFAULT_BINS), _MOST_DEFAULT_BINS)
        return _at_most("n_bins", check_count("n_bins", self.n_bins), _MOST_STRATA)


_TOO_MANY_CATEGORIES = Note(
    "many_categories",
    f"The covariate has over {_MOST_STRATA} categories, so most tests share one weight. "
    "If it is numbers stored as text, convert it; or else merge its categories.",
)


def _at_most(name: str, value: int, most: int) -> int:
    if value > most:
        raise ValueError(f"{name} must be at most {most}; got {value}.")
    return value


def _why_equal(n_tests: int) -> Note:
    cause = "The covariate has only one bin"
    if n_tests < _LEAST_TESTS:
        cause = f"Fewer than {_LEAST_TESTS:,} tests are too few to learn weights from"
    return Note("equal_weights", f"{cause}, so the weights are equal, and this is plain BH.")


def _weighted(family: MemoryFamily, weights: Array) -> MemoryFamily:
    return MemoryFamily(np.minimum(ratios(family.values, weights), 1))


def _passes(p: Array, places: Array, by_fold: Array, cut: float) -> Array:
    """Decide rows that are in no fold: by the folds' mean weight, or by 1 in a new stratum."""
    return ratios(p, np.append(by_fold.mean(axis=0), 1)[places]) <= cut


def _keys(p: Array, places: Array) -> Array:
    """Join each p-value and its stratum in one complex number, which NumPy can look up."""
    return p + 1j * places


def _borderline(
    p: Array, covariate: Coded, rejected: Array, strata: Strata, by_fold: Array, cut: float
) -> Array:
    """Return the keys of the fitted tests that `_passes` would decide otherwise than the fit did.

    The fit gave each test the weight of its own fold. With these keys, `predict` repeats the fitted
    decision for fitted tests, in any order. A key that a test without such a difference shares is
    left out.
    """
    could_pass = rejected | (p <= 2 * cut * by_fold.max())
    p, rejected = p[could_pass], rejected[could_pass]
    places = strata.place(covariate.at(could_pass))
    keys = _keys(p, places)
    differs = _passes(p, places, by_fold, cut) != rejected
    could_share_key = ~differs & np.isin(p, p[differs])
    return np.setdiff1d(keys[differs], keys[could_share_key])
