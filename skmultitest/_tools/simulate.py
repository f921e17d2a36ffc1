"""Error rates and power of any controllers, by simulation."""

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.base import clone

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import fit_in_tool, method_of, result_of, supply_correlation
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._family.values import count_true
from skmultitest._shared.params import check_count, check_fraction, check_seed
from skmultitest._shared.runtime import in_order, progress_bar
from skmultitest._shared.types import Array, PerFamily, Seed
from skmultitest._shared.warnings import Note, collected, warn
from skmultitest._tools.methods import Controllers, Label, check_named
from skmultitest.datasets import GaussianModel
from skmultitest.metrics import Tally

# A batch of trials has about this many p-values, and at most this many trials.
_BATCH_VALUES = 2**19
_MOST_BATCH_TRIALS = 2000
# The measures are summed to the powers from 0 up to this, for their standard errors.
_HIGHEST_POWER = 4
_MEASURES = ("coverage", "coverage_expected", "fdr", "power", "fwer", "n_rejected", "pi0_mean")


def simulate(
    controllers: Controllers[Label],
    *,
    m: int,
    pi0: float,
    mu: float,
    n: int = 5,
    rho: float = 0.0,
    block_size: int | None = None,
    n_trials: int = 5000,
    gamma: float | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    progress: bool | Literal["auto"] = "auto",
) -> pd.DataFrame:
    """Run controllers on the same draws from the paper's Gaussian model.

    A permutation method gets 5 / α − 1 draws from the complete null in each trial, which makes it
    that many times slower. Discrete SGoF gets γ as each null probability. The correlated rule
    gets the model's own correlation, unless it has one.

    Parameters
    ----------
    controllers : dict or list
        Controllers or their names, as in :func:`compare`.
    m, pi0, mu, n, rho, block_size
        The model, as in :func:`~skmultitest.datasets.make_pvalues`.
    n_trials : int, default=5000
        The number of families. Memory does not grow with it.
    gamma : float, optional
        Where to judge the coverage of a controller that has no γ. Without it, that is NaN.
    random_state : int or generator, optional
        A seed gives the same result for any ``n_jobs``.
    n_jobs : int, optional
        The number of joblib workers.
    progress : bool or "auto", default="auto"
        "auto" shows a bar on long runs in a terminal or notebook.

    Returns
    -------
    DataFrame
        A row for each name. Each column has its Monte Carlo standard error in ``<column>_se``.

        - ``coverage``: how often the bound (or else the number rejected) is at most the number
          of real effects with p ≤ γ. ``coverage_expected``: at most their expected number.
          For post hoc bounds, ``coverage`` is how often those of all subsets hold together.
        - ``fdr``, ``fwer``, and ``power`` over the trials that have an effect.
        - ``n_rejected``: the mean. ``pi0_mean`` and ``pi0_sd`` describe the estimate of π0.

    Examples
    --------
    >>> from skmultitest import NSEController, simulate
    >>> table = simulate({"NSE": NSEController()}, m=500, pi0=0.9, mu=1, random_state=0)
    >>> bool(table.loc["NSE", "coverage"] > 0.93)
    True
    """
    named = check_named(controllers)
    model = GaussianModel.checked(m, pi0, mu, n, rho, block_size)
    named = {name: _for_model(controller, model) for name, controller in named.items()}
    n_trials, seed = check_count("n_trials", n_trials), check_seed(random_state)
    gamma = None if gamma is None else check_fraction("gamma", gamma)
    if progress not in (True, False, "auto"):
        raise ValueError(f"progress must be True, False or 'auto'; got {progress!r}.")

    size = _trials_per_batch(model.m)
    batches = (
        (named, model, gamma, (seed, start), min(size, n_trials - start))
        for start in range(0, n_trials, size)
    )
    sums = np.zeros((_HIGHEST_POWER + 1, len(_MEASURES), len(named)))
    first_notes: dict[Hashable, Note] = {}
    with progress_bar(n_trials, "trial", progress) as bar:
        for n_done, batch_sums, notes in in_order(_run_batch, batches, n_jobs):
            sums += batch_sums
            first_notes = notes | first_notes
            bar.update(n_done)
    warn(*(_in_some_trials(name, note) for name, note in first_notes.items()))
    return pd.DataFrame(
        _summarise(sums), index=pd.Index(list(named), name="method", tupleize_cols=False)
    )


