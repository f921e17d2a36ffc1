"""The controllers that the common tests run on. Exporting a controller adds it."""

import pickle
import warnings
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import skops.io
from sklearn.base import clone

import skmultitest
from skmultitest import (
    BaseController,
    BHController,
    BYController,
    FWERController,
    MultipleTestingWarning,
    NSEController,
    NSEGridController,
    PostHocController,
    SGoFController,
    StratifiedNSEController,
)
from skmultitest._shared.warnings import collected


class GivenWeights:
    """Marks a controller to which `extra_input` gives weights."""


class WeightedBH(GivenWeights, BHController): ...


class WeightedBY(GivenWeights, BYController): ...


class WeightedFWER(GivenWeights, FWERController): ...


_exports = [getattr(skmultitest, name) for name in skmultitest.__all__]
DEFAULTS = [
    kind()
    for kind in _exports
    if isinstance(kind, type) and issubclass(kind, BaseController) and kind is not BaseController
]
GRID = (0.01, 0.03, 0.05)
VARIANTS = [
    NSEController(pi0_estimator="dalmasso"),
    NSEController(pi0_estimator=0.9),
    NSEController(method="correlated", correlation=0.05),
    NSEController(target="expected"),
    NSEController(pi0_estimator="pounds-cheng", target="expected"),
    NSEController(pi0_estimator="constant", method="exact"),
    *(NSEController(method=m) for m in ("plugin", "exact", "simes", "permutation")),
    *(NSEGridController(GRID, method=m) for m in ("asymptotic", "simes", "permutation")),
    *(NSEGridController("geometric", method=m) for m in ("exact", "permutation")),
    *(BHController(pi0_estimator=e) for e in ("storey", "smoother", "bootstrap", "least-slope")),
    *(
        FWERController(method=m)
        for m in ("bonferroni", "sidak", "holm-sidak", "hochberg", "hommel", "westfall-young")
    ),
    FWERController(k=3),
    *(PostHocController(method=m) for m in ("exact", "permutation")),
    *(SGoFController(method=m) for m in ("conservative", "bayesian", "discrete")),
    SGoFController(method="beta-binomial"),
    *(WeightedBH(pi0_estimator=e) for e in ("constant", "storey")),
    WeightedBY(),
    *(WeightedFWER(method=m) for m in ("holm", "bonferroni")),
    StratifiedNSEController(NSEController(method="exact"), n_bins=2),
]
CONTROLLERS = DEFAULTS + VARIANTS


def each(controllers):
    ids = [" ".join(repr(c).split()) for c in controllers]
    return pytest.mark.parametrize("controller", controllers, ids=ids)


def method_of(controller):
    return getattr(controller, "method", None)


def permutes(controller):
    return "null_pvalues" in controller._inputs()


def row_input(controller):
    """Name the input by which a decision depends on more than the p-value, if there is one."""
    if isinstance(controller, GivenWeights):
        return "weights"
    return next((n for n in ("covariate", "groups") if n in controller._inputs()), None)


BY_ROW = [c for c in CONTROLLERS if row_input(c)]
BY_THRESHOLD = [c for c in CONTROLLERS if not row_input(c)]


def extra_input(controller, X, n_tests=None):
    """Make the input that some methods need. It depends on the number of tests and nothing else."""
    if method_of(controller) == "discrete":
        return {"null_probabilities": np.full(len(X), 0.04)}
    if not (permutes(controller) or row_input(controller)):
        return {}
    values = np.asarray(X, dtype=object)
    listed = ~(pd.isna(values) | np.ma.getmask(X))
    if name := row_input(controller):
        return {name: 1 + np.cumsum(listed, axis=0) % 4}
    if n_tests is not None:
        listed = np.ones((n_tests, *values.shape[1:]), dtype=bool)
    draws = np.random.default_rng(0).random((len(listed) + 1, 99))
    return {"null_pvalues": np.moveaxis(draws[np.cumsum(listed, axis=0)], -1, 0)}


def fit(controller, X, **params):
    """Fit a clone, without the warnings that other tests pin."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MultipleTestingWarning)
        return clone(controller).fit(X, **params, **extra_input(controller, X, **params))


def adjust(controller, X, **params):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MultipleTestingWarning)
        return controller.adjust(X, **params, **extra_input(controller, X, **params))


@contextmanager
def notes_of(*kinds):
    """Expect the block to warn of these kinds, perhaps among others, and yield the notes."""
    with collected() as notes:
        yield notes
    assert {note.kind for note in notes} >= set(kinds)


def numbers(fitted):
    names = "n_rejected_ threshold_ n_tests_ pi0_ fdr_ power_ n_significant_ n_effects_ best_gamma_"
    return {name: getattr(fitted, name) for name in names.split() if hasattr(fitted, name)}


def mixture(m=80, seed=0):
    """A family in which every procedure finds something, and not everything."""
    rng = np.random.default_rng(seed)
    p = rng.random(m)
    p[::3] = 10 ** rng.uniform(-7, -1, len(p[::3]))
    p[1] = 0.97
    return p


def round_trips(fitted):
    """Yield the estimator as pickle restores it, and as skops does."""
    yield pickle.loads(pickle.dumps(fitted))
    stored = skops.io.dumps(fitted)
    yield skops.io.loads(stored, trusted=skops.io.get_untrusted_types(data=stored))
