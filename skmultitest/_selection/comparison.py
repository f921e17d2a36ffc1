"""A search's procedures side by side: each at its best, and how far it is from the winner."""

from collections.abc import Mapping
from typing import NamedTuple, TypedDict

import numpy as np
import pandas as pd
from scipy import stats

from skmultitest._shared.types import Array

TOP_K = "top k"
ALL_FEATURES = "all features"
# The confidence of the interval about a difference. One that holds 0 is not told from the winner.
_CONFIDENCE = 0.95


class Baselines(TypedDict):
    """The scores of the top k features, for a rising k whose last value is all the features."""

    k: Array  # (n_steps,)
    scores: Array  # (n_steps, n_folds)


class Entry(NamedTuple):
    """One way to select that was scored: a cell of the grid, or a baseline."""

    procedure: str
    params: Mapping[str, object]
    scores: Array  # (n_folds,)
    n_features: float


def ladder(n_features: int) -> Array:
    """Return the k of the baselines: 1, 2, 4 and so on, and then all the features."""
    return np.append(2 ** np.arange((n_features - 1).bit_length()), n_features)


def baseline_entries(baselines: Baselines) -> list[Entry]:
    """Return an entry for each k. The last, with all the features, is a procedure of its own."""
    steps = zip(baselines["k"].tolist(), baselines["scores"], strict=True)
    *top, everything = (Entry(TOP_K, {"k": k}, scores, k) for k, scores in steps)
    return [*top, everything._replace(procedure=ALL_FEATURES, params={})]


def comparison_of(entries: list[Entry], winner: Entry, test_to_train: float) -> pd.DataFrame:
    """Return `comparison_`: the best entry of each procedure, in the order of the entries.

    `test_to_train` is the number of held-out rows over that of the training rows.
    """
    best: dict[str, Entry] = {}
    for entry in entries:
        rival = best.setdefault(entry.procedure, entry)
        if _merit(entry) > _merit(rival):
            best[entry.procedure] = entry
    scores = np.array([entry.scores for entry in best.values()])  # (n_procedures, n_folds)
    with np.errstate(invalid="ignore"):  # a score may be infinite
        differences = scores - winner.scores
        columns = {
            "params": [entry.params for entry in best.values()],
            "mean_test_score": scores.mean(axis=1),
            "mean_n_features": [entry.n_features for entry in best.values()],
            "difference": differences.mean(axis=1),
            "difference_se": _corrected_se(differences, test_to_train),
        }
    return pd.DataFrame(columns, index=pd.Index(list(best), name="procedure"))


def _merit(entry: Entry) -> float:
    """Return the mean score, by which an entry that failed is the worst."""
    mean = float(entry.scores.mean())
    return -np.inf if np.isnan(mean) else mean


def _corrected_se(differences: Array, test_to_train: float) -> Array:
    """Return the standard error of each row's mean over the folds, which are the columns.

    The folds share training rows, so their scores are correlated. Nadeau and Bengio (2003) allow
    for that by adding n_test / n_train to the usual 1 / n_folds.
    """
    n_procedures, n_folds = differences.shape
    if n_folds < 2:
        return np.full(n_procedures, np.nan)
    return np.sqrt((1 / n_folds + test_to_train) * differences.var(axis=1, ddof=1))


def verdicts(comparison: pd.DataFrame, winner: str, n_folds: int) -> dict[str, str]:
    """Sort the other procedures by a t interval about their difference to the winner.

    Return the headings of a summary, each with the names that fall under it.
    """
    others = comparison.drop(index=winner)
    difference = others["difference"]
    margin = others["difference_se"] * stats.t.ppf((1 + _CONFIDENCE) / 2, max(n_folds - 1, 1))
    members = {
        "Cannot be told from it": difference.abs() <= margin,
        "Worse, beyond the noise of the folds": difference < -margin,
        "Better, but a baseline is never chosen": difference > margin,
        "Could not be compared": margin.isna(),
    }
    return {
        heading: "; ".join(others.index[is_member])
        for heading, is_member in members.items()
        if is_member.any()
    }
