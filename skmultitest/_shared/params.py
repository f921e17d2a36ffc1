"""Checks of parameters, with messages that name the values that work."""

import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np

from skmultitest._shared.types import Array


def _is_number(value: object) -> TypeGuard[float]:
    # float is among Real, but is far quicker to test for.
    return isinstance(value, (float, Real)) and not isinstance(value, bool)


def check_fraction(name: str, value: object, *, zero: bool = False, one: bool = False) -> float:
    """Return a number between 0 and 1; `zero` and `one` admit the ends. NaN fails."""
    if _is_number(value):
        is_admitted_end = (zero and value == 0) or (one and value == 1)
        if 0 < value < 1 or is_admitted_end:
            # A float32 0.05 means 0.05, and not the 0.0500000007 that a cast gives.
            return float(str(value)) if isinstance(value, np.floating) else float(value)
    opening = "[" if zero else "("
    closing = "]" if one else ")"
    raise ValueError(f"{name} must be a number in {opening}0, 1{closing}; got {value!r}.")


def check_finite(name: str, value: object) -> float:
    if _is_number(value) and math.isfinite(value):
        return float(value)
    raise ValueError(f"{name} must be a finite number; got {value!r}.")


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return a whole number; 1e6 counts as one."""
    if _is_number(value) and value >= least:
        is_whole = isinstance(value, Integral) or float(value).is_integer()
        if is_whole:
            return int(value)
    raise ValueError(f"{name} must be a whole number, at least {least}; got {value!r}.")


def check_choice(name: str, value: object, choices: Collection[str | None]) -> str:
    if isinstance(value, str) and value in choices:
        return value
    raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_gammas(gammas: object) -> Array:
    """Return a grid of distinct gammas in rising order; None is 0.001, 0.002 ... 0.1."""
    if gammas is None:
        return np.arange(1, 101) / 1000
    values = np.asarray(gammas)
    if values.ndim != 1 or len(values) == 0:
        raise ValueError(f"gammas must be a list of one or more numbers in (0, 1); got {gammas!r}.")
    return np.unique([check_fraction("Each of gammas", gamma) for gamma in values])


def check_truth(name: str, marks: object, shape: tuple[int, ...]) -> Array:
    """Return marks of the real effects as a mask of this shape. One column serves every family."""
    values = np.asarray(marks)
    if values.dtype.kind == "O" and all(isinstance(v, Real | np.bool_) for v in values.flat):
        values = values.astype(float)
    is_numeric = values.dtype.kind in "biuf"
    # Adding 0 turns booleans into integers, which have a floor.
    if not (is_numeric and np.all((values >= 0) & (values == np.floor(values + 0)))):
        raise ValueError(
            f"{name} must be boolean, or 1 for True and 0 for False, with no missing values."
        )
    if values.shape not in (shape, shape[:1], (*shape[:1], 1)):
        raise ValueError(
            f"{name} must have one mark for each p-value, shape {shape}; got {values.shape}."
        )
    by_row = values.reshape(shape[0], -1) if len(shape) > 1 else values.reshape(shape)
    return np.broadcast_to(by_row != 0, shape)


def check_seed(random_state: object) -> int:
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
