"""A study's report as HTML, with its figures inside it."""

import base64
import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from importlib import resources, util
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from skmultitest._controllers.post_hoc import leading_first
from skmultitest._shared.terminal import figure_text, printable, shortened_apart
from skmultitest._study.report import Report
from skmultitest.plotting import DiscoveryCurveDisplay, PValueDisplay, VolcanoDisplay
from skmultitest.plotting._style import drawable, legend_as_typed, line_style

_PANEL_INCHES, _DOTS_PER_INCH = (4.5, 3.7), 130
_N_FEATURES, _N_SETS, _MOST_IN_LEGEND, _LONGEST_IN_LEGEND = 15, 15, 12, 18


class Picture(NamedTuple):
    caption: str
    png: str


def page(
    report: Report,
    tables: Mapping[str, pd.DataFrame],
    sets: Mapping[str, pd.DataFrame],
    is_whole: bool,
) -> str:
    """Return a whole document, or a part for a notebook. Without matplotlib it has no figures."""
    source = resources.files(__package__).joinpath("page.html").read_text(encoding="utf-8")
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    can_draw = util.find_spec("matplotlib") is not None
    contrasts = [
        {
            "name": name,
            "row": report.results().loc[name],
            "pictures": list(_pictures(report, name, table)) if can_draw else [],
            "features": _leading_features(table),
            "sets": _leading_sets(sets[name]) if name in sets else None,
        }
        for name, table in tables.items()
    ]
    samples = "The samples, on the first two principal components of the most variable features."
    return environment.from_string(source).render(
        report=report,
        contrasts=contrasts,
        samples=_picture(samples, partial(_draw_samples, report.facts)) if can_draw else None,
        is_whole=is_whole,
    )


def _leading_features(table: pd.DataFrame) -> list[list[str]]:
    order = np.lexsort((-table["t"].abs(), table["pvalue"]))[:_N_FEATURES]
    return [
        [
            str(row.Index),
            f"{row.effect:.3g}",
            f"{row.ci_low:.3g} to {row.ci_high:.3g}",
            f"{row.pvalue:.2g}",
            f"{row.fdr:.2g}",
        ]
        for row in table.iloc[order].dropna(subset="pvalue").itertuples()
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

    def volcano(ax: Any) -> None:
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


def _draw_samples(facts: dict[str, Any], ax: Any) -> None:
    rows, scores, shares = (facts["components"][key] for key in ("rows", "scores", "shares"))
    y, size = None if facts["y"] is None else facts["y"][rows], 6 if len(rows) < 200 else 2
    if facts["classes"] and len(facts["classes"]) <= _MOST_IN_LEGEND:
        points = []
        labels = shortened_apart([name for name, _ in facts["classes"]], _LONGEST_IN_LEGEND)
        for number, label in enumerate(labels):
            style = line_style(number) | {"linestyle": "none", "markersize": size}
            points += ax.plot(*scores[y == number].T, label=drawable(label), **style)
        outside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}
        legend_as_typed(
            ax, points, handlelength=1, fontsize="small", markerscale=6 / size, **outside
        )
    else:
        points = ax.scatter(*scores.T, size**2, c=y)
        if y is not None and not facts["classes"]:
            ax.figure.colorbar(points).set_label(drawable(facts["tested"][:40]), parse_math=False)
    ax.set(xlabel=f"PC 1 ({shares[0]:.0%})", ylabel=f"PC 2 ({shares[1]:.0%})")


def _picture(caption: str, draw: Callable[[Any], object]) -> Picture:
    from matplotlib.figure import Figure

    figure, file = Figure(figsize=_PANEL_INCHES, layout="constrained"), io.BytesIO()
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax)
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return Picture(caption, base64.b64encode(file.getvalue()).decode())
