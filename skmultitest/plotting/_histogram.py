"""The histogram of the p-values."""

from typing import TYPE_CHECKING, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.interface import given_n_tests, result_of
from skmultitest._family import single_family
from skmultitest._shared.types import PValuesLike
from skmultitest._tools.methods import check_instance
from skmultitest.plotting._style import BLACK, BLUE, GREY, RED, axis_or_new, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PValueDisplay:
    """The histogram of the p-values, with the level of the nulls, γ and the threshold.

    Parameters
    ----------
    pvalues : array-like of shape (m,)
        The p-values.
    pi0, gamma, threshold : float, optional
        Each is drawn as a line.
    n_tests : int, optional
        The true number of tests, if only the smallest p-values are listed.

    Attributes
    ----------
    figure_, ax_
        The matplotlib objects.
    """

    def __init__(
        self,
        pvalues: PValuesLike,
        *,
        pi0: float | None = None,
        gamma: float | None = None,
        threshold: float | None = None,
        n_tests: int | None = None,
    ):
        self.pvalues = pvalues
        self.pi0 = pi0
        self.gamma = gamma
        self.threshold = threshold
        self.n_tests = n_tests

    @classmethod
    def from_estimator(
        cls, estimator: BaseController, p: PValuesLike, ax: "Axes | None" = None
    ) -> Self:
        """Draw the p-values that a controller was fitted to."""
        check_is_fitted(check_instance("estimator", estimator))
        if np.size(estimator.threshold_) > 1:
            raise ValueError("PValueDisplay draws one family. Fit the controller to one column.")
        result = result_of(estimator)
        return cls(
            p,
            pi0=np.asarray(estimator.pi0_).item(),
            gamma=np.asarray(result.gamma).item(),
            threshold=np.asarray(estimator.threshold_).item() if result.by_threshold else None,
            n_tests=given_n_tests(estimator),
        ).plot(ax)

    def plot(self, ax: "Axes | None" = None, *, bins: int = 40) -> Self:
        """Draw on the given axis, or on a new one. Heights are densities, so uniform is 1."""
        p = single_family(self.pvalues, "PValueDisplay")
        counts, edges = np.histogram(p[~np.isnan(p)], bins=bins, range=(0, 1))
        density = counts * bins / (self.n_tests or counts.sum())
        ax = axis_or_new(ax)
        ax.bar(edges[:-1], density, 1 / bins, align="edge", color=GREY, edgecolor="white")
        if self.pi0 is not None:
            ax.axhline(self.pi0, color=BLACK, label=f"nulls: π0 = {self.pi0:.3g}")
        if self.gamma is not None and self.gamma < 1:
            ax.axvline(self.gamma, color=BLUE, linestyle="--", label=f"γ = {self.gamma:g}")
        # A threshold below 0 means that nothing is rejected.
        if self.threshold is not None and self.threshold >= 0:
            n_rejected = np.count_nonzero(p <= self.threshold)
            label = f"threshold = {self.threshold:.3g} ({n_rejected:,} rejected)"
            ax.axvline(self.threshold, color=RED, linestyle=":", linewidth=2, label=label)
        elif self.threshold is not None:
            ax.plot([], [], linestyle="none", label="nothing rejected")
        ax.set(xlabel="p-value", ylabel="Density", xlim=(-0.01, 1.01))
        labelled, _ = ax.get_legend_handles_labels()
        if labelled:
            ax.legend(loc="best")
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self
