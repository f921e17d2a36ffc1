"""NSE control at the best of a grid of gammas."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.counting import PermutingController, hints_on_holm, reject_that_many
from skmultitest._controllers.decisions import Outcome
from skmultitest._controllers.nse import AppliedMethod, apply_method
from skmultitest._family import Family, make_family
from skmultitest._methods import GridMethod
from skmultitest._pi0 import Pi0Like
from skmultitest._pi0.base import Pi0Estimator
from skmultitest._results import span
from skmultitest._rules.calibration import exact_level, gaussian_level
from skmultitest._rules.envelope import geometric_grid
from skmultitest._rules.nse import exact_known
from skmultitest._rules.permutation import Permuted
from skmultitest._shared.estimators import FloatPerFamily, IntPerFamily
from skmultitest._shared.params import check_fraction, check_gammas
from skmultitest._shared.types import Array, HasShape, PerFamily, scalar_if_single
from skmultitest._side_inputs import Permutations

_LARGEST_GEOMETRIC_GAMMA = 0.2
# Four steps gave the same power in simulations, and take longer to calibrate.
_STEPS_PER_HALVING = 2


class NSEGridController(PermutingController):
    """Pick the γ with the largest bound on the real effects, with a guarantee that survives it.

    With confidence 1 − α the bounds hold at every γ of the grid at once, so any may be picked
    afterwards. Each method assumes what it does in :class:`NSEController`. The calibration is
    proved for "simes", "permutation" and "exact" with a known π0, and in the limit for
    "asymptotic". For "exact" with Storey's π0 it is checked by enumeration and simulation only.

    Parameters
    ----------
    gammas : array-like or "geometric", optional
        The grid, chosen before seeing the data. The default is 0.001, 0.002 … 0.1, which starts
        too high to see a few strong effects among many tests. "geometric" suits those and many
        weak ones alike: it falls from 0.2 to below α / (100 m), by a factor of √2 at each step.
        With "asymptotic" it is checked by enumeration and simulation only.
    alpha : float, default=0.05
        The chance that any of the bounds is too high.
    pi0_estimator : str, float or Pi0Estimator, default="storey"
        As in :class:`NSEController`.
    method : {"exact", "asymptotic", "simes", "permutation"}, default="exact"
        As in :class:`NSEController`.

    Attributes
    ----------
    best_gamma_ : float
        The least γ with the largest bound.
    n_significant_, n_effects_ : int
        S and the bound N at ``best_gamma_``.
    pi0_estimator_ : Pi0Estimator
        The fitted estimator. :class:`BaseController` lists the other attributes.

    Examples
    --------
    >>> from skmultitest import NSEGridController
    >>> from skmultitest.datasets import make_pvalues
    >>> p, is_effect = make_pvalues(2000, pi0=0.8, mu=1.0, random_state=0)
    >>> grid = NSEGridController().fit(p)
    >>> bool(0 < grid.n_effects_ <= (is_effect & (p <= grid.best_gamma_)).sum())
    True

    Three strong effects among 2,000 tests need the geometric grid:

    >>> p = [1e-30] * 3 + [i / 1998 for i in range(1, 1998)]
    >>> NSEGridController().fit(p).n_effects_, NSEGridController("geometric").fit(p).n_effects_
    (0, 3)
    """

    best_gamma_: FloatPerFamily
    n_significant_: IntPerFamily
    pi0_estimator_: Pi0Estimator
    # The gammas, and the columns of `path_`, each of shape (gammas, *families).
    _path_arrays: tuple[Array, dict[str, Array]]
    # Which of those cells are in their family's own grid. None is all of them.
    _in_own_grid: Array | None = None

    def __init__(
        self,
        gammas: Sequence[float] | HasShape | Literal["geometric"] | None = None,
        alpha: float = 0.05,
        pi0_estimator: Pi0Like = "storey",
        *,
        method: GridMethod = "exact",
    ):
        self.gammas = gammas
        self.alpha = alpha
        self.pi0_estimator = pi0_estimator
        self.method = method

    def _decide(self, family: Family, null_pvalues: Permutations | None = None) -> Outcome:
        alpha, method = check_fraction("alpha", self.alpha), self._method()
        grid = self._grid_for(family, alpha)
        gammas = grid.gammas
        largest_gamma = gammas[-1].item()
        family.plan_cut(largest_gamma)
        applied = apply_method(
            family, family.along(gammas), method, "actual", self.pi0_estimator, null_pvalues
        )

        # Each of these has the shape (gammas, *families).
        S = applied.bound.n_significant
        N = _simultaneous_effects(family, grid, applied, alpha)
        is_own = grid.is_own(family)
        path = {
            "n_significant": S,
            "n_effects": N,
            "n_effects_pointwise": applied.bound.n_effects(alpha),
        }

        best = np.where(is_own, N, -1).argmax(axis=0)
        S_best = np.take_along_axis(S, best[np.newaxis], axis=0)[0]
        N_best = np.take_along_axis(N, best[np.newaxis], axis=0)[0]
        guarantee = applied.guarantee("{best}", alpha, "the grid was chosen")
        guarantee = guarantee.with_caveat(_allowance(grid, applied), tag="best gamma")
        outcome = reject_that_many(family, S_best, N_best, largest_gamma, guarantee)
        outcome.fitted["best_gamma_"] = scalar_if_single(gammas[best])
        outcome.fitted["_path_arrays"] = (gammas, path)
        if not is_own.all():
            outcome.fitted["_in_own_grid"] = is_own
        if method.counts_at_gamma:
            outcome.hints = hints_on_holm(family, N_best, gammas[0], alpha)
        return outcome.with_pi0(applied.pi0, method)

    def _grid_for(self, family: Family, alpha: float) -> "_Grid":
        if not isinstance(self.gammas, str):
            starts = np.zeros(family.batch, dtype=int)
            return _Grid(check_gammas(self.gammas), starts, is_geometric=False)
        if self.gammas != "geometric":
            raise ValueError(
                "gammas must be None, 'geometric', or a list of one or more numbers in (0, 1); "
                f"got {self.gammas!r}."
            )
        return _Grid.geometric(family.m, alpha)

    def _gamma_of_bound(self) -> FloatPerFamily:
        return self.best_gamma_

    def _asks_of_permutations(self, pvalues: Array) -> Array:
        alpha = check_fraction("alpha", self.alpha)
        return self._grid_for(make_family(pvalues, fitting=False), alpha).gammas

    @property
    def path_(self) -> pd.DataFrame:
        """The bounds at each γ, indexed by ``gamma``, or by ``family`` and ``gamma``.

        ``n_effects`` holds at every γ at once. ``n_effects_pointwise`` holds at one γ chosen in
        advance. ``n_significant`` is S.
        """
        check_is_fitted(self)
        path = path_frame(*self._path_arrays, getattr(self, "feature_names_in_", None))
        return path if self._in_own_grid is None else path[self._in_own_grid.T.ravel()]


class _Grid(NamedTuple):
    """The gammas at which all the families are counted, and the part that each one uses.

    A geometric grid reaches lower for more tests, and families with missing values differ in their
    number. Each uses only the gammas that it would have alone, so its neighbours change nothing.
    """

    # In rising order.
    gammas: Array
    # For each family, the position of its smallest gamma.
    starts: Array
    is_geometric: bool

    @classmethod
    def geometric(cls, m: PerFamily, alpha: float) -> Self:
        """Return the geometric grids of families that have m tests."""
        grids = {
            size: geometric_grid(size, alpha, _LARGEST_GEOMETRIC_GAMMA, _STEPS_PER_HALVING)
            for size in np.unique(m).tolist()
        }
        longest = grids[max(grids)]
        starts = [len(longest) - len(grids[size]) for size in np.ravel(m).tolist()]
        return cls(longest, np.reshape(starts, np.shape(m)), is_geometric=True)

    def is_own(self, family: Family) -> Array:
        """Mark the gammas that each family uses, in the shape (gammas, *families)."""
        return family.along(np.arange(len(self.gammas))) >= self.starts


def _simultaneous_effects(
    family: Family, grid: _Grid, applied: AppliedMethod, alpha: float
) -> Array:
    """Return bounds of shape (gammas, *families) that hold at all of a family's gammas at once."""
    bound = applied.bound
    if isinstance(bound, Permuted):
        gammas = family.along(grid.gammas)
        return bound.simultaneous_effects(gammas, grid.is_own(family), family.m, alpha)
    if applied.method.variant == "exact":
        return bound.n_effects(exact_level(bound, alpha, grid.starts))
    if applied.method.variant == "asymptotic":
        return _asymptotic_effects(family, grid, applied, alpha)
    # Simes' bounds hold at every gamma at once as they are.
    return bound.n_effects(alpha)


