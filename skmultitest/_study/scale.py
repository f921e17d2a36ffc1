"""The scale of a study's matrix: raw counts, intensities, or values to test as they are."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from skmultitest._data.matrix import Matrix, as_dense
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, option
from skmultitest._study.record import Kind
from skmultitest._study.stored import Stored

# The kind is judged from evenly spaced rows, with about this many values.
_VALUES_JUDGED = 2**18
# No rating, and no number of copies, is larger than this.
_LARGEST_SCORE = 20
# No logarithm is larger than this.
_LARGEST_LOG = 40
# Counts are shares of a total, and features share a scale, only if there are at least this many.
_FEWEST_COUNTED = 20
# Among counts the rarest feature has few: at most the first where some are 0, and else the second.
_RARE_BESIDE_ZEROS = 100
_RARE = 10_000
# Shares and ratios have a median below this, and logarithms one above it.
_LEAST_LOG = 1.5
# On real data the skewness of logarithms was at most 2, and that of small unlogged values over 3.
_MOST_SKEW_OF_LOGS = 2.5
# The largest features are this share of all.
_TOP_SHARE = 0.05
# Unless they are logged, they spread more than this many times as widely as the middle ones.
_UNLOGGED_SPREAD = 2
# A count's variance is at least its mean. Below this share of it, chance is no excuse.
_LEAST_DISPERSION = 0.5
# Zeros stand apart if nearly all other values lie this many standard deviations above them.
_GAP = 2
_NEARLY_ALL = 0.99
# Of logged counts with zeros, more than this share are their row's least value, a count of 1.
_SHARE_OF_ONES = 0.05


class Glimpse:
    """Evenly spaced rows of a matrix, and what they show of its scale. They are read on demand."""

    def __init__(self, X: Stored):
        self.X = X
        self.has_many_features = X.shape[1] >= _FEWEST_COUNTED

    @cached_property
    def rows(self) -> Array:
        """Shape (some samples, features), with NaN for all that is not finite."""
        step = max(self.X.shape[0] * self.X.shape[1] // _VALUES_JUDGED, 1)
        rows = as_dense(self.X.take(slice(None, None, step)).load()).astype(np.float64)
        return np.where(np.isfinite(rows), rows, np.nan)

    @cached_property
    def values(self) -> Array:
        return self.rows[~np.isnan(self.rows)]

    @property
    def has_gaps(self) -> bool:
        return self.values.size < self.rows.size

    @cached_property
    def has_negatives(self) -> bool:
        return bool((self.values < 0).any())

    @cached_property
    def are_whole(self) -> bool:
        return bool((self.values == np.rint(self.values)).all())

    @cached_property
    def are_small(self) -> bool:
        return bool((self.values <= _LARGEST_LOG).all())

    @cached_property
    def is_skewed(self) -> bool:
        return _skew(self.values) > 1

    @property
    def looks_like_counts(self) -> bool:
        values = self.values
        if self.has_gaps or self.has_negatives or not (self.are_whole and self.has_many_features):
            return False
        is_constant = values.max() == values.min()
        are_flags_or_genotypes = values.max() in (1, 2)
        are_scores = values.max() <= _LARGEST_SCORE and not self.is_skewed
        if is_constant or are_flags_or_genotypes or are_scores:
            return False
        return bool(values[values > 0].min() <= (_RARE if values.all() else _RARE_BESIDE_ZEROS))

    @property
    def looks_unlogged(self) -> bool:
        """Whether the values are large and skewed.

        With negative values that is not enough, as scaled counts are so too. Then some features
        must be large in most samples, and spread the more for it.
        """
        if self.are_small or not self.is_skewed:
            return False
        if not self.has_negatives:
            return True
        levels, spreads = _levels_and_spreads(self.rows)
        return _spread_grows(spreads) and np.median(_top(levels)) > _LARGEST_LOG

    @property
    def cannot_be_counts(self) -> bool:
        """Whether small fractions leave a gap above 0, or vary less than any counts could."""
        if self.are_whole or self.has_negatives or not self.are_small:
            return False
        if self.has_zeros_apart:
            return True
        levels, spreads = (part[-_FEWEST_COUNTED:] for part in _levels_and_spreads(self.rows))
        is_seen = levels > 0
        if not (self.has_many_features and is_seen.any()):
            return False
        return bool(np.median(spreads[is_seen] ** 2 / levels[is_seen]) < _LEAST_DISPERSION)

    @property
    def looks_like_logs(self) -> bool:
        """Whether the values, zeros aside, are small and little skewed, and no shares or ratios."""
        measured = self.values[self.values != 0]
        if not (measured.size and self.are_small) or _skew(measured) > _MOST_SKEW_OF_LOGS:
            return False
        if self.has_negatives:
            return True
        # The logarithms of sparse counts are mostly near 1, as ratios are.
        is_sparse = 2 * measured.size < self.values.size
        return bool((measured.max() if is_sparse else np.median(measured)) > _LEAST_LOG)

    @property
    def has_zeros_apart(self) -> bool:
        """Whether zeros stand far below what look like logarithms."""
        if self.values.all() or self.has_negatives or self.are_whole:
            return False
        if not (self.has_many_features and self.looks_like_logs):
            return False
        values = self.values[self.values > 0]
        return bool(np.quantile(values, 1 - _NEARLY_ALL) > _GAP * max(values.std(), _LEAST_LOG))

    @property
    def has_counts_of_one(self) -> bool:
        """Whether each row's least positive value recurs, as among the logs of small counts."""
        is_positive = self.rows > 0
        least = np.where(is_positive, self.rows, np.inf).min(axis=1, keepdims=True)
        n_repeats = np.count_nonzero(self.rows == least) - is_positive.any(axis=1).sum()
        return bool(n_repeats > _SHARE_OF_ONES * is_positive.sum())


