"""The figure that --plot draws: a row of panels for each family."""

import textwrap
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING

from skmultitest._cli.analysis import FamilyFit, Results
from skmultitest._controllers.grid import NSEGridController
from skmultitest._controllers.ihw import IHWController
from skmultitest._controllers.nse import NSEController
from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._shared.atomic import replacing
from skmultitest._shared.warnings import collected
from skmultitest.plotting import (
    ComparisonDisplay,
    DiscoveryCurveDisplay,
    NSEPathDisplay,
    PValueDisplay,
    SensitivityDisplay,
    WeightsDisplay,
)
from skmultitest.plotting._style import drawable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_FAMILIES = 40
# A panel's width and height, and the number of characters that fit in a line of its title.
_PANEL_INCHES = (5.6, 4.0)
_TITLE_WIDTH = 52


def make_figure(results: Results, options: Namespace) -> "Figure":
    """Draw for each family its histogram, the method's own view if any, and any comparison."""
    from matplotlib.figure import Figure

    tested = results.tested
    if len(tested) > _MOST_FAMILIES:
        raise ValueError(
            f"--plot draws at most {_MOST_FAMILIES} families, and there are {len(tested):,}. "
            "Leave it out, or name fewer."
        )
    own_views = [_own_view(fit, options) for fit in tested]
    n_panels = 1
    if any(own_views):
        n_panels += 1
    if options.compare:
        n_panels += 1
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * n_panels, height * len(tested)), layout="constrained")
    rows_of_axes = figure.subplots(len(tested), n_panels, squeeze=False)
    for fit, draw_own_view, axes in zip(tested, own_views, rows_of_axes, strict=True):
        with collected():  # the report already has what the fit had to say
            PValueDisplay.from_estimator(fit.controller, fit.pvalues, ax=axes[0])
            if draw_own_view:
                draw_own_view(axes[1])
        if fit.comparison is not None:
            ComparisonDisplay(fit.comparison).plot(ax=axes[-1])
        if named_by := results.family_set.named_by:
            title = drawable(f"{' / '.join(named_by)}: {fit.family.name}")
            lines = textwrap.fill(title, _TITLE_WIDTH, max_lines=3)
            axes[0].set_title(lines, loc="left", parse_math=False)
    return figure


def _own_view(fit: FamilyFit, options: Namespace) -> Callable[["Axes"], object] | None:
    """Return a function that draws the method's own view of a fit on an axis, if it has one."""
    fitted = fit.controller
    if isinstance(fitted, NSEGridController):
        return lambda ax: NSEPathDisplay.from_estimator(fitted, ax)
    if isinstance(fitted, PostHocController):
        return lambda ax: DiscoveryCurveDisplay.from_estimator(fitted, ax)
    if isinstance(fitted, IHWController):
        return lambda ax: WeightsDisplay.from_estimator(fitted, ax)
    if not isinstance(fitted, NSEController):
        return None
    if options.method == "correlated":
        return lambda ax: SensitivityDisplay.from_pvalues(
            fit.pvalues,
            ax=ax,
            correlation=fitted.correlation_,
            gamma=fitted.gamma,
            alpha=fitted.alpha,
            n_tests=options.n_tests,
        )
    if options.n_tests is not None:
        return None  # the pointwise path would take the listed p-values for the whole family
    controllers = {f"NSE ({options.method})": fitted}
    return lambda ax: NSEPathDisplay.from_pvalues(fit.pvalues, controllers=controllers, ax=ax)


def save_figure(figure: "Figure", path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
