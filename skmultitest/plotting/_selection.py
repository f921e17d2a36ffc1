"""A search's score against the number of features that each candidate keeps."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._selection.search import SelectSignificantCV, curves_of
from skmultitest._shared.types import Array
from skmultitest.plotting._style import (
    BLACK,
    GREY,
    axis_or_new,
    figure_of,
    legend_as_typed,
    line_style,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D
    from matplotlib.text import Annotation

_Name = TypeVar("_Name", bound=Hashable)

# The horizontal axis is logarithmic if the largest selection is this many times the smallest.
_WIDE_RANGE = 20
# A label tries these directions from its point, at each of these distances in points.
_DIRECTIONS = [(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)]
_DISTANCES = [7, 15, 24, 36]
# Beyond this distance, a thin line joins a label to its point.
_NEAR = 10
_MARKER_RADIUS = 3


class SelectionDisplay:
    """The cross-validated score against the number of features, with a line for each procedure.

    Parameters
    ----------
    curves : dict
        Names, and frames with a row for each candidate: ``n_features``, ``score``, and ``std``, the
        standard deviation of the score over the folds. A column ``label`` names the points.
    score_name : str, default="Score"
        The label of the vertical axis.
    top_k : DataFrame, optional
        ``n_features`` and ``score`` of the top k features, which are drawn behind the rest.
    winner : tuple, optional
        The name of a curve, and the index of the row in it that is marked as the winner.

    Attributes
    ----------
    figure_, ax_, lines_, top_k_line_, labels_
        The matplotlib objects. ``top_k_line_`` is None without ``top_k``.
    """

    # These serve in pickles from before the parameters existed.
    top_k: pd.DataFrame | None = None
    winner: tuple[Hashable, Hashable] | None = None

    def __init__(
        self,
        curves: Mapping[_Name, pd.DataFrame],
        *,
        score_name: str = "Score",
        top_k: pd.DataFrame | None = None,
        winner: tuple[Hashable, Hashable] | None = None,
    ):
        self.curves: dict[Hashable, pd.DataFrame] = {name: curves[name] for name in curves}
        self.score_name = score_name
        self.top_k = top_k
        self.winner = winner

    @classmethod
    def from_estimator(cls, estimator: SelectSignificantCV, ax: "Axes | None" = None) -> Self:
        """Draw the candidates of a fitted :class:`~skmultitest.SelectSignificantCV`.

        The top k features are there if the search had ``baselines=True``.
        """
        if not isinstance(estimator, SelectSignificantCV):
            raise ValueError(f"This display takes a fitted SelectSignificantCV; got {estimator!r}.")
        check_is_fitted(estimator)
        candidates, top_k = curves_of(estimator)
        procedures = candidates.pop("procedure")
        curves = {name: candidates[procedures == name] for name in procedures.unique()}
        winner = procedures[estimator.best_index_], estimator.best_index_
        scoring = estimator.scoring
        name = scoring.replace("_", " ") if isinstance(scoring, str) else "score"
        display = cls(curves, score_name=f"Cross-validated {name}", top_k=top_k, winner=winner)
        return display.plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one."""
        axes: Axes = axis_or_new(ax)
        self.lines_: list[Line2D] = []
        for number, (name, curve) in enumerate(self.curves.items()):
            self.lines_ += axes.plot(*_points(curve), label=str(name), **line_style(number))
        in_legend = list(self.lines_)
        self.top_k_line_: Line2D | None = None
        if self.top_k is not None:
            [self.top_k_line_] = axes.plot(
                *_points(self.top_k), label="The top k", color=GREY, linewidth=4, zorder=1
            )
            in_legend.append(self.top_k_line_)
        if self.winner is not None:
            name, row = self.winner
            in_legend.append(_mark(axes, self.curves[name].loc[row]))

        sizes = np.concatenate([np.ravel(line.get_xdata()) for line in in_legend])
        if len(sizes) and 0 < _WIDE_RANGE * sizes.min() < sizes.max():
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter("{x:,g}")
        axes.margins(0.08)  # room for the labels
        axes.set(xlabel="Features selected, on average", ylabel=self.score_name)
        legend_as_typed(axes, in_legend, loc="best", fontsize="small")
        self.labels_ = self._label_points(axes)
        self.ax_ = axes
        self.figure_ = figure_of(axes)
        return self

    def _label_points(self, ax: "Axes") -> list["Annotation"]:
        """Write each point's level beside it. Of several at one spot, write the first and last."""
        labels = []
        for line, curve in zip(self.lines_, self.curves.values(), strict=True):
            if "label" not in curve:
                continue
            for spot, texts in _drawable(curve).groupby(["n_features", "score"])["label"]:
                text = texts.iloc[0]
                if len(texts) > 1:
                    text += f" … {texts.iloc[-1]}"
                label = ax.annotate(text, spot, (0, 0), textcoords="offset points")
                label.set(color=line.get_color(), fontsize="x-small", in_layout=False)
                labels.append(label)
        if labels:
            _spread(ax, labels, self.lines_)
        return labels


