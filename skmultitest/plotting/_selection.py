"""A search's score against the number of features that each candidate keeps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skmultitest._selection.search import SelectSignificantCV, procedures_of
from skmultitest.plotting._style import axis_or_new, legend_as_typed, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SelectionDisplay:
    """The cross-validated score against the number of features, with a line for each procedure.

    Parameters
    ----------
    curves : dict
        Names, and frames with a row for each candidate: ``n_features``, ``score`` and ``std``, the
        standard deviation of the score over the folds.
    score_name : str, default="Score"
        The label of the vertical axis.

    Attributes
    ----------
    figure_, ax_, lines_
        The matplotlib objects.
    """

    def __init__(self, curves: Mapping[Any, pd.DataFrame], *, score_name: str = "Score"):
        self.curves = curves
        self.score_name = score_name

    @classmethod
    def from_estimator(cls, estimator: SelectSignificantCV, ax: "Axes | None" = None) -> Self:
        """Draw the candidates of a fitted :class:`~skmultitest.SelectSignificantCV`."""
        if not isinstance(estimator, SelectSignificantCV):
            raise ValueError(f"This display takes a fitted SelectSignificantCV; got {estimator!r}.")
        check_is_fitted(estimator)
        results, scoring = estimator.cv_results_, estimator.scoring
        keys = {
            "n_features": "mean_n_features",
            "score": "mean_test_score",
            "std": "std_test_score",
        }
        table = pd.DataFrame({name: results[key] for name, key in keys.items()})
        names = procedures_of(estimator)
        curves = dict(iter(table.groupby(np.array(names), sort=False)))
        name = scoring.replace("_", " ") if isinstance(scoring, str) else "score"
        return cls(curves, score_name=f"Cross-validated {name}").plot(ax)

    def plot(self, ax: Any = None) -> Self:
        """Draw on the given axis, or on a new one. A band is one standard deviation each way."""
        ax, self.lines_ = axis_or_new(ax), []
        for number, (name, curve) in enumerate(self.curves.items()):
            shown, style = curve.dropna().sort_values("n_features"), line_style(number)
            k, score, std = (shown[column].to_numpy() for column in ("n_features", "score", "std"))
            self.lines_ += ax.plot(k, score, label=str(name), **style)
            ax.fill_between(k, score - std, score + std, color=style["color"], alpha=0.1, lw=0)
        sizes = np.concatenate([line.get_xdata() for line in self.lines_])
        if len(sizes) and 0 < 20 * sizes.min() < sizes.max():
            ax.set_xscale("log")
            ax.xaxis.set_major_formatter("{x:,g}")
        ax.set(xlabel="Features selected, on average", ylabel=self.score_name)
        legend_as_typed(ax, self.lines_, loc="best", fontsize="small")
        self.ax_, self.figure_ = ax, ax.figure
        return self
