"""The page's figures and table of the samples."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skmultitest._shared.terminal import figure_text
from skmultitest._shared.types import Array
from skmultitest._study.drawing import Label, Picture, legend_above, picture, short_names
from skmultitest._study.record import Facts
from skmultitest.plotting._style import BLACK, line_style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many samples are all named. Of more, the figures name this many odd ones.
_MOST_NAMED = 24
_MOST_ODD_NAMED = 10
# The table has up to this many samples. Of more, it has as many odd ones, and a few others.
_MOST_ROWS = 40
_N_OTHER_ROWS = 10
# More groups get no legend.
_MOST_GROUPS = 12
# From this many samples on, their points are small.
_MANY_SAMPLES = 200
# A stray lies this many times the median distance from the middle of its class. Along a line,
# that is 4.7 standard deviations.
_STRAY = 7
_EXTREMES = "The lowest, the highest and any flagged samples are named."


class _Groups(NamedTuple):
    title: str
    names: list[str]
    # Each sample's place in `names`.
    codes: Array
    # The number of the first group's style. Batches go on from the classes, to look unlike them.
    first_style: int = 0

    def colour_and_marker(self, code: int) -> tuple[str, str]:
        style = line_style(self.first_style + code)
        return style["color"], style["marker"]


def _classes(facts: Facts) -> _Groups:
    """Return the classes. A study without them has one group of all its samples."""
    if facts["classes"] is None or facts["y"] is None:
        return _Groups("", [""], np.zeros(facts["n_samples"], dtype=int))
    return _Groups(str(facts["tested"]), [name for name, _ in facts["classes"]], facts["y"])


def _farthest_first(facts: Facts, least: float = 0) -> Array:
    """Sort the placed samples by how far they lie from the middle of their class.

    Keep those that lie at `least` times the median distance, or further.
    """
    rows, scores = facts["components"]["rows"], facts["components"]["scores"]
    codes = _classes(facts).codes[rows]
    distances = np.zeros(len(rows))
    for code in np.unique(codes):
        own = scores[codes == code]
        distances[codes == code] = np.linalg.norm(own - np.median(own, axis=0), axis=1)
    order = np.argsort(-distances, kind="stable")
    return rows[order[distances[order] >= least * np.median(distances)]]


def _noisiest_first(facts: Facts) -> Array:
    return np.argsort(-facts["samples"]["variance"], kind="stable")


def _flagged(facts: Facts) -> list[int]:
    return [row for row in _noisiest_first(facts) if facts["samples"]["flag"][row]]


def _notable(facts: Facts) -> list[int]:
    """Return the flagged samples, and then the strays. Of a few samples, all the others follow."""
    least = _STRAY if facts["n_samples"] > _MOST_NAMED else 0
    return list(dict.fromkeys([*_flagged(facts), *_farthest_first(facts, least)]))


# The table


def sample_table(facts: Facts) -> list[list[str]]:
    """Return a header, and the cells of each sample. Of many, those of the odd and the noisiest."""
    samples, y = facts["samples"], facts["y"]
    rows = list(range(facts["n_samples"]))
    if len(rows) > _MOST_ROWS:
        odd = _notable(facts)
        others = _noisiest_first(facts)
        rows = [*odd[:_MOST_ROWS], *others[~np.isin(others, odd)][:_N_OTHER_ROWS]]

    def figures(values: Array, is_count: bool = False) -> list[str]:
        return [figure_text(value, is_count) for value in values[rows]]

    columns = [["sample", *(str(samples["names"][row]) for row in rows)]]
    if facts["classes"]:
        classes = _classes(facts)
        columns.append([classes.title, *(classes.names[code] for code in classes.codes[rows])])
    elif y is not None:
        columns.append([str(facts["tested"]), *(f"{value:g}" for value in y[rows])])
    if "batch" in samples:
        name, levels = samples["batch"]
        columns.append([name, *(levels[row] for row in rows)])
    if facts["n_samples"] < facts["n_rows"]:
        columns.append(["rows pooled", *figures(samples["n_rows"], is_count=True)])
    if "depth" in samples:
        columns.append(["depth", *figures(samples["depth"].round(), is_count=True)])
    else:
        columns.append(["missing", *figures(samples["n_missing"], is_count=True)])
    columns.append(["scale", *(f"{scale:.3g}" for scale in samples["scale"][rows])])
    columns.append(["variance", *figures(samples["variance"])])
    columns.append(["weight", *figures(samples["weight"])])
    columns.append(["flag", *(samples["flag"][row] for row in rows)])
    return [list(row) for row in zip(*columns, strict=True)]


# The figures


def sample_pictures(facts: Facts) -> Iterator[Picture]:
    """Yield the components by class and by batch, and the depth or the missing share by class."""
    n_placed, n_samples = len(facts["components"]["rows"]), facts["n_samples"]
    which = "The" if n_placed == n_samples else f"{n_placed:,} of the {n_samples:,}"
    caption = (
        f"{which} samples, on the first two principal components of the most variable features."
    )
    # A study of version 0.3 knows no more of its samples than their places and classes.
    samples = facts.get("samples")
    named: Sequence[int] = []
    if samples is not None and n_samples <= _MOST_NAMED:
        named = _notable(facts)
        caption += " Each is named if there is room."
    elif samples is not None and (named := _notable(facts)[:_MOST_ODD_NAMED]):
        caption += " The names are of samples that are flagged, or lie far from their like."
    if facts["classes"]:
        caption += " If the classes lie apart, one among another class may be mislabelled."
    groups = _classes(facts) if facts["classes"] or facts["y"] is None else None
    yield picture(caption, partial(_draw_components, facts, groups, named))
    if samples is None:
        return

    if "batch" in samples:
        name, levels = samples["batch"]
        codes = {level: code for code, level in enumerate(dict.fromkeys(levels))}
        of_samples = np.array([codes[level] for level in levels])
        batches = _Groups(name, list(codes), of_samples, first_style=len(_classes(facts).names))
        yield picture(
            f"The same samples, marked by the {len(codes):,} levels of {name}. The tests adjust "
            "for it, and these figures do not.",
            partial(_draw_components, facts, batches, named),
        )
    if "depth" in samples:
        yield picture(
            "Each sample's depth, which is its total count in the features that were kept. "
            + _EXTREMES,
            partial(_draw_amounts, facts, samples["depth"], "Depth"),
        )
    elif samples["n_missing"].any():
        shares = 100 * samples["n_missing"] / len(facts["features"])
        yield picture(
            f"The share of each sample's values that is missing. {_EXTREMES}",
            partial(_draw_amounts, facts, shares, "Missing (%)"),
        )


def _title(name: object) -> str:
    return short_names([name])[0]


def _draw_components(
    facts: Facts, groups: _Groups | None, named: Sequence[int], ax: "Axes"
) -> list[Label]:
    """Mark the samples by their groups, or else colour them by the number that is tested."""
    components = facts["components"]
    points = np.full((facts["n_samples"], 2), np.nan)
    points[components["rows"]] = components["scores"]
    if groups is None:
        cloud = ax.scatter(points[:, 0], points[:, 1], _area(facts), c=facts["y"], linewidths=0)
        ax.figure.colorbar(cloud).set_label(_title(facts["tested"]))
    else:
        _scatter(ax, points, groups, _area(facts))
    if groups is not None and 1 < len(groups.names) <= _MOST_GROUPS:
        legend_above(ax, _title(groups.title), marker_scale=6 / np.sqrt(_area(facts)))
    shares = components["shares"]
    ax.set(xlabel=f"PC 1 ({shares[0]:.0%})", ylabel=f"PC 2 ({shares[1]:.0%})")
    ax.margins(0.15)
    return _marked(ax, facts, [row for row in named if row in components["rows"]], points, groups)


def _draw_amounts(facts: Facts, amounts: Array, title: str, ax: "Axes") -> list[Label]:
    """Draw a strip of points for each class, or the amounts against the number that is tested."""
    from matplotlib.ticker import EngFormatter

    groups, y = _classes(facts), facts["y"]
    if y is not None and not facts["classes"]:
        ax.set_ylabel(_title(facts["tested"]))
    else:
        y = groups.codes + np.random.default_rng(0).uniform(-0.25, 0.25, len(amounts))
        ax.set(yticks=[], ylim=(len(groups.names) - 0.4, -0.6))
        if len(groups.names) <= 2 * _MOST_GROUPS:
            beside_axis = ax.get_yaxis_transform()
            for code, name in enumerate(short_names(groups.names)):
                ax.text(-0.02, code, name, transform=beside_axis, ha="right", va="center", size=9)
    points = np.column_stack([amounts, y])
    _scatter(ax, points, groups, _area(facts))
    ax.set(xlabel=title, xlim=np.array([-0.03, 1.08]) * amounts.max())
    if amounts.max() >= 10_000:
        ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    flagged = _flagged(facts)[:_MOST_ODD_NAMED]
    extremes = [int(amounts.argmin()), int(amounts.argmax())]
    return _marked(ax, facts, list(dict.fromkeys([*flagged, *extremes])), points, groups)


def _area(facts: Facts) -> int:
    return 36 if facts["n_samples"] < _MANY_SAMPLES else 8


def _scatter(ax: "Axes", points: Array, groups: _Groups, area: int) -> None:
    is_placed = ~np.isnan(points[:, 0])
    for code, name in enumerate(short_names(groups.names)):
        x, y = points[is_placed & (groups.codes == code)].T
        colour, marker = groups.colour_and_marker(code)
        ax.scatter(x, y, area, color=colour, marker=marker, linewidths=0, label=name)


def _marked(
    ax: "Axes", facts: Facts, rows: Sequence[int], points: Array, groups: _Groups | None
) -> list[Label]:
    """Return the labels of these samples. Among many samples, draw a ring around each too."""
    if not rows:
        return []
    names = short_names(facts["samples"]["names"])
    colours = [BLACK] * len(rows)
    if groups is not None:
        colours = [groups.colour_and_marker(groups.codes[row])[0] for row in rows]
    if facts["n_samples"] > _MOST_NAMED:
        x, y = points[list(rows)].T
        ax.scatter(x, y, 3 * _area(facts), facecolors="none", edgecolors=colours)
    return [
        Label(names[row], points[row], colour) for row, colour in zip(rows, colours, strict=True)
    ]
