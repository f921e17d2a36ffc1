"""The figure that --plot draws: a row of panels for each family."""

import textwrap
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from skmultitest._cli.analysis import Results
from skmultitest._cli.procedure import METHODS, has_grid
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

_MOST_FAMILIES = 40
_TITLE_WIDTH = 52
_PANEL_INCHES = (5.6, 4.0)


def make_figure(results: Results, options: Namespace) -> Any:
    from matplotlib.figure import Figure

    tested = results.tested
    if len(tested) > _MOST_FAMILIES:
        raise ValueError(
            f"--plot draws at most {_MOST_FAMILIES} families, and there are {len(tested):,}. "
            "Leave it out, or name fewer."
        )
    second = _second_panel(options)
    n_panels = 1 + bool(second) + options.compare
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * n_panels, height * len(tested)), layout="constrained")
    for analysis, axes in zip(
        tested, figure.subplots(len(tested), n_panels, squeeze=False), strict=True
    ):
        with collected():  # the report already has what the fit had to say
            PValueDisplay.from_estimator(analysis.controller, analysis.pvalues, ax=axes[0])
            if second:
                second(analysis.controller, analysis.pvalues, axes[1])
        if analysis.comparison is not None:
            ComparisonDisplay(analysis.comparison).plot(ax=axes[-1])
        if named_by := results.study.named_by:
            title = drawable(f"{' / '.join(named_by)}: {analysis.family.name}")
            lines = textwrap.fill(title, _TITLE_WIDTH, max_lines=3)
            axes[0].set_title(lines, loc="left", parse_math=False)
    return figure


def _second_panel(options: Namespace) -> Callable[[Any, Any, Any], object] | None:
    """Return what draws the procedure's own view of a fit and its p-values on an axis."""
    method, n_tests = options.method, options.n_tests
    if has_grid(options):
        return lambda fitted, _, ax: NSEPathDisplay.from_estimator(fitted, ax=ax)
    if method == "correlated":
        return lambda fitted, p, ax: SensitivityDisplay.from_pvalues(
            p,
            ax=ax,
            correlation=fitted.correlation_,
            gamma=fitted.gamma,
            alpha=fitted.alpha,
            n_tests=n_tests,
        )
    # The pointwise path takes the listed p-values for the whole family.
    if METHODS[method].controller == "NSEController" and n_tests is None:
        return lambda fitted, p, ax: NSEPathDisplay.from_pvalues(
            p, controllers={f"NSE ({method})": fitted}, ax=ax
        )
    if method == "post-hoc":
        return lambda fitted, _, ax: DiscoveryCurveDisplay.from_estimator(fitted, ax)
    if method == "ihw":
        return lambda fitted, _, ax: WeightsDisplay.from_estimator(fitted, ax)
    return None


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
