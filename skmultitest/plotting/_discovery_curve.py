"""The bound on the real effects against the length of a top list."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._shared.params import check_choice, check_count
from skmultitest._shared.types import PValuesLike
from skmultitest.plotting._style import GREY, axis_or_new, figure_of, legend_as_typed, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Y_LABELS = {
    "n_effects": "Real effects among them, at least",
    "max_fdp": "Share of them that is false, at most",
}
# By default, the plot reaches at least to lists of this length.
_LEAST_LENGTH = 20


class DiscoveryCurveDisplay:
    """The confidence curve: how many of the k smallest p-values are real, for every k at once.

    Parameters
    ----------
    curves : dict
        Names, and frames from the ``curve_`` of a :class:`~skmultitest.PostHocController`.
    n_rejected : dict, optional
        For any of those names, the length of a list to mark.

    Attributes
    ----------
    figure_, ax_, lines_
        The matplotlib objects.
    """

    def __init__(
        self, curves: Mapping[Any, pd.DataFrame], *, n_rejected: Mapping[Any, int] | None = None
    ):
        self.curves = curves
        self.n_rejected = n_rejected

    @classmethod
    def from_estimator(
        cls,
        estimator: PostHocController | Mapping[Any, PostHocController],
        ax: "Axes | None" = None,
        **plot_params: Any,
    ) -> Self:
        """Draw a fitted PostHocController, or a dict of them. Keywords go to :meth:`plot`."""
        named: dict[Hashable, PostHocController]
        if isinstance(estimator, Mapping):
            named = {name: check_post_hoc(post) for name, post in estimator.items()}
        else:
            named = {check_post_hoc(estimator).method.capitalize(): estimator}
        curves = {name: post.curve_ for name, post in named.items()}
        n_rejected = {name: int(np.sum(post.n_rejected_)) for name, post in named.items()}
        return cls(curves, n_rejected=n_rejected).plot(ax, **plot_params)

    @classmethod
    def from_pvalues(cls, p: PValuesLike, ax: "Axes | None" = None, **fit_params: Any) -> Self:
        """Draw the curve of the default PostHocController, whose ``fit`` gets the keywords."""
        return cls.from_estimator(PostHocController().fit(p, **fit_params), ax)

    def plot(
        self, ax: "Axes | None" = None, *, y: str = "n_effects", max_k: int | None = None
    ) -> Self:
        """Draw on the given axis, or on a new one.

        ``y`` is "n_effects" or "max_fdp". By default ``max_k``, the longest list shown, lies a
        little beyond where the bounds level off.
        """
        y = check_choice("y", y, _Y_LABELS)
        curves = self.curves
        if not curves or any(curve.index.names != ["k"] for curve in curves.values()):
            raise ValueError("Each curve must be the curve_ of one family, indexed by k.")
        marked_lengths = {name: k for name, k in (self.n_rejected or {}).items() if k}
        if max_k is None:
            max_k = _default_max_k(curves.values(), marked_lengths.values())
        longest = max(map(len, curves.values()))
        max_k = min(check_count("max_k", max_k), longest)

        ax = axis_or_new(ax)
        self.lines_ = []
        for number, (name, curve) in enumerate(curves.items()):
            shown = curve.loc[:max_k, y]
            k = marked_lengths.get(name, 0)
            label = str(name)
            if k:
                label += f": {k:,} rejected,\nat least {curve.loc[k, 'n_effects']:,} real"
            style = line_style(number)
            style["markersize"] = 8
            if 0 < k <= max_k:
                style["markevery"] = [k - 1]
            else:
                style["marker"] = ""
            self.lines_ += ax.plot(shown.index, shown.to_numpy(), label=label, **style)
        top = max(np.max(line.get_ydata()) for line in self.lines_) or 1
        handles = list(self.lines_)
        if y == "n_effects":
            handles += ax.plot([0, max_k], [0, max_k], color=GREY, zorder=1, label="all are real")
            ax.locator_params(axis="y", integer=True)
        ax.set(xlabel="k, the number of smallest p-values", ylabel=_Y_LABELS[y])
        ax.set(xlim=(0, max_k), ylim=(-0.02 * top, 1.1 * top))
        ax.locator_params(axis="x", integer=True)
        legend_as_typed(ax, handles, loc="best", fontsize="small", handlelength=2.5)
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self


def _default_max_k(curves: Iterable[pd.DataFrame], marked_lengths: Iterable[int]) -> int:
    """Return a length half as far again as any mark, and as where any bound levels off."""
    lengths = list(marked_lengths)
    for curve in curves:
        bounds = curve["n_effects"]
        if len(bounds):
            is_near_top = bounds >= 0.9 * bounds.max()
            lengths.append(is_near_top.idxmax())
    return max(int(1.5 * max(lengths, default=0)), _LEAST_LENGTH)


def check_post_hoc(estimator: object) -> PostHocController:
    """Return a PostHocController that is fitted to one family."""
    if not isinstance(estimator, PostHocController):
        raise ValueError(
            f"This display takes a fitted PostHocController; got {estimator!r}. Of a "
            "SelectSignificant, pass its controller_."
        )
    check_is_fitted(estimator)
    if np.size(estimator.threshold_) > 1:
        raise ValueError("This display draws one family. Fit the controller to one column.")
    return estimator