def _asymptotic_effects(family: Family, grid: _Grid, applied: AppliedMethod, alpha: float) -> Array:
    level = np.empty(family.batch)
    for start in np.unique(grid.starts):
        own_gammas = family.along(grid.gammas[start:])
        from_start = gaussian_level(own_gammas, applied.pi0.moments(own_gammas), alpha)
        level = np.where(grid.starts == start, from_start, level)
    n_effects = applied.bound.n_effects(level)
    if not grid.is_geometric:
        return n_effects
    # However many tests there are, this grid has gammas with less than one null, where the normal
    # tail is too thin. So no bound may exceed the binomial one at the same level.
    binomial = exact_known(family, family.along(grid.gammas), applied.pi0.pi0)
    return np.minimum(n_effects, binomial.n_effects(level))


def _allowance(grid: _Grid, applied: AppliedMethod) -> str:
    """Say that the confidence survives the pick, and where that is not proved."""
    sizes = len(grid.gammas) - grid.starts
    text = f"The confidence allows for picking the best of {span(sizes)} gammas."
    variant = applied.method.variant
    is_exact_storey = variant == "exact" and not applied.pi0.is_known and len(grid.gammas) > 1
    if is_exact_storey or (variant == "asymptotic" and grid.is_geometric):
        return f"{text} That allowance is checked by enumeration and simulation, not proved."
    return text


def path_frame(
    gammas: Array, columns: dict[str, Array], names: Iterable[Hashable] | None = None
) -> pd.DataFrame:
    """Tabulate arrays that have a row for each gamma, and perhaps a column for each family."""
    n_families = columns["n_effects"].size // len(gammas)
    index = pd.Index(gammas, name="gamma")
    if n_families > 1:
        families = range(n_families) if names is None else list(names)
        index = pd.MultiIndex.from_product([families, gammas], names=["family", "gamma"])
    return pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index=index)
