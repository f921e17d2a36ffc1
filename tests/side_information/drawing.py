"""Simulated families with a covariate, and the checks of a simulated rate."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special


def with_covariate(m, trials=None, *, useful=True, share=0.4, seed=0):
    """Return p, the marks of the effects, and x. Effects get commoner and stronger as x rises."""
    rng, shape = np.random.default_rng(seed), (m,) if trials is None else (m, trials)
    x = rng.random(shape)
    is_effect = rng.random(shape) < share * x
    p = special.ndtr(-rng.normal(3 * x * is_effect))
    return p, is_effect, x if useful else rng.random(shape)


def fdp(rejected, is_effect):
    return (rejected & ~is_effect).sum(axis=0) / np.maximum(rejected.sum(axis=0), 1)


def assert_between(outcomes, least, most=0.05):
    """The mean must lie within three standard errors of the range, and be clear of 0."""
    error = outcomes.std() / np.sqrt(len(outcomes))
    assert 0 < least - 3 * error <= outcomes.mean() <= most + 3 * error


def answers_of_r(name):
    return pd.read_csv(Path(__file__).parents[1] / "data" / "side_information" / f"{name}.csv")
