"""The base class of the estimators of pi0."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import integrate
from sklearn.base import BaseEstimator

from skmultitest._family import Constant, Family, make_family
from skmultitest._rules.nse import Moments
from skmultitest._shared.estimators import all_or_nothing
from skmultitest._shared.types import (
    Array,
    Elementwise,
    PerFamily,
    PValuesLike,
    any_of,
    scalar_if_single,
)
from skmultitest._shared.warnings import Note, option, warn

_N_MIDPOINTS = 10_000


class Pi0Estimator(BaseEstimator):
    """Base class for estimators of π0, the share of true nulls.

    A subclass that is a mean, ``min(1, mean(h(p)))``, defines the method ``h(p)``. It works on an
    array, element by element, is not negative, and integrates to 1 over [0, 1]. The subclass may
    also define ``H(gamma)``. That is enough for the variance term of the asymptotic NSE rule,
    which refuses an ``H`` that is not the integral of ``h``.

    Any other subclass overrides ``fit(p)`` to set ``pi0_``. It is given one family at a time, less
    the missing values, and works with :class:`BHController` and with ``method="plugin"``.

    A guarantee that rests on an estimator of your own holds only if that does not underestimate
    π0, and ``summary`` says so.

    Attributes
    ----------
    pi0_ : float, or ndarray of shape (k,)
        The estimate, in (0, 1]. Where the data do not allow one it is 1, with a warning.

    Examples
    --------
    >>> from skmultitest import Pi0Estimator
    >>> class SquarePi0(Pi0Estimator):
    ...     def h(self, p):
    ...         return 3 * p**2
    >>> SquarePi0().fit([0.0, 0.5, 0.5, 1.0, 0.0]).pi0_
    0.9
    """

    _is_known = False

    def fit(self, X: PValuesLike, y: object = None, *, n_tests: int | None = None) -> Self:
        """Estimate π0.

        Parameters
        ----------
        X : array-like of shape (m,) or (m, k)
            P-values: one family, or one in each column.
        y : None
            Ignored.
        n_tests : int, optional
            The true number of tests, if X lists only the smallest p-values. π0 is then 1.
        """
        family = make_family(X, n_tests)
        with all_or_nothing(self):
            warn(*self._accept(family, self._estimate(family)).notes, *family.notes)
        return self

    def H(self, gamma: float) -> float:
        """Return the integral of ``h`` from 0 to gamma. The default integrates numerically."""
        h = self._h()
        assert h is not None
        # In pieces, so that a jump in h is not missed.
        breaks = np.linspace(0, gamma, 21)[1:-1]
        return integrate.quad(
            lambda x: np.mean(h(np.array([x]))), 0, gamma, points=breaks, limit=500
        )[0]

    def _h(self) -> Elementwise | None:
        return getattr(self, "h", None)

    def _estimate(self, family: Family) -> PerFamily:
        """Return the estimate before truncation. Anything outside (0, inf) is a failure."""
        if (h := self._h()) is None:
            raise ValueError(
                f"{type(self).__name__} must define h(p), or override fit(p) to set pi0_."
            )
        return family.means(h)[0]

    def _why_it_failed(self) -> str:
        return f"{type(self).__name__} gave no positive, finite value"

    def _accept(self, family: Family, estimate: PerFamily) -> "Pi0Fit":
        """Truncate an estimate at 1, and put 1 where there is none."""
        # A partial list lacks the large p-values, from which every estimate is made.
        uninformed = family.is_partial & (not self._is_known)
        is_usable = (estimate > 0) & (estimate < np.inf)
        failed = ~(is_usable | uninformed)
        is_one = failed | uninformed
        pi0 = np.minimum(estimate, 1.0)
        if any_of(is_one):
            pi0 = np.where(is_one, 1.0, pi0)
        notes = [self._note_on_failure(failed)] if any_of(failed) else []
        self.pi0_ = scalar_if_single(pi0)
        return Pi0Fit(self, family, pi0, is_one, self._h(), notes)

    def _note_on_failure(self, failed: PerFamily) -> Note:
        where = f" in {failed.sum()} of {failed.size} families" if failed.size > 1 else ""
        why = self._why_it_failed()
        text = (
            f"pi0 cannot be estimated{where}: {why}. It is taken as 1. That is valid for a "
            "complete list only: if just the smallest p-values are listed, pass "
            f"{option('n_tests')}."
        )
        brief = (
            f"pi0 cannot be estimated, and is taken as 1: {why}. If just the smallest p-values "
            f"are listed, pass {option('n_tests')}."
        )
        return Note("no_pi0", text, brief)


@dataclass
class Pi0Fit:
    """An estimate for a family, with what the rules need to know about it."""

    estimator: Pi0Estimator
    family: Family
    pi0: PerFamily
    # Marks the families that have no estimate, for which the rule with pi0 = 1 stands in.
    is_one: PerFamily
    # The function whose mean the estimate is, or None if it is no mean.
    h: Elementwise | None
    notes: list[Note]

    @property
    def is_known(self) -> bool:
        return isinstance(self.h, Constant)

    @property
    def is_users_own(self) -> bool:
        return not type(self.estimator).__module__.startswith("skmultitest.")

    def moments(self, gamma: float | Array) -> Moments:
        """Return what the asymptotic variance needs, at one gamma or along a grid."""
        assert self.h is not None
        mean_h2 = self.family.means(self.h)[1]
        H: PerFamily
        if isinstance(gamma, float):
            H = self._integral_of_h(gamma)
        else:
            H = np.reshape([self._integral_of_h(float(g)) for g in gamma.flat], gamma.shape)
        if any_of(self.is_one):
            mean_h2 = np.where(self.is_one, 1.0, mean_h2)
            H = np.where(self.is_one, gamma, H)
        return Moments(self.pi0, mean_h2, H)

    def _integral_of_h(self, gamma: float) -> float:
        """Return the estimator's H(gamma). A user's own must agree with its h."""
        assert self.h is not None
        stated = self.estimator.H(gamma)
        if not self.is_users_own or type(self.estimator).H is Pi0Estimator.H:
            return stated
        values = at_midpoints(self.h, gamma)
        integral = gamma * values.mean()
        # A jump in h can put the midpoint rule off by the area of one strip.
        strip = gamma * values.max() / _N_MIDPOINTS
        if not np.isclose(stated, integral, rtol=0.01, atol=10 * strip + 1e-12):
            name = type(self.estimator).__name__
            raise ValueError(
                f"{name}.H({gamma:.3g}) is {stated:.3g}, but the integral of its h from 0 to there "
                f"is {integral:.3g}, so the bound would be wrong. Correct H, or put "
                "H = Pi0Estimator.H in the class to have h integrated numerically."
            )
        return stated

    def mean_h_below(self, gamma: float | Array) -> PerFamily:
        """Return the mean of h(p) 1{p <= gamma}, with h = 1 where there is no estimate."""
        assert self.h is not None
        with_one = self.family.mean_below(Constant(1.0), gamma)
        return np.where(self.is_one, with_one, self.family.mean_below(self.h, gamma))


def at_midpoints(h: Elementwise, end: float) -> Array:
    """Return h in the middle of each of many equal strips from 0 to `end`."""
    return np.asarray(h(end * (np.arange(_N_MIDPOINTS) + 0.5) / _N_MIDPOINTS))
