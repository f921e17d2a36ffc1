"""A shift that the bulk of the features share, which a count would take for effects.

It is what scaling leaves where most effects go one way. Once it is taken out, a study counts the
features that differ from the bulk, as in Zhou, He, Chen and Zhang 2022.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skmultitest._data.matrix import some_columns
from skmultitest._shared.types import Array, Contrast
from skmultitest._study.comparison import Comparison
from skmultitest._study.variances import BEYOND_CHANCE, FEWEST_FEATURES

# "auto" takes out a shift that is more than this many median standard errors.
_MOST_SHIFT = 0.25
# The mode is sought among this many quantiles of the effects, of at most so many features.
_N_QUANTILES = 49
_MOST_FEATURES = 8192
_REFINING_STEPS = 30
# Low counts and floors do not follow an offset fully, so what is left is taken out again: this
# often at most, and until it is below this many standard errors.
_MOST_ROUNDS = 5
_NEGLIGIBLE = 0.02


class Shift(NamedTuple):
    """The effect that the bulk of the features share in one contrast."""

    mode: float
    # The standard error of that, were the features independent, and the median of theirs.
    error: float
    median_error: float
    n_tested: int

    @property
    def in_errors(self) -> float:
        return self.mode / self.median_error

    @property
    def matters(self) -> bool:
        return abs(self.in_errors) > _MOST_SHIFT and abs(self.mode) > BEYOND_CHANCE * self.error


def shift_of(effects: Array, errors: Array) -> Shift:
    """Find the μ that maximises Σ exp(-((b - μ) / s)² / 2) / s, for effects b with errors s."""
    tested = np.flatnonzero(errors > 0)
    if not len(tested):
        return Shift(0.0, np.inf, np.inf, 0)
    chosen = tested[some_columns(len(tested), _MOST_FEATURES)]
    # In units of the median error, nothing overflows.
    unit = float(np.median(errors[chosen]))
    b, s = effects[chosen] / unit, errors[chosen] / unit

    def heights(at: Array | float) -> Array:
        return np.exp(-(((b - at) / s) ** 2) / 2) / s

    grid = np.quantile(b, np.linspace(0.02, 0.98, _N_QUANTILES), method="nearest")
    mode = float(grid[heights(grid[:, np.newaxis]).sum(axis=1).argmax()])
    # At a maximum, μ is the mean of the effects with these weights, and each step climbs.
    for _ in range(_REFINING_STEPS):
        weights = heights(mode) / s**2
        mode = float(np.average(b, weights=weights))

    # The error of a maximum is the spread of the sum's slope there, over its curvature.
    spread = np.linalg.norm(weights * (b - mode))
    curvature = np.sum(weights * (1 - ((b - mode) / s) ** 2))
    error = spread / curvature if curvature > 0 else np.inf
    return Shift(mode * unit, float(error) * unit, unit, len(tested))


def without_shift(comparison: Comparison) -> Comparison:
    """Measure the common shift, and take it out if asked to or if it matters."""
    normalize = comparison.settings.normalize
    if not isinstance(normalize, str):
        return comparison  # the user has said which features do not move
    directions = comparison.question.directions(comparison.samples.y, len(comparison.samples.names))
    contrasts = [contrast for contrast, _ in directions]
    columns = np.column_stack([column for _, column in directions])
    shifts = _shifts(comparison, contrasts)
    if _largest(shifts).n_tested < FEWEST_FEATURES and normalize != "mode":
        return comparison

    matters = any(shift.matters for shift in shifts)
    may_change = normalize == "auto" and comparison.values.kind != "values"
    corrections = comparison.corrections.copy()
    corrections["shift"] = _largest(shifts).mode
    corrections["shift_in_errors"] = _largest(shifts).in_errors
    corrections["shift_matters"] = matters
    corrections["shift_removed"] = normalize == "mode" or (may_change and matters)

    for _ in range(_MOST_ROUNDS if corrections["shift_removed"] else 0):
        before = abs(_largest(shifts).in_errors)
        offsets = columns @ [shift.mode for shift in shifts]
        comparison = replace(comparison, values=comparison.values.lowered_by(offsets))
        shifts = _shifts(comparison, contrasts)
        left = abs(_largest(shifts).in_errors)
        if left < _NEGLIGIBLE or left >= before:
            break
    return comparison.noting(corrections)


def _shifts(comparison: Comparison, contrasts: list[Contrast]) -> list[Shift]:
    shifts = []
    for contrast in contrasts:
        is_own = contrast is comparison.question.contrast
        test = comparison.test if is_own else comparison.test_of(comparison.design_for(contrast))
        effects = test.effects()
        assert effects is not None
        shifts.append(shift_of(effects["effect"], effects["se"]))
    return shifts


def _largest(shifts: list[Shift]) -> Shift:
    return max(shifts, key=lambda shift: abs(shift.in_errors))
