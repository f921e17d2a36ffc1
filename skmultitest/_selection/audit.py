"""How often each procedure claims an effect where there is none."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.feature_selection import f_classif

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.fdr import BHController
from skmultitest._controllers.fwer import FWERController
from skmultitest._controllers.interface import fit_in_tool, result_of, side_inputs_of
from skmultitest._controllers.nse import NSEController
from skmultitest._resampling.stream import Stream
from skmultitest._selection.foreign import ScoreFunction
from skmultitest._selection.routing import PREFIX, controller_inputs, n_rows, requests_for
from skmultitest._selection.tested import TestedFeatures, level_of, permutes
from skmultitest._shared.types import Array, MatrixLike, Seed, Targets
from skmultitest._shared.warnings import Note, as_one_warning, collected
from skmultitest._side_inputs.permutations import TIE_TOLERANCE, Permutations
from skmultitest._tools.methods import check_named

_Name = TypeVar("_Name", bound=Hashable)

# A level fails if so many errors would have less than this chance at that level.
_BEYOND_CHANCE = 0.01
# With fewer distinct shuffles than this, many of them resemble y and keep some of its effects.
_FEW_DISTINCT = 100
# Up to this many p-values of shuffles are kept for a second pass. More are computed again.
_KEPT_PVALUES = 2**24


def audit(
    X: MatrixLike,
    y: Targets | None,
    controllers: Mapping[_Name, BaseController | str] | Sequence[str] | None = None,
    *,
    score_func: ScoreFunction = f_classif,
    n_permutations: int = 200,
    random_state: Seed = None,
    n_jobs: int | None = None,
    groups: Targets | None = None,
    covariates: Targets | None = None,
    **fit_params: object,
) -> pd.DataFrame:
    """Shuffle y, and count how often each procedure claims anything.

    After a shuffle no feature has an effect, so every claim is false. The features keep their
    correlation, their skewness and their gaps, so this checks a guarantee on your own data.

    It tests the case of no effects only. A procedure that fails here cannot be trusted on these
    data. One that passes may still err where some effects are real. A shuffle also undoes any
    dependence between the rows, as in a time series, so the audit can only warn of that.

    Parameters
    ----------
    X, y, score_func, random_state, n_jobs
        As in :class:`SelectSignificant`.
    controllers : dict or list, optional
        Controllers or their names by label, or a list of names, as in :func:`compare`. By default
        NSE (asymptotic, correlated and Simes), BH and Holm. All see the same shuffles. One that
        permutes judges each shuffle by the others, so it holds by construction.
    n_permutations : int, default=200
        The number of shuffles.
    groups, covariates, **fit_params
        Those of :meth:`SelectSignificant.fit`. The shuffles respect ``groups`` and ``covariates``.
        An input such as ``weights`` goes to the controllers that take it.

    Returns
    -------
    DataFrame
        A row for each name. ``error_rate`` is the share of the shuffles with a rejection or a bound
        above 0, and ``error_rate_se`` its standard error. ``level`` is what the controller allows.
        ``holds`` is False if a procedure at that level would err so often with a chance below 1%.

    Examples
    --------
    Features that share a hidden factor fool the rule for independent tests:

    >>> import numpy as np
    >>> from skmultitest import audit
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(40, 1)) + 2 * rng.normal(size=(40, 1000))
    >>> audit(X, np.arange(40) % 2, random_state=0)["holds"].to_dict()
    {'NSE': False, 'NSE (correlated)': True, 'NSE (Simes)': True, 'BH': True, 'Holm': True}
    """
    named = check_named(_default_controllers() if controllers is None else controllers)
    with as_one_warning() as notes:
        inputs, sample_groups = _inputs_of_each(named, fit_params, groups, n_rows(X))
        tested = TestedFeatures(
            score_func,
            X,
            y,
            groups=sample_groups,
            covariates=covariates,
            n_permutations=n_permutations,
            random_state=random_state,
            n_jobs=n_jobs,
        )
        if tested.n_distinct < _FEW_DISTINCT:
            text = (
                f"The design has only {tested.n_distinct:,.0f} distinct {tested.scheme.noun}. Most "
                "of them keep some of any real effects, so the error rates are rough and too high."
            )
            notes.append(Note("few_permutations", text))
        notes += tested.doubts_of_order
        return error_rates(tested, tested.stream, named, inputs)


def _default_controllers() -> dict[str, BaseController]:
    return {
        "NSE": NSEController(),
        "NSE (correlated)": NSEController(method="correlated"),
        "NSE (Simes)": NSEController(method="simes"),
        "BH": BHController(),
        "Holm": FWERController(),
    }


def _inputs_of_each(
    named: Mapping[_Name, BaseController],
    fit_params: Mapping[str, object],
    groups: Targets | None,
    n_samples: int,
) -> tuple[dict[_Name, dict[str, object]], Targets | None]:
    """Return the keywords of each controller's `fit`, by its name, and the groups of the samples.

    An input that no controller takes is an error.
    """
    inputs: dict[_Name, dict[str, object]] = {}
    sample_groups = groups
    unused = [keyword for keyword, value in fit_params.items() if value is not None]
    for name, controller in named.items():
        taken = {keyword.removeprefix(PREFIX) for keyword in requests_for(controller)}
        if "groups" not in side_inputs_of(controller):
            taken.discard("groups")
        own = {key: value for key, value in fit_params.items() if key.removeprefix(PREFIX) in taken}
        inputs[name], groups_left = controller_inputs(controller, own, groups, n_samples)
        unused = [keyword for keyword in unused if keyword not in own]
        if groups_left is None:  # they were the features' groups
            sample_groups = None
    if unused:
        raise ValueError(f"None of the controllers uses {unused[0]}. Add one, or leave it out.")
    return inputs, sample_groups


def error_rates(
    tested: TestedFeatures,
    stream: Stream,
    named: Mapping[_Name, BaseController],
    inputs: Mapping[_Name, Mapping[str, object]] = {},
) -> pd.DataFrame:
    """Return the table of `audit`, with the draws of this stream as the shuffles.

    `inputs` has the keywords of a controller's `fit` under its name, if it has any.
    """
    n_shuffles = stream.n_draws
    n_errors = _count_errors(tested, stream, named, inputs)
    rates = n_errors / n_shuffles
    # A procedure without a level promises nothing. Its level is NaN, and its verdict is missing.
    levels = np.array([level_of(controller) for controller in named.values()], dtype=float)
    chance_of_so_many = stats.binom.sf(n_errors - 1, n_shuffles, levels)
    holds = pd.array(chance_of_so_many >= _BEYOND_CHANCE, dtype="boolean")
    holds[np.isnan(levels)] = pd.NA
    columns = {
        "error_rate": rates,
        "error_rate_se": np.sqrt(rates * (1 - rates) / n_shuffles),
        "level": levels,
        "holds": holds if holds.isna().any() else holds.to_numpy(bool),
    }
    return pd.DataFrame(columns, index=pd.Index(list(named), name="method", tupleize_cols=False))


def _count_errors(
    tested: TestedFeatures,
    stream: Stream,
    named: Mapping[_Name, BaseController],
    inputs: Mapping[_Name, Mapping[str, object]],
) -> Array:
    """Return, for each controller in turn, the number of shuffles on which it makes a claim."""
    prepared = [tested.prepared(named[name], inputs.get(name, {})) for name in named]
    any_permutes = any(permutes(controller, own) for controller, own in prepared)
    shuffles = _Shuffles(stream, is_read_twice=any_permutes)
    n_errors = np.zeros(len(prepared), dtype=np.int64)
    n_seen = 0
    with collected():  # a fit's warnings about shuffled data are of no use
        for batch in shuffles.batches():
            for place, (controller, own) in enumerate(prepared):
                if permutes(controller, own):
                    for number, pvalues in enumerate(batch, start=n_seen):
                        others = _OtherShuffles(shuffles, left_out=number)
                        fitted = fit_in_tool(controller, pvalues, null_pvalues=others)
                        n_errors[place] += _n_claims(fitted)
                elif batch.shape[1] == 1:
                    # A single row of many families would be refused, as a family on its side.
                    fits = (fit_in_tool(controller, pvalues, **own) for pvalues in batch)
                    n_errors[place] += sum(map(_n_claims, fits))
                else:
                    # Each shuffle is a column, and so a family of its own.
                    n_errors[place] += _n_claims(fit_in_tool(controller, batch.T, **own))
            n_seen += len(batch)
    return n_errors


def _n_claims(fitted: BaseController) -> int:
    """Return in how many of its families a fit breaks its promise, given that all are null."""
    result = result_of(fitted)
    # The k-FWER allows k - 1 false rejections.
    too_many = fitted.k if isinstance(fitted, FWERController) else 1
    bound = 0 if result.n_effects is None else result.n_effects
    errs = (result.n_rejected >= too_many) | (np.asarray(bound) > 0)
    return int(np.count_nonzero(errs))


class _Shuffles:
    """The shuffles' p-values, and what a controller that permutes asks of them all."""

    def __init__(self, stream: Stream, is_read_twice: bool):
        self.stream = stream
        self._counts: dict[bytes, Array] = {}
        is_small = stream.n_draws * len(stream.observed) <= _KEPT_PVALUES
        self._kept = list(stream.pvalues()) if is_read_twice and is_small else None

    def batches(self) -> Iterable[Array]:
        """Return the p-values in batches of shape (some shuffles, n_features)."""
        return self.stream.pvalues() if self._kept is None else self._kept

    def counts_below(self, cuts: Array) -> Array:
        """Return #{p <= cut}, of shape (n_shuffles, n_cuts)."""
        key = cuts.tobytes()
        if key not in self._counts:
            rows = (row for batch in self.batches() for row in np.sort(batch, axis=1))
            self._counts[key] = np.array([row.searchsorted(cuts, "right") for row in rows])
        return self._counts[key]

    @cached_property
    def minima(self) -> Array:
        """The smallest p-value of each shuffle."""
        return np.concatenate([np.fmin.reduce(batch, axis=1) for batch in self.batches()])


class _OtherShuffles(Permutations):
    """The `null_pvalues` by which one shuffle is judged: all the other shuffles."""

    def __init__(self, shuffles: _Shuffles, left_out: int):
        super().__init__()
        self.shuffles = shuffles
        self.left_out = left_out

    def _counts_below(self, cuts: Array) -> Array:
        return np.delete(self.shuffles.counts_below(cuts), self.left_out, axis=0)

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        """Return the count of the first step for every rank.

        An audit asks only whether anything is rejected, and the first step alone decides that.
        """
        minima = np.delete(self.shuffles.minima, self.left_out)
        limit = np.fmin.reduce(observed) * (1 + TIE_TOLERANCE[observed.itemsize])
        return np.full(observed.shape, np.count_nonzero(minima <= limit)), len(minima)
