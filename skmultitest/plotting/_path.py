"""The bound against gamma."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd
from numpy.typing import ArrayLike

from skmultitest._controllers.base import BaseController
from skmultitest._controllers.grid import NSEGridController
from skmultitest._controllers.interface import side_inputs_of
from skmultitest._controllers.nse import NSEController
from skmultitest._shared.types import PValuesLike
from skmultitest._shared.warnings import collected, warn
from skmultitest._tools.methods import check_named
from skmultitest._tools.path import nse_path
from skmultitest.plotting._style import axis_or_new, figure_of, legend_as_typed, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class NSEPathDisplay:
    """The bound on the real effects along γ, as in the paper's Figures 1 and 2.

    Parameters
    ----------
    paths : dict
        Names, and frames from :func:`~skmultitest.nse_path` or from the ``path_`` of an
        :class:`~skmultitest.NSEGridController`, which gives a simultaneous and a pointwise line.

    Attributes
    ----------
    figure_, ax_, lines_
        The matplotlib objects.
    """

    def __init__(self, paths: Mapping[Any, pd.DataFrame]):
        self.paths = paths

    @classmethod
    def from_pvalues(
        cls,
        p: PValuesLike,
        gammas: ArrayLike | None = None,
        controllers: Mapping[Any, BaseController] | None = None,
        ax: "Axes | None" = None,
        **fit_params: Any,
    ) -> Self:
        """Draw the pointwise paths of a dict of controllers; by default, the paper's five.

        ``gammas`` is 0.001 … 0.1 by default. ``fit_params`` go to :func:`~skmultitest.nse_path`.
        """
        named = _papers_controllers() if controllers is None else check_named(controllers)
        paths = {}
        with collected() as notes:
            for name, controller in named.items():
                params = dict(fit_params)
                # Permutations go only to the controllers that take them.
                if "null_pvalues" not in side_inputs_of(controller):
                    params.pop("null_pvalues", None)
                paths[name] = nse_path(p, gammas, controller, **params)  # type: ignore[arg-type]
        warn(*notes)
        return cls(paths).plot(ax)

    @classmethod
    def from_estimator(cls, estimator: NSEGridController, ax: "Axes | None" = None) -> Self:
        """Draw a fitted grid controller's simultaneous bounds beside its pointwise ones."""
        if not isinstance(estimator, NSEGridController):
            raise ValueError(
                f"from_estimator takes a fitted NSEGridController; got {estimator!r}. For other "
                "controllers use from_pvalues."
            )
        return cls({estimator.method.capitalize(): estimator.path_}).plot(ax)

    def plot(self, ax: "Axes | None" = None) -> Self:
        """Draw on the given axis, or on a new one."""
        if any(path.index.nlevels > 1 for path in self.paths.values()):
            raise ValueError("NSEPathDisplay draws one family. Pick one: path.loc[family].")
        curves = {}
        # The gamma and the bound where each simultaneous curve is highest.
        peaks = []
        for name, path in self.paths.items():
            if "n_effects_pointwise" in path:
                curves[f"{name}, simultaneous"] = path["n_effects"]
                curves[f"{name}, pointwise"] = path["n_effects_pointwise"]
                peaks.append((path["n_effects"].idxmax(), path["n_effects"].max()))
            else:
                curves[str(name)] = path["n_effects"]
        ax = axis_or_new(ax)
        self.lines_ = []
        for number, (label, curve) in enumerate(curves.items()):
            # About 8 markers to a line, staggered so that lines on top of each other both show.
            step = max(len(curve) // 8, 1)
            marked = (number * step // len(curves), step)
            self.lines_ += ax.plot(
                curve.index, curve.to_numpy(), label=label, markevery=marked, **line_style(number)
            )
        marks = [
            ax.scatter(
                gamma,
                bound,
                s=170,
                facecolors="none",
                edgecolors="black",
                zorder=3,
                label=f"best: {bound:,} at γ = {gamma:g}",
            )
            for gamma, bound in peaks
        ]
        ax.set(xlabel="Significance threshold γ", ylabel="Lower bound on real effects with p ≤ γ")
        ax.set_ylim(0, max(ax.get_ylim()[1], 1))
        ax.locator_params(axis="y", integer=True)
        legend_as_typed(ax, [*self.lines_, *marks])
        self.ax_ = ax
        self.figure_ = figure_of(ax)
        return self


def _papers_controllers() -> dict[str, BaseController]:
    return {
        "Storey": NSEController(),
        "Dalmasso": NSEController(pi0_estimator="dalmasso"),
        "SGoF (π0 = 1)": NSEController(pi0_estimator="constant"),
        "Storey, expected": NSEController(target="expected"),
        "Dalmasso, expected": NSEController(pi0_estimator="dalmasso", target="expected"),
    }
