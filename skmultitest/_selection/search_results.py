"""From what each fold found to a search's tables, and to its warnings of what failed."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import stats
from sklearn.exceptions import FitFailedWarning

from skmultitest._selection.comparison import Baselines
from skmultitest._selection.folds import FoldJob, FoldResult, Scores
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, warn

_NO_WINNER = Note(
    "no_winner",
    "No candidate has a finite mean score, so the search could not choose, and took the first. "
    "Check that the scoring is defined in every fold.",
)
_NOT_FINITE = Note(
    "scores_not_finite",
    "The scoring gave NaN or infinity for some candidates. Those with NaN rank last.",
)


def report_failures(folds: list[Scores]) -> None:
    """Raise the first error if every fit failed. Warn if some did, or if scores are not finite."""
    errors = [error for fold in folds for error in fold.errors]
    is_finite = np.isfinite([fold.score for fold in folds])  # (n_folds, n_candidates)
    if len(errors) == is_finite.size:
        raise errors[0]
    if errors:
        warnings.warn(
            "Some fits failed, and their scores in cv_results_ are NaN. Where nothing is selected, "
            f"give the selector min_features. The first error was: {errors[0]}",
            FitFailedWarning,
            stacklevel=4,
        )
    if not is_finite.all(axis=0).any():
        warn(_NO_WINNER)
    elif np.count_nonzero(~is_finite) > len(errors):
        warn(_NOT_FINITE)


def results_of(grid: Sequence[Mapping[str, object]], folds: list[Scores]) -> dict[str, Any]:
    """Return `cv_results_`, with its keys in the order of GridSearchCV's."""
    # Each has the shape (n_candidates, n_folds).
    fit_times = np.column_stack([fold.fit_time for fold in folds])
    score_times = np.column_stack([fold.score_time for fold in folds])
    scores = np.column_stack([fold.score for fold in folds])
    n_features = np.column_stack([fold.n_features for fold in folds])

    names = dict.fromkeys(name for cell in grid for name in cell)
    with np.errstate(invalid="ignore"):  # a score may be infinite
        means, deviations = scores.mean(axis=1), scores.std(axis=1)
    failed_last = np.where(np.isnan(means), -np.inf, means)
    return {
        "mean_fit_time": fit_times.mean(axis=1),
        "std_fit_time": fit_times.std(axis=1),
        "mean_score_time": score_times.mean(axis=1),
        "std_score_time": score_times.std(axis=1),
        **{f"param_{name}": _column_of(name, grid) for name in names},
        "params": grid,
        **{f"split{number}_test_score": column for number, column in enumerate(scores.T)},
        "mean_test_score": means,
        "std_test_score": deviations,
        "rank_test_score": stats.rankdata(-failed_last, method="min").astype(np.int32),
        "mean_n_features": n_features.mean(axis=1),
    }


def _column_of(name: str, grid: Sequence[Mapping[str, object]]) -> np.ma.MaskedArray:
    """Return a parameter's value in each cell of the grid, masked where the cell has none."""
    values = {place: cell[name] for place, cell in enumerate(grid) if name in cell}
    are_numbers = all(isinstance(value, int | float | np.number) for value in values.values())
    dtype = np.array(list(values.values())).dtype if are_numbers else object
    column = np.ma.masked_all(len(grid), dtype)
    for place, value in values.items():
        column[place] = value
    return column


def baselines_of(winner: int, job: FoldJob, folds: list[FoldResult]) -> Baselines | None:
    """Return the baselines of the test of the candidate at this place, if any were scored."""
    if not len(job.ladder):
        return None
    [test] = [number for number, places in enumerate(job.sharing_a_test) if winner in places]
    top_k = [fold.baselines[test] for fold in folds]
    if errors := [error for fold in top_k for error in fold.errors]:
        text = f"Some baselines failed, and their scores are NaN. The first error was: {errors[0]}"
        warn(Note("baselines_failed", text))
    return Baselines(k=job.ladder, scores=np.column_stack([fold.score for fold in top_k]))


def held_out_ratio(splits: list[tuple[Array, Array]], n_samples: int) -> float:
    """Return the number of held-out rows over that of the training rows, in all the folds."""
    rows = np.arange(n_samples)  # a splitter may give masks
    n_train = sum(len(rows[train]) for train, _ in splits)
    n_test = sum(len(rows[test]) for _, test in splits)
    return n_test / n_train
