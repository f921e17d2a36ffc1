"""The weights that IHW learned, against the covariate."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.ihw import IHWController
from skmultitest._controllers.interface import learned_weights_of
from skmultitest._shared.types import Array
from skmultitest.plotting._style import BLACK, BLUE, GREY, axis_or_new, drawable, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The axis shows at most so many edges of numeric bins, and names of other bins.
_MOST_TICKS = 9
_MOST_NAMES = 30
# Labels with more characters than this in all are slanted, so that they do not overlap.
_MOST_LEVEL_CHARACTERS = 45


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

    def __init__(
        self, weights: ArrayLike, *, edges: ArrayLike | None = None, names: Sequence[object] = ()
    ):
        self.weights = weights
        self.edges = edges
        self.names = names

    @classmethod
    def from_estimator(cls, estimator: IHWController, ax: "Axes | None" = None) -> Self:
        """Draw the weights of a fitted :class:`~skmultitest.IHWController`."""
        if not isinstance(estimator, IHWController):
            raise ValueError(f"estimator must be a fitted IHWController; got {estimator!r}.")
        check_is_fitted(estimator)
        if estimator.n_features_in_ > 1:
            raise ValueError("WeightsDisplay draws one family. Fit the controller to one column.")
        strata, weights = learned_weights_of(estimator)
        return cls(weights, edges=strata.edges, names=strata.names[strata.n_bins :]).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one."""
        weights = np.atleast_2d(self.weights)
        edges = np.zeros(0) if self.edges is None else np.asarray(self.edges)
        n_ordered = 0 if self.edges is None else len(edges) - 1
        if weights.shape[1] != n_ordered + len(self.names):
            raise ValueError(
                f"weights has {weights.shape[1]} bins, but edges and names describe "
                f"{n_ordered + len(self.names)}."
            )
        ax = axis_or_new(ax)
        # The bins without an order stand apart, to the right of the others.
        apart = n_ordered * 1.08 + 0.5 + np.arange(len(self.names))
        ax.axhline(1, color=BLACK, linestyle=":", linewidth=1, label="equal weights")

        def draw(line: Array, colour: str, width: float, marker: str, label: str | None) -> None:
            if n_ordered:
                ax.stairs(line[:n_ordered], baseline=None, color=colour, lw=width, label=label)
                label = None  # the legend has it once
            ax.plot(apart, line[n_ordered:], marker, color=colour, markersize=8, label=label)

        for number, fold in enumerate(weights):
            draw(fold, GREY, 1.0, "_", "each fold" if number == 0 else None)
        draw(weights.mean(axis=0), BLUE, 2.0, "o", "mean of the folds")
        self._mark_bins(ax, edges, apart)
        ax.set(ylabel="Weight", ylim=(0, None))
        ax.legend(loc="best")
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self

    def _mark_bins(self, ax: "Axes", edges: Array, apart: Array) -> None:
        """Label the x axis. Edge i lies at i, and the named bins at the positions `apart`."""
        n_ordered = max(len(edges) - 1, 0)
        labels = {}
        if n_ordered:
            ticks = np.unique(np.linspace(0, n_ordered, _MOST_TICKS).round()).astype(int)
            labels = {tick: f"{edges[tick]:.4g}" for tick in ticks}
        step = len(self.names) // _MOST_NAMES + 1
        for position, name in zip(apart[::step], self.names[::step], strict=True):
            labels[position] = str(name)

        texts = list(map(drawable, labels.values()))
        if sum(map(len, labels.values())) > _MOST_LEVEL_CHARACTERS:
            ax.set_xticks(list(labels), texts, parse_math=False, rotation=45, ha="right")
        else:
            ax.set_xticks(list(labels), texts, parse_math=False)
        right = apart[-1] + 0.5 + 0.03 * n_ordered if len(apart) else n_ordered
        ax.set_xlim(0, right)
        ax.set_xlabel("Covariate, by its quantiles" if n_ordered else "Covariate")
