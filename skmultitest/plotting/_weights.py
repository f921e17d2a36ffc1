"""The weights that IHW learned, against the covariate."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.ihw import IHWController
from skmultitest._controllers.interface import learned_weights_of
from skmultitest.plotting._style import BLACK, BLUE, GREY, axis_or_new, drawable

_MOST_TICKS = 9
_MOST_NAMES = 30


class WeightsDisplay:
    """The weight of each fold against the covariate. Where the folds agree, it is no noise.

    The bins hold about equally many tests, and are drawn equally wide.

    Parameters
    ----------
    weights : array-like of shape (n_folds, n_bins)
        The weights, with the numeric bins first.
    edges : array-like, optional
        The edges of the numeric bins: one more than there are of them.
    names : list, optional
        The names of the other bins.

    Attributes
    ----------
    figure_, ax_
        The matplotlib objects.
    """

    def __init__(self, weights: Any, *, edges: Any = None, names: Sequence[Any] = ()):
        self.weights = weights
        self.edges = edges
        self.names = names

    @classmethod
    def from_estimator(cls, estimator: IHWController, ax: Any = None) -> Self:
        """Draw the weights of a fitted :class:`~skmultitest.IHWController`."""
        if not isinstance(estimator, IHWController):
            raise ValueError(f"estimator must be a fitted IHWController; got {estimator!r}.")
        check_is_fitted(estimator)
        if estimator.n_features_in_ > 1:
            raise ValueError("WeightsDisplay draws one family. Fit the controller to one column.")
        strata, weights = learned_weights_of(estimator)
        return cls(weights, edges=strata.edges, names=strata.names[strata.n_bins :]).plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on the given axis, or on a new one."""
        weights = np.atleast_2d(self.weights)
        n_ordered = 0 if self.edges is None else len(self.edges) - 1
        if weights.shape[1] != n_ordered + len(self.names):
            raise ValueError(
                f"weights has {weights.shape[1]} bins, but edges and names describe "
                f"{n_ordered + len(self.names)}."
            )
        ax = axis_or_new(ax)
        # The bins without an order stand apart, to the right of the others.
        apart = n_ordered * 1.08 + 0.5 + np.arange(len(self.names))
        ax.axhline(1, color=BLACK, linestyle=":", linewidth=1, label="equal weights")
        lines = [(fold, GREY, 1.0, "_") for fold in weights] + [(weights.mean(0), BLUE, 2.0, "o")]
        labels = ["each fold", *[None] * (len(weights) - 1), "mean of the folds"]
        for (line, colour, width, marker), label in zip(lines, labels, strict=True):
            if n_ordered:
                ax.stairs(line[:n_ordered], baseline=None, color=colour, lw=width, label=label)
            label = None if n_ordered else label
            ax.plot(apart, line[n_ordered:], marker, color=colour, markersize=8, label=label)
        self._mark_bins(ax, n_ordered, apart)
        ax.set(ylabel="Weight", ylim=(0, None))
        ax.legend(loc="best")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _mark_bins(self, ax: Any, n_ordered: int, apart: Any) -> None:
        ticks = np.unique(np.linspace(0, n_ordered, _MOST_TICKS).round()).astype(int)
        marks = {tick: f"{self.edges[tick]:.4g}" for tick in ticks if n_ordered}
        step = len(self.names) // _MOST_NAMES + 1
        marks |= dict(zip(apart[::step], map(str, self.names[::step]), strict=True))
        slant = {"rotation": 45, "ha": "right"} if sum(map(len, marks.values())) > 45 else {}
        ax.set_xticks(list(marks), list(map(drawable, marks.values())), parse_math=False, **slant)
        ax.set_xlim(0, apart[-1] + 0.5 + 0.03 * n_ordered if len(apart) else n_ordered)
        ax.set_xlabel("Covariate, by its quantiles" if n_ordered else "Covariate")
