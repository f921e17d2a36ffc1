"""The base class of the estimators of pi0."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import integrate
from sklearn.base import BaseEstimator

from skmultitest._family import Constant, Family, make_family
from skmultitest._rules.nse import Moments
from skmultitest._shared.estimators import all_or_nothing
from skmultitest._shared.types import Elementwise, PerFamily, any_of, scalar_if_single
from skmultitest._shared.warnings import Note, option, warn


class Pi0Estimator(BaseEstimator):
    """Base class for estimators of π0, the share of true nulls.

    A subclass that is a mean, ``min(1, mean(h(p)))``, defines the method ``h(p)``. It works on an
    array, element by element, is not negative, and integrates to 1 over [0, 1]. The subclass may
    also define ``H(gamma)``. That is enough for the variance term of the asymptotic NSE rule.

    Any other subclass overrides ``fit(p)`` to set ``pi0_``. It is given one family at a time, less
    the missing values, and works with :class:`BHController` and with ``method="plugin"``.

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

    def fit(self, X: Any, y: Any = None, *, n_tests: int | None = None) -> Self:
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
        uninformed = family.is_partial & (not self._is_known)
        failed = ~((estimate > 0) & (estimate < np.inf) | uninformed)
        pi0 = np.minimum(estimate, 1.0)
        notes: list[str] = []
        if any_of(is_one := failed | uninformed):
            pi0 = np.where(is_one, 1.0, pi0)
            if failed.any():
                where = f" in {failed.sum()} of {failed.size} families" if failed.size > 1 else ""
                text = (
                    f"pi0 cannot be estimated{where}: {self._why_it_failed()}. It is taken as 1. "
                    "That is valid for a complete list only: if just the smallest p-values are "
                    f"listed, pass {option('n_tests')}."
                )
                notes.append(Note("no_pi0", text))
        self.pi0_ = scalar_if_single(pi0)
        return Pi0Fit(self, family, pi0, is_one, self._h(), notes)


@dataclass
class Pi0Fit:
    """An estimate for a family, with what the rules need to know about it."""

    estimator: Pi0Estimator
    family: Family
    pi0: PerFamily
    is_one: PerFamily  # where the rule for pi0 = 1 stands in
    h: Elementwise | None  # None unless the estimate is a mean
    notes: list[str]

    @property
    def is_known(self) -> bool:
        return isinstance(self.h, Constant)

    def moments(self, gamma: Any) -> Moments:
        assert self.h is not None
        mean_h2 = self.family.means(self.h)[1]
        if isinstance(gamma, float):
            H: Any = self.estimator.H(gamma)
        else:
            H = np.reshape([self.estimator.H(float(g)) for g in gamma.flat], gamma.shape)
        if any_of(self.is_one):
            mean_h2, H = np.where(self.is_one, 1.0, mean_h2), np.where(self.is_one, gamma, H)
        return Moments(self.pi0, mean_h2, H)

    def mean_h_below(self, gamma: Any) -> PerFamily:
        assert self.h is not None
        with_one = self.family.mean_below(Constant(1.0), gamma)
        return np.where(self.is_one, with_one, self.family.mean_below(self.h, gamma))
