"""The page's figures of one contrast."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from skmultitest._shared.types import Array
from skmultitest._study.drawing import Label, Picture, picture, short_names
from skmultitest._study.report import Report
from skmultitest._study.sizes import n_in_all
from skmultitest.plotting import DiscoveryCurveDisplay, PValueDisplay
from skmultitest.plotting._style import BLACK, RED
from skmultitest.plotting._volcano import draw_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# This many of the best features are named.
_N_NAMED = 8
# The bound is drawn at this many sizes, up to this quantile of the listed effects.
_N_SIZES = 40
_LARGE = 0.98
_MEANS = {
    "counts": "Mean log2 counts per million",
    "intensities": "Mean log2 intensity",
    "values": "Mean",
}


def contrast_pictures(report: Report, contrast: str) -> Iterator[Picture]:
    effects, rejected = report.found[contrast]["effects"], report.found[contrast]["rejected"]
    with np.errstate(divide="ignore"):
        heights = ("−log10 p", -np.log10(effects["pvalue"]))
    means = (_MEANS[report.facts["kind"]], effects["mean"])
    sizes = (report.unit[0].upper() + report.unit[1:], effects["effect"])
    draw = partial(_draw_features, report, contrast)
    marks = "The listed features are in colour, and the best are named."
    if report.is_signed(contrast):
        if report.min_effect:
            marks += f" The dashes are at {report.size_in_words(report.min_effect)}."

        def volcano(ax: "Axes") -> list[Label]:
            for size in {-report.min_effect, report.min_effect} - {0}:
                ax.axvline(size, color=BLACK, linestyle="--", linewidth=0.8)
            return draw(sizes, heights, ax)

        def by_mean(ax: "Axes") -> list[Label]:
            for size in {-report.min_effect, report.min_effect}:
                ax.axhline(size, color=BLACK, linestyle="--" if size else "-", linewidth=0.8)
            return draw(means, sizes, ax)

        yield picture(f"The effects and their p-values. {marks}", volcano)
        # Without y, a feature's effect is its mean.
        if report.facts["y"] is not None:
            yield picture(
                "The effects against the features' means. A cloud that lies off 0, or bends, "
                "suggests that the samples are not scaled alike.",
                by_mean,
            )
    else:
        yield picture(
            f"The p-values against the features' means. {marks}", partial(draw, means, heights)
        )

    def histogram(ax: "Axes") -> None:
        p = effects["pvalue"]
        PValueDisplay(p, threshold=p[rejected].max(initial=-np.inf)).plot(ax)
        ax.legend(loc="upper center", fontsize="small")

    rest = "and the smaller effects gather near 1" if report.min_effect else "above a level floor"
    yield picture(f"The p-values. {_real(report)} make a peak near 0, {rest}.", histogram)
    yield _curve(report, contrast)
    if report.is_signed(contrast) and rejected.any():
        yield picture(
            f"How many effects are truly beyond each size, with {report.confidence} confidence for "
            "all sizes at once. The list, filtered by its estimates, is longer, and has no "
            "guarantee at that size.",
            partial(_draw_sizes, report, contrast),
        )


def _real(report: Report) -> str:
    if report.min_effect:
        return f"Effects beyond {report.size_in_words(report.min_effect)}"
    return "Real effects"


def _draw_features(
    report: Report, contrast: str, x: tuple[str, Array], y: tuple[str, Array], ax: "Axes"
) -> list[Label]:
    """Draw a point for each feature. `x` and `y` have the title of an axis, and its values."""
    points = draw_points(ax, x[1], y[1], report.found[contrast]["rejected"])
    ax.set(xlabel=x[0], ylabel=y[0])
    ax.margins(0.08)
    best = report.best_first(contrast)[:_N_NAMED]
    names = short_names(report.facts["features"][row] for row in best)
    return list(map(Label, names, points[best]))


def _curve(report: Report, contrast: str) -> Picture:
    curve = report.bounds(contrast).curve_
    caption = (
        f"{_real(report)} among the best features, with {report.confidence} confidence for all "
        f"lengths at once. Over all the features, it reaches {curve['n_effects'].max():,}."
    )
    if not report.min_effect:
        caption += (
            " The count can be above that, as it answers one question, and does not say where its "
            "effects are. The curve must hold for every list that you might pick."
        )

    def draw(ax: "Axes") -> None:
        DiscoveryCurveDisplay({"lower bound": curve}).plot(ax)
        ax.set_xlabel("Number of best features")

    return picture(caption, draw)


def counts_by_size(report: Report, contrast: str) -> tuple[Array, list[int], list[int]]:
    """Return rising sizes, the bound at each, and the length of the list once filtered there."""
    findings = report.found[contrast]
    listed = np.abs(findings["effects"]["effect"][findings["rejected"]])
    # The bound at a size of exactly 0 can rest on another event than those at all the other sizes.
    least = max(report.min_effect, np.finfo(float).tiny)
    sizes = np.linspace(least, 1.05 * np.quantile(listed, _LARGE), _N_SIZES)
    # With the sizes of the table among them, the figure shows the table's very numbers.
    sizes = np.union1d(sizes, [size for size in report.sizes_to_show() if size < sizes[-1]])
    bounds = [n_in_all(report.bounds(contrast, size)) for size in sizes]
    return sizes, bounds, [int(np.count_nonzero(listed > size)) for size in sizes]


def _draw_sizes(report: Report, contrast: str, ax: "Axes") -> None:
    sizes, bounds, lengths = counts_by_size(report, contrast)
    ax.plot(sizes, lengths, color=RED, linestyle="--", label="the list, filtered")
    # Between two sizes, the bound at the larger one holds.
    ax.step(sizes, bounds, where="pre", color=BLACK, label="lower bound")
    ax.set(xlabel="Size of the effect, up or down", ylabel="Features beyond that size")
    ax.locator_params(axis="y", integer=True)
    if report.facts["kind"] != "values":
        ticks = _fold_ticks(sizes[-1])
        ax.set_xticks(ticks, [f"{2**tick:.4g}" for tick in ticks])
        ax.set_xlabel("Fold change, up or down")
    ax.set_xlim(report.min_effect, sizes[-1])
    ax.legend(loc="upper right", fontsize="small")


def _fold_ticks(largest: float) -> Array:
    """Return the log2 of some round fold changes, for an axis that ends at this log2."""
    from matplotlib.ticker import MaxNLocator

    if largest < 2:
        return np.log2(MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(1, 2**largest))
    return np.asarray(MaxNLocator(6, integer=True).tick_values(0, largest))
