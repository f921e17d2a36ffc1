"""Estimators of pi0, the share of true nulls: from a controller's parameter to an estimate."""

from numbers import Real
from typing import Literal, TypeAlias

import numpy as np
from sklearn.base import clone

from skmultitest._family import Family
from skmultitest._pi0.base import Pi0Estimator, Pi0Fit, at_midpoints
from skmultitest._pi0.means import ConstantPi0, DalmassoPi0, OraclePi0, PoundsChengPi0, StoreyPi0
from skmultitest._pi0.tuned import BootstrapPi0, LeastSlopePi0, SmootherPi0
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import Elementwise, PerFamily
from skmultitest._shared.warnings import option, spelled

Pi0Name: TypeAlias = Literal[
    "storey", "dalmasso", "constant", "smoother", "bootstrap", "pounds-cheng", "least-slope"
]
# What the parameter `pi0_estimator` takes. A number is a known pi0.
Pi0Like: TypeAlias = Pi0Name | float | Pi0Estimator

_BY_NAME: dict[str, type[Pi0Estimator]] = {
    "storey": StoreyPi0,
    "dalmasso": DalmassoPi0,
    "constant": ConstantPi0,
    "smoother": SmootherPi0,
    "bootstrap": BootstrapPi0,
    "pounds-cheng": PoundsChengPi0,
    "least-slope": LeastSlopePi0,
}


def make_estimator(choice: object) -> Pi0Estimator:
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
    """Fit the estimator in place, and check the h of a user's own."""
    if type(estimator).fit is Pi0Estimator.fit:
        fit = estimator._accept(family, estimator._estimate(family))
    else:
        fit = _fit_by_column(estimator, family)
    if fit.is_users_own and fit.h is not None and not fit.is_known:
        _check_h(type(estimator).__name__, fit.h)
    return fit


def with_estimate(fit: Pi0Fit, estimate: PerFamily) -> Pi0Fit:
    """Return the fit that the same estimator has with another estimate, such as a weighted one."""
    return fit.estimator._accept(fit.family, estimate)


def h_of(estimator: Pi0Estimator) -> Elementwise | None:
    """Return the function of p whose mean is the estimate, if the estimator has one."""
    return estimator._h()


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
        if not agrees.all():
            fit.h = None
    return fit


def _check_h(name: str, h: Elementwise) -> None:
    """Refuse an h that underestimates pi0.

    The nulls add pi0 times the integral of h to its mean, and the effects must take nothing away.
    """
    values = at_midpoints(h, 1.0)
    if (integral := values.mean()) < 0.99:
        raise ValueError(
            f"{name}.h integrates to {integral:.3g} over [0, 1], so it underestimates pi0 and no "
            "guarantee would hold. Scale h to integrate to 1."
        )
    if values.min() < 0:
        raise ValueError(
            f"{name}.h is negative in places, so real effects can make it underestimate pi0, and "
            "no guarantee would hold. Use an h that is at least 0 on all of [0, 1]."
        )
