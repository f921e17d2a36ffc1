"""Find which way a matrix lies, and which of its rows and columns are data."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._matrix import names
from skmultitest.io._matrix.grid import Grid, is_whole

_MOST_LABELS, _MOST_UPPER_ROWS = 10, 100
_ROWS_COMPARED, _COLUMNS_COMPARED = 2000, 200
_FEWEST_ROWS_COMPARED = 30


def has_features_in_rows(grid: Grid, n_tests: int | None) -> bool:
    """Weigh the number of tests and the names in the header; else the longer side has features."""
    n_rows = sum(not names.is_tally(name) for name in grid.names)
    n_columns = len(grid.number_columns)
    heads = [grid.labels[position] for position in {0, *grid.text_columns[:_MOST_LABELS]}]
    for_rows = 2 * any(map(names.names_features, heads)) + int(n_rows >= n_columns)
    for_columns = 2 * any(map(names.names_samples, heads)) + int(n_rows < n_columns)
    if n_tests is not None:
        n_labels = sum(names.is_label(grid.labels[i]) for i in grid.number_columns[:_MOST_LABELS])
        for_rows += _agreement(n_rows, n_columns, n_tests)
        for_columns += max(
            _agreement(n, n_rows, n_tests) for n in (n_columns, n_columns - n_labels)
        )
    return for_rows >= for_columns


def _agreement(n_features: int, n_samples: int, n_tests: int) -> int:
    # A short list of top hits may by chance be about as long as there are samples.
    is_near = abs(n_features - n_tests) <= 0.2 * n_tests and n_samples < 20 * n_features
    return 2 if n_features == n_tests or is_near else 0


def sample_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold samples, where the features are in rows."""
    columns = grid.number_columns
    for start in names.QUANTITIES:
        if len(found := [i for i in columns if grid.labels[i].startswith(start)]) > 2:
            return np.array(found)
    others = [i for i in columns if not names.is_annotation(grid.labels[i])]
    return _without_odd_ends(grid, rows, np.array(others, int), lambda _: False, by_profile=True)


def feature_columns(grid: Grid, rows: Array) -> Array:
    """Return the columns that hold features, where the samples are in rows."""
    columns = np.array([i for i in grid.number_columns if not names.is_tally(grid.labels[i])], int)
    return _without_odd_ends(grid, rows, columns, names.is_label, by_profile=False)


def data_rows(grid: Grid, features_in_rows: bool) -> Array:
    """Return all the rows but tallies, and those at the top that describe the columns."""
    top = range(min(len(grid.names), _MOST_UPPER_ROWS))
    upper = {row for row in top if grid.is_text_row(row)}
    if features_in_rows:
        upper |= {
            row for row in top[: len(upper) + _MOST_LABELS] if names.is_label(grid.names[row])
        }
    is_data = [row not in upper and not names.is_tally(name) for row, name in enumerate(grid.names)]
    return np.flatnonzero(is_data)


def _without_odd_ends(
    grid: Grid, rows: Array, columns: Array, is_named_so: Callable[[str], bool], by_profile: bool
) -> Array:
    """Drop columns from each end, for as long as their names or values show that they are no data.

    Annotation stands beside the data, so an odd sample in the midst of the others is safe.
    """
    if len(columns) < 3 or not len(rows):
        return columns
    rows = rows[:: len(rows) // _ROWS_COMPARED + 1]
    usual = _Usual(grid.values[np.ix_(rows, columns[:: len(columns) // _COLUMNS_COMPARED + 1])])

    def is_odd(position: int) -> bool:
        values = grid.values[rows, position]
        if is_named_so(grid.labels[position]) or usual.is_id(values):
            return True
        return by_profile and usual.is_unlike_a_sample(values)

    kept = list(columns)
    for end in (0, -1):
        while kept and is_odd(kept[end]):
            kept.pop(end)
    return np.array(kept, int)


class _Usual:
    """What most of the columns are like."""

    def __init__(self, values: Array):
        self._frame = pd.DataFrame(values)
        self._share_whole = np.mean([is_whole(column) for column in values.T])
        self._profile = self._frame.median(axis=1)
        self._low, self._high = (self._frame.quantile(q).median() for q in (0, 1))

    def is_id(self, values: Array) -> bool:
        """Tell whole numbers among measurements, and the numbers of the rows."""
        if np.isnan(values).all() or not is_whole(values):
            return False
        steps = np.diff(values)
        is_running = len(steps) > 4 and steps[0] > 0 and (steps == steps[0]).all()
        return bool(is_running or (self._share_whole < 0.5 and np.nanmax(values) > 0))

    def is_unlike_a_sample(self, values: Array) -> bool:
        """Tell values of another size, or that ignore which features are high in every sample."""
        if np.count_nonzero(~np.isnan(values)) < _FEWEST_ROWS_COMPARED:
            return False
        spread = self._high - self._low
        if not self._low - spread <= np.nanmedian(values) <= self._high + spread:
            return True
        likeness = self._likeness(pd.DataFrame(values))
        return bool(likeness < 0.4 and self._likeness(self._frame) > 0.85)

    def _likeness(self, frame: pd.DataFrame) -> float:
        with np.errstate(invalid="ignore", divide="ignore"):  # a constant column
            return float(frame.rank().corrwith(self._profile.rank()).fillna(0).median())