def _skew(values: Array) -> float:
    return float(stats.skew(values)) if values.size and np.ptp(values) > 0 else 0.0


def _levels_and_spreads(rows: Array) -> tuple[Array, Array]:
    """Return the median and the standard deviation of the features, by rising median and mean."""
    rows = rows[:, np.count_nonzero(~np.isnan(rows), axis=0) > 1]
    if not rows.size:
        return np.empty(0), np.empty(0)
    levels = np.nanmedian(rows, axis=0)
    order = np.lexsort((np.nanmean(rows, axis=0), levels))
    return levels[order], np.nanstd(rows, axis=0, ddof=1)[order]


def _top(by_level: Array) -> Array:
    return by_level[int(len(by_level) * (1 - _TOP_SHARE)) :]


def _spread_grows(spreads: Array) -> bool:
    """Whether the largest features spread far more widely than the middle half."""
    if len(spreads) < _FEWEST_COUNTED:
        return False
    quarter = len(spreads) // 4
    return bool(np.median(_top(spreads)) > _UNLOGGED_SPREAD * np.median(spreads[quarter:-quarter]))


class MatrixScale(NamedTuple):
    """What the matrix is taken for."""

    kind: Kind
    notes: list[Note]
    # From some rows and their samples' names to what is tested. None leaves them as they are.
    change: Callable[[Matrix, pd.Index], Array] | None = None


def scale_of(
    X: Stored, data: Literal["auto"] | Kind, counts_elsewhere: Callable[[], list[str]]
) -> MatrixScale:
    """Guess what was not said, and check what was.

    `counts_elsewhere` names the matrices of counts that the user may have meant in place of X.
    """
    seen = Glimpse(X)
    looks_raw = seen.looks_like_counts or (data == "counts" and seen.are_whole)
    layers = [] if looks_raw else counts_elsewhere()
    notes = [_unused_counts(layers)] if layers else []
    if data == "intensities":
        scale = _of_intensities(seen)
        return scale._replace(notes=notes + scale.notes)
    if data == "counts" and (seen.cannot_be_counts or (layers and seen.has_negatives)):
        raise _not_counts(seen, layers)
    if data != "auto":
        return MatrixScale(data, notes)
    if looks_raw:
        return MatrixScale("counts", notes)
    if seen.looks_unlogged and not seen.has_negatives:
        raise _say_what_they_are(seen, layers)
    return MatrixScale("values", [*notes, *_doubts_of_values(seen)])


def _use_the_counts(layers: list[str]) -> str:
    hold = "holds" if len(layers) == 1 else "hold"
    return f"{some(layers)} {hold} raw counts: give {option('layer', layers[0])} to test them."


