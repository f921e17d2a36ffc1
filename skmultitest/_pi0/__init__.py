"""Estimators of pi0, the share of true nulls: from a controller's parameter to an estimate."""

from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import clone

from skmultitest._family import Family
from skmultitest._pi0.base import Pi0Estimator, Pi0Fit
from skmultitest._pi0.means import ConstantPi0, DalmassoPi0, OraclePi0, PoundsChengPi0, StoreyPi0
from skmultitest._pi0.tuned import BootstrapPi0, LeastSlopePi0, SmootherPi0
from skmultitest._shared.params import check_fraction
from skmultitest._shared.warnings import option, spelled

_BY_NAME: dict[str, type[Pi0Estimator]] = {
    "storey": StoreyPi0,
    "dalmasso": DalmassoPi0,
    "constant": ConstantPi0,
    "smoother": SmootherPi0,
    "bootstrap": BootstrapPi0,
    "pounds-cheng": PoundsChengPi0,
    "least-slope": LeastSlopePi0,
}
_BUILT_IN = {*_BY_NAME.values(), OraclePi0}


def make_estimator(choice: Any) -> Pi0Estimator:
    """Return a new estimator from an instance, a name or a number."""
    if isinstance(choice, str) and choice in _BY_NAME:
        return _BY_NAME[choice]()
    if isinstance(choice, Pi0Estimator):
        return clone(choice)
    if isinstance(choice, Real):
        return OraclePi0(check_fraction(option("pi0_estimator"), choice, one=True))
    raise ValueError(
        f"{option('pi0_estimator')} must be one of {', '.join(map(repr, _BY_NAME))}, "
        f"{spelled('a Pi0Estimator instance, ', '')}or a number in (0, 1]; got {choice!r}."
    )


def fit_pi0(estimator: Pi0Estimator, family: Family) -> Pi0Fit:
    if type(estimator).fit is Pi0Estimator.fit:
        fit = estimator._accept(family, estimator._estimate(family))
    else:
        fit = _fit_by_column(estimator, family)
    if type(estimator) not in _BUILT_IN and fit.h is not None and not fit.is_known:
        _check_h(fit)
    return fit


def _fit_by_column(estimator: Pi0Estimator, family: Family) -> Pi0Fit:
    """Run a user's own `fit`. The estimate counts as a mean only if it agrees with an h."""
    estimate = np.ones(family.batch)
    for index, p in family.in_memory(type(estimator).__name__).columns():
        estimator.fit(p)
        if not hasattr(estimator, "pi0_"):
            raise ValueError(f"{type(estimator).__name__}.fit must set pi0_.")
        estimate[index] = estimator.pi0_
    fit = estimator._accept(family, estimate)
    if fit.h is not None:
        agrees = np.isclose(fit.pi0, np.minimum(family.means(fit.h)[0], 1)) | fit.is_one
        fit.h = fit.h if agrees.all() else None
    return fit


def _check_h(fit: Pi0Fit) -> None:
    """Under the null, the mean of h is its integral. Less than 1 underestimates pi0."""
    assert fit.h is not None
    n_points = 10_000
    integral = np.mean(fit.h((np.arange(n_points) + 0.5) / n_points))
    if integral < 0.99:
        raise ValueError(
            f"{type(fit.estimator).__name__}.h integrates to {integral:.3g} over [0, 1], so it "
            "underestimates pi0 and no guarantee would hold. Scale h to integrate to 1."
        )