def _trials_per_batch(m: int) -> int:
    """It depends on m alone, so that neither n_jobs nor the controllers change the draws."""
    if m == 1:  # a controller would refuse a single row of many columns, as a likely mistake
        return 1
    return min(max(_BATCH_VALUES // m, 1), _MOST_BATCH_TRIALS)


def _in_some_trials(name: Hashable, note: Note) -> Note:
    return Note(note.kind, f"In some trials of {name!r}: {note.brief}")


def _run_batch(
    named: dict[Hashable, BaseController],
    model: GaussianModel,
    gamma: float | None,
    seed: tuple[int, int],
    n_trials: int,
) -> tuple[int, Array, dict[Hashable, Note]]:
    """Return the number of trials, the sums of their measures, and each controller's first note.

    The sums have the shape (powers, measures, controllers). The power 0 counts the trials in which
    a measure is not NaN.
    """
    entropy, start = seed
    data_seed, null_seed = np.random.SeedSequence(entropy, spawn_key=(start,)).spawn(2)
    trials = _Trials(model, *model.draw(np.random.default_rng(data_seed), n_trials))
    measures = []
    first_notes: dict[Hashable, Note] = {}
    for name, controller in named.items():
        with collected() as notes:
            inputs = _side_inputs(controller, model, null_seed, n_trials)
            fitted = fit_in_tool(clone(controller), trials.p, **inputs)
        if notes:
            first_notes[name] = notes[0]
        measures.append(trials.measure(fitted, gamma))
    values = np.stack(measures, axis=1)  # (measures, controllers, trials)
    term = 1.0 - np.isnan(values)
    values = np.nan_to_num(values)
    sums = []
    for _ in range(_HIGHEST_POWER + 1):
        sums.append(term.sum(axis=-1))
        term = term * values
    return n_trials, np.array(sums), first_notes


def _side_inputs(
    controller: BaseController, model: GaussianModel, seed: np.random.SeedSequence, n_trials: int
) -> dict[str, Array | Iterator[Array]]:
    """Make what the method needs. Draws from the complete null stand in for permutations."""
    needs, parameters = method_of(controller).needs, vars(controller)
    inputs: dict[str, Array | Iterator[Array]] = {}
    if "null_pvalues" in needs:
        null, rng = replace(model, pi0=1.0), np.random.default_rng(seed)
        n_draws = math.ceil(5 / check_fraction("alpha", parameters["alpha"])) - 1
        inputs["null_pvalues"] = (null.draw(rng, n_trials)[0] for _ in range(n_draws))
    if "null_probabilities" in needs:
        inputs["null_probabilities"] = np.full(model.m, parameters["gamma"])
    return inputs


def _for_model(controller: BaseController, model: GaussianModel) -> BaseController:
    """Return a clone that has the model's correlation, if it needs one."""
    needs = method_of(controller).needs
    lacking = [name for name in needs if name not in ("null_pvalues", "null_probabilities")]
    if lacking:
        raise ValueError(
            f"{type(controller).__name__} needs {lacking[0]}, which simulate's model does not "
            "have. Draw your own data, and pass it to compare with its truth."
        )
    controller = clone(controller)
    supply_correlation(controller, model.rms_correlation)
    return controller


@dataclass
class _Trials:
    """A batch of families, one a column, and the truth about them."""

    model: GaussianModel
    p: Array
    is_effect: Array
    _counted: dict[bytes, Array] = field(default_factory=dict)

    def measure(self, fitted: BaseController, gamma: PerFamily | None) -> Array:
        """Return the shape (measures, trials). `gamma` is for a controller that has none."""
        tally, result = Tally.of(self.is_effect, fitted.rejected_), result_of(fitted)
        gamma = gamma if result.gamma is None else result.gamma
        if gamma is None:
            covers = covers_expected = np.full(self.p.shape[1], np.nan)
        else:
            bound = tally.n_rejected if result.n_effects is None else result.n_effects
            model = self.model
            covers = bound <= self._effects_below(gamma)
            covers_expected = bound <= model.m * (1 - model.pi0) * model.power(gamma)
        if isinstance(fitted, PostHocController):
            # Some subset's bound is too high just when that of the nulls is above 0.
            covers = np.asarray(fitted.count_effects(~self.is_effect)) == 0
        any_false = tally.n_rejected > tally.n_found
        return np.array(
            [
                covers,
                covers_expected,
                tally.fdp,
                tally.power,
                any_false,
                tally.n_rejected,
                fitted.pi0_,
            ]
        )

    def _effects_below(self, gamma: PerFamily) -> Array:
        """Count each trial's real effects with p <= gamma, once for all the controllers."""
        key = np.asarray(gamma).tobytes()
        if key not in self._counted:
            self._counted[key] = count_true(self.is_effect & (self.p <= gamma))
        return self._counted[key]


def _summarise(sums: Array) -> dict[str, Array]:
    """Return the table's columns, from sums of shape (powers, measures, controllers)."""
    n = sums[0]
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, square, cube, fourth = sums[1:] / n
        variance = square - mean**2
        variance = np.where(variance < 1e-12 * square, 0, variance)  # only rounding error
        error = np.sqrt(variance / (n - 1))
        sd = error * np.sqrt(n)
        central_fourth = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
        # The standard error of a standard deviation, by the delta method.
        sd_error = np.where(
            sd == 0, 0, np.sqrt(np.maximum(central_fourth - variance**2, 0) / n) / (2 * sd)
        )
    # The last measure is the estimate of pi0.
    estimates = dict(zip(_MEASURES, mean, strict=True), pi0_sd=sd[-1])
    errors = [*error, sd_error[-1]]
    return estimates | {f"{name}_se": se for name, se in zip(estimates, errors, strict=True)}
