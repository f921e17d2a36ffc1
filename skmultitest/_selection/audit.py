"""How often each procedure claims an effect where there is none."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import Any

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
from skmultitest._selection.routing import controller_inputs, n_rows, requests_for
from skmultitest._selection.tested import TestedFeatures, level_of, permutes
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, as_one_warning, collected
from skmultitest._side_inputs.permutations import TIE_TOLERANCE, Permutations
from skmultitest._tools.methods import check_named

# A level fails if so many errors would have less than this chance at that level.
_BEYOND_CHANCE = 0.01
_FEW_DISTINCT = 100
# Up to this many p-values are kept for a second look. More are made again.
_KEPT_PVALUES = 2**24


def audit(
    X: Any,
    y: Any,
    controllers: Mapping[Any, BaseController] | None = None,
    *,
    score_func: Callable[..., Any] = f_classif,
    n_permutations: int = 200,
    random_state: Any = None,
    n_jobs: int | None = None,
    **fit_params: Any,
) -> pd.DataFrame:
    """Shuffle y, and count how often each procedure claims anything.

    After a shuffle no feature has an effect, so every claim is false. The features keep their
    correlation, their skewness and their gaps, so this checks a guarantee on your own data.

    It tests the case of no effects only. A procedure that fails here cannot be trusted on these
    data. One that passes may still err where some effects are real.

    Parameters
    ----------
    X, y, score_func, random_state, n_jobs
        As in :class:`SelectSignificant`.
    controllers : dict, optional
        Names and controllers, as in :func:`compare`. By default NSE (asymptotic, correlated and
        Simes), BH and Holm. All see the same shuffles. One that permutes judges each shuffle by
        the others, so it holds by construction.
    n_permutations : int, default=200
        The number of shuffles.
    **fit_params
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
    named = _default_controllers() if controllers is None else check_named(controllers)
    groups, covariates = fit_params.pop("groups", None), fit_params.pop("covariates", None)
    with as_one_warning() as notes:
        inputs, groups = _inputs_of_each(named, fit_params, groups, n_rows(X))
        tested = TestedFeatures(
            score_func,
            X,
            y,
            groups=groups,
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
        return error_rates(tested, tested.stream, named, inputs)


def _default_controllers() -> dict[Any, BaseController]:
    return {
        "NSE": NSEController(),
        "NSE (correlated)": NSEController(method="correlated"),
        "NSE (Simes)": NSEController(method="simes"),
        "BH": BHController(),
        "Holm": FWERController(),
    }


def _inputs_of_each(
    named: Mapping[Any, BaseController], fit_params: dict[str, Any], groups: Any, n_samples: int
) -> tuple[dict[Any, dict[str, Any]], Any]:
    inputs, of_samples = {}, groups
    unused = {keyword for keyword, value in fit_params.items() if value is not None}
    for name, controller in named.items():
        known = {keyword.removeprefix("controller__") for keyword in requests_for(controller)}
        known -= set() if "groups" in side_inputs_of(controller) else {"groups"}
        own = {k: v for k, v in fit_params.items() if k.removeprefix("controller__") in known}
        inputs[name], left = controller_inputs(controller, own, groups, n_samples)
        unused -= own.keys()
        of_samples = None if left is None else of_samples
    for keyword in unused:
        raise ValueError(f"None of the controllers uses {keyword}. Add one, or leave it out.")
    return inputs, of_samples


def error_rates(
    tested: TestedFeatures,
    stream: Stream,
    named: Mapping[Any, BaseController],
    inputs: Mapping[Any, dict[str, Any]] = {},
) -> pd.DataFrame:
    """Return the table of `audit` for the draws of this stream."""
    prepared = {name: tested.prepared(c, inputs.get(name, {})) for name, c in named.items()}
    shuffles = _Shuffles(stream, keeps=any(permutes(*pair) for pair in prepared.values()))
    n_errors, first = dict.fromkeys(named, 0), 0
    with collected():  # what a fit has to say of a shuffle is of no use
        for rows in shuffles.batches():
            for name, (controller, own) in prepared.items():
                if not permutes(controller, own):
                    n_errors[name] += _n_claims(fit_in_tool(controller, rows.T, **own))
                    continue
                for number, row in enumerate(rows, first):
                    others = _OtherShuffles(shuffles, number)
                    n_errors[name] += _n_claims(fit_in_tool(controller, row, null_pvalues=others))
            first += len(rows)
    counts, B = np.array(list(n_errors.values())), stream.n_draws
    rates, levels = counts / B, np.array(list(map(level_of, named.values())), dtype=float)
    holds = pd.array(stats.binom.sf(counts - 1, B, levels) >= _BEYOND_CHANCE, dtype="boolean")
    holds[np.isnan(levels)] = pd.NA  # a procedure without a level promises nothing
    columns = {
        "error_rate": rates,
        "error_rate_se": np.sqrt(rates * (1 - rates) / B),
        "level": levels,
        "holds": holds if holds.isna().any() else holds.to_numpy(bool),
    }
    return pd.DataFrame(columns, index=pd.Index(list(named), name="method", tupleize_cols=False))


def _n_claims(fitted: BaseController) -> int:
    result = result_of(fitted)
    # The k-FWER allows k - 1 false rejections.
    least = fitted.k if isinstance(fitted, FWERController) else 1
    bound = 0 if result.n_effects is None else result.n_effects
    return int(np.count_nonzero((result.n_rejected >= least) | (np.asarray(bound) > 0)))


class _Shuffles:
    """The shuffles' p-values, and what a controller that permutes asks of them all."""

    def __init__(self, stream: Stream, keeps: bool):
        self.stream, self._counts = stream, dict[bytes, Array]()
        is_small = stream.n_draws * len(stream.observed) <= _KEPT_PVALUES
        self._kept = list(stream.pvalues()) if keeps and is_small else None

    def batches(self) -> Iterable[Array]:
        return self._kept or self.stream.pvalues()

    def counts_below(self, cuts: Array) -> Array:
        if (key := cuts.tobytes()) not in self._counts:
            rows = (row for batch in self.batches() for row in np.sort(batch, axis=1))
            self._counts[key] = np.array([row.searchsorted(cuts, "right") for row in rows])
        return self._counts[key]

    @cached_property
    def minima(self) -> Array:
        return np.concatenate([np.fmin.reduce(rows, axis=1) for rows in self.batches()])


class _OtherShuffles(Permutations):
    def __init__(self, shuffles: _Shuffles, left_out: int):
        super().__init__()
        self.shuffles, self.left_out = shuffles, left_out

    def _counts_below(self, cuts: Array) -> Array:
        return np.delete(self.shuffles.counts_below(cuts), self.left_out, axis=0)

    def _step_down_counts(self, observed: Array) -> tuple[Array, int]:
        """Whether anything is rejected rests on the first step, so its count serves for all."""
        minima = np.delete(self.shuffles.minima, self.left_out)
        limit = np.fmin.reduce(observed) * (1 + TIE_TOLERANCE[observed.itemsize])
        return np.full(observed.shape, np.count_nonzero(minima <= limit)), len(minima)
