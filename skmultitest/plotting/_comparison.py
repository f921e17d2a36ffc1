"""Rejections of several methods, side by side."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from skmultitest._controllers.base import BaseController
from skmultitest._shared.types import PValuesLike
from skmultitest._tools.compare import compare
from skmultitest.plotting._style import BLUE, axis_or_new, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A share of the distance between two bars.
_BAR_HEIGHT = 0.65


class ComparisonDisplay:
    """A bar for each method's rejections, labelled with what the method guarantees.

    Parameters
    ----------
    table : DataFrame
        From :func:`~skmultitest.compare` or :func:`~skmultitest.simulate`. If it has the real
        ``fdp``, the false rejections are hatched.

    Attributes
    ----------
    figure_, ax_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame):
        self.table = table

    @classmethod
    def from_pvalues(
        cls,
        p: PValuesLike,
        controllers: Mapping[Any, BaseController] | None = None,
        ax: "Axes | None" = None,
        **params: Any,
    ) -> Self:
        """Draw the result of :func:`~skmultitest.compare`, which gets ``params``."""
        return cls(compare(p, controllers, **params)).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one."""
        table = self.table
        if "n_rejected" not in getattr(table, "columns", ()):
            raise ValueError("ComparisonDisplay takes the DataFrame from compare or simulate.")
        ax = axis_or_new(ax, (7.6, 1.2 + 0.5 * len(table)))
        rows = range(len(table))
        totals = table["n_rejected"].to_numpy()
        bars = ax.barh(rows, totals, _BAR_HEIGHT, color=BLUE, label="real")
        ax.bar_label(bars, [f"{total:,.1f}".removesuffix(".0") for total in totals], padding=3)
        if "fdp" in table:
            n_false = totals * table["fdp"].to_numpy()
            ax.barh(
                rows,
                n_false,
                _BAR_HEIGHT,
                left=totals - n_false,
                color="white",
                edgecolor=BLUE,
                hatch="////",
                label="false",
            )
            ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        labels = [str(name) for name in table.index]
        if "guarantee" in table:
            labels = [
                f"{name}\n[{promise}]"
                for name, promise in zip(labels, table["guarantee"], strict=True)
            ]
        ax.set_yticks(rows, labels, fontsize="small", parse_math=False)
        ax.set(
            xlabel="Rejected hypotheses",
            xlim=(0, max(1.12 * totals.max(), 1)),
            ylim=(len(table) - 0.5, -0.5),
        )
        ax.locator_params(axis="x", integer=True)
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self
