"""Checks of parameters, with messages that name the values that work."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np

from skmultitest._shared.types import Array


def _is_number(value: Any) -> bool:
    return isinstance(value, (float, Real)) and not isinstance(value, bool)


def check_fraction(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """Return a number between 0 and 1; `zero` and `one` admit the ends. NaN fails."""
    if _is_number(value) and (0 < value < 1 or (zero and value == 0) or (one and value == 1)):
        # A float32 0.05 means 0.05, and not the 0.0500000007 that a cast gives.
        return float(str(value)) if isinstance(value, np.floating) else float(value)
    interval = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
    raise ValueError(f"{name} must be a number in {interval}; got {value!r}.")


def check_finite(name: str, value: Any) -> float:
    if _is_number(value) and math.isfinite(value):
        return float(value)
    raise ValueError(f"{name} must be a finite number; got {value!r}.")


def check_count(name: str, value: Any, least: int = 1) -> int:
    """Return a whole number; 1e6 counts as one."""
    whole = _is_number(value) and (isinstance(value, Integral) or float(value).is_integer())
    if whole and value >= least:
        return int(value)
    raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_gammas(gammas: Any) -> Array:
    """Return a grid of distinct gammas in rising order; None is 0.001, 0.002 ... 0.1."""
    if gammas is None:
        return np.arange(1, 101) / 1000
    if np.ndim(gammas) != 1 or len(gammas) == 0:
        raise ValueError(f"gammas must be a list of one or more numbers in (0, 1); got {gammas!r}.")
    return np.unique([check_fraction("Each of gammas", gamma) for gamma in np.asarray(gammas)])


def check_truth(name: str, marks: Any, shape: tuple[int, ...]) -> Array:
    """Return marks of the real effects as a mask of this shape. One column serves every family."""
    values = np.asarray(marks)
    if values.dtype.kind == "O" and all(isinstance(v, Real | np.bool_) for v in values.flat):
        values = values.astype(float)
    if values.dtype.kind not in "biuf" or not np.all(
        (values >= 0) & (values == np.floor(values + 0))
    ):
        raise ValueError(
            f"{name} must be boolean, or 1 for True and 0 for False, with no missing values."
        )
    if values.shape not in (shape, shape[:1], (*shape[:1], 1)):
        raise ValueError(
            f"{name} must have one mark for each p-value, shape {shape}; got {values.shape}."
        )
    return np.broadcast_to(values.reshape(shape[0], *(-1 for _ in shape[1:])) != 0, shape)


def check_seed(random_state: Any) -> int:
    """Return entropy for a SeedSequence. A generator gives it one draw."""
    if isinstance(random_state, np.random.RandomState | np.random.Generator):
        return int.from_bytes(random_state.bytes(16))
    if random_state is None:
        return check_seed(np.random.default_rng())
    if _is_number(random_state) and isinstance(random_state, Integral) and int(random_state) >= 0:
        return int(random_state)
    raise ValueError(
        "random_state must be None, a whole number from 0, or a NumPy generator; got "
        f"{random_state!r}."
    )
