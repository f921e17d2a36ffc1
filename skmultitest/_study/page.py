"""A study's report as HTML, with its figures inside it."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import resources, util
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from skmultitest._controllers.post_hoc import leading_first
from skmultitest._shared.atomic import replacing
from skmultitest._shared.terminal import figure_text, printable, shortened_apart
from skmultitest._study.methods import methods_of
from skmultitest._study.record import Facts
from skmultitest._study.report import Report
from skmultitest.plotting import DiscoveryCurveDisplay, PValueDisplay, VolcanoDisplay
from skmultitest.plotting._style import drawable, legend_as_typed, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PANEL_INCHES = (4.5, 3.7)
_DOTS_PER_INCH = 130
# The rows of the tables of leading features and sets.
_N_FEATURES = 15
_N_SETS = 15
# More classes get no legend, and longer names are shortened in it.
_MOST_IN_LEGEND = 12
_LONGEST_IN_LEGEND = 18
# From this many samples on, their points are small.
_MANY_SAMPLES = 200


class Picture(NamedTuple):
    caption: str
    png: str


def write_page(path: Path, report: Report, sets: Mapping[str, pd.DataFrame]) -> None:
    html = page(report, sets, is_whole=True)
    with replacing(path) as temporary:
        temporary.write_text(html, encoding="utf-8", errors="backslashreplace")


def page(report: Report, sets: Mapping[str, pd.DataFrame], is_whole: bool) -> str:
    """Return a whole document, or a part for a notebook. Without matplotlib it has no figures.

    `sets` has the table of the bounds on sets for each contrast, or is empty.
    """
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    can_draw = util.find_spec("matplotlib") is not None
    tables = {name: report.table(name) for name in report.found}
    contrasts = [
        {
            "name": name,
            "row": report.results().loc[name],
            "pictures": list(_pictures(report, name, table)) if can_draw else [],
            "features": _leading_features(table.iloc[report.best_first(name)]),
            "sets": _leading_sets(sets[name]) if name in sets else None,
        }
        for name, table in tables.items()
    ]
    samples = "The samples, on the first two principal components of the most variable features."
    return environment.from_string(source).render(
        report=report,
        methods=methods_of(report),
        contrasts=contrasts,
        samples=_picture(samples, partial(_draw_samples, report.facts)) if can_draw else None,
        is_whole=is_whole,
    )


def _leading_features(table: pd.DataFrame) -> list[list[str]]:
    """Return the cells of the first rows of a sorted table."""
    return [
        [
            str(row.Index),
            f"{row.effect:.3g}",
            f"{row.ci_low:.3g} to {row.ci_high:.3g}",
            f"{row.pvalue:.2g}",
            f"{row.fdr:.2g}",
        ]
        for row in table.head(_N_FEATURES).itertuples()
    ]


def _leading_sets(sets: pd.DataFrame) -> list[list[str]]:
    leading = leading_first(sets[sets["n_effects"] > 0]).head(_N_SETS)
    return [
        [str(name), figure_text(size), figure_text(n_effects)]
        for name, size, n_effects in leading[["size", "n_effects"]].itertuples()
    ]


def _pictures(report: Report, name: str, table: pd.DataFrame) -> Iterator[Picture]:
    post_hoc, rejected = report.found[name]["post_hoc"], table["rejected"].to_numpy()
    p = table["pvalue"].to_numpy()
    threshold = p[rejected].max(initial=-np.inf)
    yield _picture(
        "The p-values. Real effects make a peak near 0, above a level floor.",
        PValueDisplay(p, threshold=threshold).plot,
    )

    def volcano(ax: "Axes") -> None:
        VolcanoDisplay(p, table["effect"].to_numpy(), selected=rejected, n_effects=None).plot(ax)
        title = f"{rejected.sum():,} listed at a false discovery rate of {report.level}"
        ax.set_xlabel(report.unit.capitalize())
        ax.set_title(title, fontsize="medium")

    yield _picture("The effects and their p-values, with the listed features in colour.", volcano)
    yield _picture(
        f"How many of the best features are real, with {report.confidence} confidence for all "
        "lengths at once.",
        DiscoveryCurveDisplay({"lower bound": post_hoc.curve_}).plot,
    )


def _draw_samples(facts: Facts, ax: "Axes") -> None:
    components = facts["components"]
    rows, scores, shares = components["rows"], components["scores"], components["shares"]
    y = None if facts["y"] is None else facts["y"][rows]
    size = 6 if len(rows) < _MANY_SAMPLES else 2
    if facts["classes"] and len(facts["classes"]) <= _MOST_IN_LEGEND:
        points = []
        labels = shortened_apart([name for name, _ in facts["classes"]], _LONGEST_IN_LEGEND)
        for number, label in enumerate(labels):
            style = line_style(number)
            style.update(linestyle="none", markersize=size)
            points += ax.plot(*scores[y == number].T, label=drawable(label), **style)
        outside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend_as_typed(
            ax, points, handlelength=1, fontsize="small", markerscale=6 / size, **outside
        )
    else:
        cloud = ax.scatter(scores[:, 0], scores[:, 1], s=size**2, c=y)
        if y is not None and not facts["classes"]:
            label = drawable(str(facts["tested"])[:40])
            ax.figure.colorbar(cloud).set_label(label, parse_math=False)
    ax.set(xlabel=f"PC 1 ({shares[0]:.0%})", ylabel=f"PC 2 ({shares[1]:.0%})")


def _picture(caption: str, draw: Callable[["Axes"], object]) -> Picture:
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=_PANEL_INCHES, layout="constrained"), io.BytesIO()
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax)
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Picture(caption, base64.b64encode(file.getvalue()).decode())
