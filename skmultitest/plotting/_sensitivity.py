"""The bound against the correlation between the tests."""

from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import PValuesLike
from skmultitest._tools.path import nse_sensitivity
from skmultitest.plotting._style import BLACK, BLUE, GREEN, RED, axis_or_new, figure_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SensitivityDisplay:
    """The correlated rule's bound along the correlation, beside Simes' bound.

    Parameters
    ----------
    table : DataFrame
        From :func:`~skmultitest.nse_sensitivity`.
    correlation : float, optional
        A measured correlation, drawn as a line.

    Attributes
    ----------
    figure_, ax_, line_
        The matplotlib objects.
    """

    def __init__(self, table: pd.DataFrame, *, correlation: float | None = None):
        self.table = table
        self.correlation = correlation

    @classmethod
    def from_pvalues(
        cls,
        p: PValuesLike,
        correlations: ArrayLike | None = None,
        ax: "Axes | None" = None,
        *,
        correlation: float | None = None,
        **params: Any,
    ) -> Self:
        """Draw the result of :func:`~skmultitest.nse_sensitivity`, which gets ``params``."""
        if correlation is not None:
            correlation = check_fraction("correlation", correlation, zero=True, one=True)
        if correlations is None:
            # From 0 to 0.5 in steps of 0.01, and the measured one.
            correlations = [*np.arange(51) / 100, correlation or 0]
        return cls(nse_sensitivity(p, correlations, **params), correlation=correlation).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one."""
        table = self.table
        if "zero_from" not in getattr(table, "columns", ()):
            raise ValueError("SensitivityDisplay takes the DataFrame from nse_sensitivity.")
        bounds = table["n_effects"]
        # These two columns are constant. The second is the least correlation with a bound of 0.
        simes = table["n_effects_simes"].iloc[0]
        zero_from = table["zero_from"].iloc[0]
        ax = axis_or_new(ax)
        [self.line_] = ax.plot(
            bounds.index,
            bounds.to_numpy(),
            color=BLACK,
            marker="o" if len(bounds) < 20 else None,
            clip_on=False,
            label="correlated rule",
        )
        if not pd.isna(simes):
            ax.axhline(simes, color=BLUE, linestyle="--", label=f"Simes: {int(simes):,}")
        if self.correlation is not None:
            label = f"correlation {self.correlation:.3g}"
            if self.correlation in bounds.index:
                label += f": at least {bounds[self.correlation]:,}"
            ax.axvline(self.correlation, color=GREEN, linestyle=":", linewidth=2, label=label)
        if not pd.isna(zero_from):
            label = f"nothing left from {zero_from:g}"
            if zero_from <= bounds.index[-1]:
                ax.plot(
                    zero_from, 0, "X", color=RED, markersize=9, clip_on=False, zorder=3, label=label
                )
            else:
                # The point is out of view, so only the legend tells of it.
                ax.plot([], [], linestyle="none", color=RED, label=label)
        ax.set(
            xlabel="Root mean square correlation between the tests",
            ylabel="Lower bound on real effects with p ≤ γ",
        )
        ax.set_xlim(left=0)
        ax.set_ylim(0, max(ax.get_ylim()[1], 1))
        ax.locator_params(axis="y", integer=True)
        ax.legend()
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self