def _unused_counts(layers: list[str]) -> Note:
    return Note(
        "unused_counts",
        f"X was tested, though {_use_the_counts(layers)} In values that were normalised already, "
        "a difference in depth between the classes can pass for effects in most features. To test "
        f"X all the same, give {option('layer', 'X')}.",
    )


def _not_counts(seen: Glimpse, layers: list[str]) -> ValueError:
    fix = f"But {_use_the_counts(layers)}" if layers else "Give the raw counts."
    why = "some are negative"
    if not seen.has_negatives:
        why = f"they are fractions up to {seen.values.max():.3g}, and do not vary as counts do"
    return ValueError(
        f"These values are not counts, and look like logarithms: {why}. {fix} Or give "
        f"{option('data', 'values')} to test these as they are."
    )


def _say_what_they_are(seen: Glimpse, layers: list[str]) -> ValueError:
    gaps = "Some cells are missing or infinite, as no count is. " if seen.has_gaps else ""
    elsewhere = f" Or better, {_use_the_counts(layers)}" if layers else ""
    return ValueError(
        f"The values look unlogged, but not like raw counts: they are skewed, with a median of "
        f"{np.median(seen.values):.3g} and some of {seen.values.max():.3g}. {gaps}Say what they "
        f"are: {option('data', 'counts')} for estimated counts, {option('data', 'intensities')} to "
        f"take log2 with 0 as missing, or {option('data', 'values')} to test them as they are."
        f"{elsewhere}"
    )


def _share(marks: Array) -> str:
    return f"{100 * marks.mean():.2g}%"


def _doubts_of_values(seen: Glimpse) -> Iterator[Note]:
    as_meant = f"If they are as you meant them, give {option('data', 'values')}."
    if seen.looks_unlogged:
        yield Note(
            "unlogged_negatives",
            f"The values look unlogged, although {_share(seen.values < 0)} are negative, as after "
            "a background was subtracted. They were tested as they are, so the effects are no fold "
            f"changes, and many may be missed. Give {option('data', 'intensities')} to take log2, "
            f"with values of 0 or less as missing. {as_meant}",
        )
    elif seen.has_zeros_apart and not seen.has_counts_of_one:
        yield Note(
            "zeros_as_missing",
            f"The values look like logarithms around {np.median(seen.values[seen.values > 0]):.3g}"
            f", but {_share(seen.values == 0)} are 0, far below the rest. They were tested as they "
            "are, and make huge effects. If 0 marks a missing value, give "
            f"{option('data', 'intensities')}, which takes no second logarithm. {as_meant}",
        )


# Intensities


def _of_intensities(seen: Glimpse) -> MatrixScale:
    if seen.looks_like_logs:
        text = (
            f"The intensities were taken for logarithms, as they are at most {_LARGEST_LOG} and "
            "little skewed. So no logarithm was taken, and 0 is "
            "missing. If they are not logged, multiply them by 1,000, which changes no fold change."
        )
        return MatrixScale("intensities", [Note("logged_already", text)], _zeros_missing)
    if seen.has_negatives and seen.looks_unlogged:
        text = (
            f"{_share(seen.values < 0)} of the intensities are negative. They have no logarithm, "
            "and were taken as missing, as 0 is. To keep them, give the values from before a "
            "background was subtracted."
        )
        return MatrixScale("intensities", [Note("negatives_missing", text)], partial(_log2, False))
    notes = []
    if seen.are_small and (seen.values > _LEAST_LOG).any():
        text = (
            "The intensities are as small as logarithms, but look unlogged, so log2 was "
            f"taken. If they are logged already, give {option('data', 'values')}."
        )
        notes.append(Note("small_intensities", text))
    return MatrixScale("intensities", notes, partial(_log2, True))


def _zeros_missing(X: Matrix, names: pd.Index) -> Array:
    values = as_dense(X).astype(np.float64)
    values[values == 0] = np.nan
    return values


def _log2(refuses_negatives: bool, X: Matrix, names: pd.Index) -> Array:
    values = _zeros_missing(X, names)
    is_negative = values < 0
    if refuses_negatives and is_negative.any():
        name = str(names[is_negative.any(axis=1)][0])
        raise ValueError(
            f"Intensities cannot be negative, and sample {name!r} has some. If they are on a log "
            f"scale already, give {option('data', 'values')}. If not, write 0 there, for missing."
        )
    values[is_negative] = np.nan
    return np.log2(values, out=values)
