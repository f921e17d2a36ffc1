"""The figure that --plot draws: a row of panels for each family."""

import warnings
from argparse import Namespace
from pathlib import Path
from typing import Any

from skmultitest import MultipleTestingWarning
from skmultitest._cli.analysis import Analysis
from skmultitest._cli.methods import METHODS, has_grid
from skmultitest._shared.atomic import replacing
from skmultitest._shared.extras import require

_FORMATS = ("png", "pdf", "svg")
_MOST_FAMILIES = 40
_PANEL_INCHES = (5.6, 4.0)


def figure_format(path: Path) -> str:
    """Return the format that the name asks for, once matplotlib is known to be installed."""
    ending = path.suffix.lower().lstrip(".")
    if ending not in _FORMATS:
        raise ValueError("The name of the plot must end in .png, .pdf or .svg.")
    require("matplotlib", "plot", "--plot")
    return ending


def make_figure(analyses: list[Analysis], options: Namespace) -> Any:
    from matplotlib.figure import Figure

    from skmultitest.plotting import ComparisonDisplay, NSEPathDisplay, PValueDisplay

    tested = [analysis for analysis in analyses if analysis.controller is not None]
    if len(tested) > _MOST_FAMILIES:
        raise ValueError(
            f"--plot draws at most {_MOST_FAMILIES} groups, and there are {len(tested):,}."
        )
    # The pointwise path takes the listed p-values for the whole family.
    is_nse = METHODS[options.method].controller == "NSEController"
    with_path = has_grid(options) or (is_nse and options.n_tests is None)
    n_panels = 1 + with_path + options.compare
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * n_panels, height * len(tested)), layout="constrained")
    for analysis, axes in zip(
        tested, figure.subplots(len(tested), n_panels, squeeze=False), strict=True
    ):
        fitted = analysis.controller
        with warnings.catch_warnings():
            # The report already has what the fit had to say.
            warnings.simplefilter("ignore", MultipleTestingWarning)
            PValueDisplay.from_estimator(fitted, analysis.pvalues, ax=axes[0])
            if has_grid(options):
                NSEPathDisplay.from_estimator(fitted, ax=axes[1])
            elif with_path:
                controllers = {f"NSE ({options.method})": fitted}
                NSEPathDisplay.from_pvalues(analysis.pvalues, controllers=controllers, ax=axes[1])
        if analysis.comparison is not None:
            ComparisonDisplay(analysis.comparison).plot(ax=axes[-1])
        if analysis.group is not None:
            axes[0].set_title(f"{options.by}: {analysis.group}", loc="left", parse_math=False)
    return figure


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as temporary:
        figure.savefig(temporary, format=figure_format(path), dpi=150)