def _drawable(curve: pd.DataFrame) -> pd.DataFrame:
    """Return the candidates that have a finite score, by their number of features."""
    is_finite = np.isfinite(curve[["n_features", "score"]].to_numpy(float)).all(axis=1)
    return curve[is_finite].sort_values("n_features", kind="stable")


def _points(curve: pd.DataFrame) -> tuple[Array, Array]:
    shown = _drawable(curve)
    return shown["n_features"].to_numpy(), shown["score"].to_numpy()


def _mark(ax: "Axes", winner: pd.Series) -> "Line2D":
    """Draw a ring about the winner. Its spread is given in words, as a bar would dwarf the rest."""
    label = f"The winner (SD {winner['std']:.2g} over the folds)"
    x, y = winner["n_features"], winner["score"]
    [ring] = ax.plot(x, y, "o", label=label, color=BLACK, fillstyle="none", markersize=12)
    return ring


def _spread(ax: "Axes", labels: list["Annotation"], lines: list["Line2D"]) -> None:
    """Move each label in turn to the nearest place where it covers the least.

    One that ends far from its point gets a thin line to it. Boxes are in pixels.
    """
    from matplotlib.transforms import Bbox

    figure = ax.get_figure()
    assert figure is not None
    figure.figure.draw_without_rendering()  # settles the layout, and so the pixels
    pixels_per_point = figure.dpi / 72
    spots = ax.transData.transform([label.xy for label in labels])
    marker = _MARKER_RADIUS * pixels_per_point
    taken = [Bbox([spot - marker, spot + marker]) for spot in spots]
    if legend := ax.get_legend():
        taken.append(legend.get_window_extent())
    paths = [ax.transData.transform_path(line.get_path()) for line in lines]

    def cost(box: Bbox) -> tuple[int, int]:
        """Covering text or leaving the axes is worse than crossing any number of lines."""
        is_outside = not (ax.bbox.contains(*box.p0) and ax.bbox.contains(*box.p1))
        n_crossed = sum(path.intersects_bbox(box, filled=False) for path in paths)
        return box.count_overlaps(taken) + is_outside, n_crossed

    for label, spot in zip(labels, spots, strict=True):
        label.set(horizontalalignment="center", verticalalignment="center")
        half_size = np.array(label.get_window_extent().size) / 2 + pixels_per_point
        places = []  # from the nearest to the farthest
        for distance in _DISTANCES:
            for direction in np.array(_DIRECTIONS):
                gap = distance * direction / np.linalg.norm(direction)  # in points
                centre = spot + gap * pixels_per_point + direction * half_size
                places.append((Bbox([centre - half_size, centre + half_size]), centre, gap))
        box, centre, gap = min(places, key=lambda place: cost(place[0]))
        label.xyann = tuple((centre - spot) / pixels_per_point)
        taken.append(box)
        if np.linalg.norm(gap) > _NEAR:
            thin = {"arrowstyle": "-", "color": label.get_color(), "linewidth": 0.4, "shrinkA": 0}
            leader = ax.annotate("", label.xy, gap, textcoords="offset points", arrowprops=thin)
            leader.set_in_layout(False)
