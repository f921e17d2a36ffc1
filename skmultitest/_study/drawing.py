"""From a drawing to a picture for the page, with names beside its points.

A picture is SVG whose text is left as text, so that the reader's browser draws it, in any script.
The page shows it as an image, which can run nothing and fetch nothing.
"""

import io
import re
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import zip_longest
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import quote

import numpy as np

from skmultitest._shared.terminal import printable, shortened
from skmultitest._shared.types import Array
from skmultitest.plotting._style import BLACK, drawable, legend_as_typed

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_INCHES = (4.2, 3.4)
_SETTINGS = {
    # At this resolution, a position in the figure is in points, as the sizes of the fonts are.
    "figure.dpi": 72,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "svg.fonttype": "none",
    # The same study gives the same file.
    "svg.hashsalt": "skmultitest",
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
# More points than this are held as an image, of this resolution.
_MOST_VECTOR_POINTS = 200
_DOTS_PER_INCH = 130
_MOST_TICKS = 6

# A longer name is cut, if need be to a part that starts this far before it differs from others.
_LONGEST_NAME = 18
_LEAD = 6

# The size of a legend's font, and the width that it may take, in points.
_LEGEND_SIZE = 8.5
_LEGEND_WIDTH = 255

# The size of a label's font, and the distances from its point at which it is tried, in points.
_LABEL_SIZE = 8.5
_DISTANCES = (5, 12, 20, 30, 42, 56, 72, 90)
_N_DIRECTIONS = 16
# A label goes this many points further to keep off one other point, and cares for so many of them.
_COST_OF_COVERING = 20
_MOST_COVERED = 4


class Picture(NamedTuple):
    caption: str
    url: str


class Label(NamedTuple):
    text: str
    # The point that it names, in the units of the data.
    point: Array
    colour: str = BLACK


def picture(caption: str, draw: Callable[["Axes"], Sequence[Label] | None]) -> Picture:
    """Let `draw` fill an axis. It may return labels, of which the first get the best places."""
    from matplotlib import style
    from matplotlib.figure import Figure

    file = io.StringIO()
    with style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # The fonts of this machine only measure the text.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        figure = Figure(figsize=_INCHES, layout="constrained")
        ax = figure.subplots()
        ax.locator_params(nbins=_MOST_TICKS)
        labels = draw(ax)
        as_image = len(_points(ax)) > _MOST_VECTOR_POINTS
        for cloud in ax.collections:
            cloud.set_rasterized(as_image)
        _lay_out(figure)
        if labels:
            _place(ax, labels)
        no_metadata = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(file, format="svg", dpi=_DOTS_PER_INCH, metadata=no_metadata)
    svg = file.getvalue()
    svg = re.sub(r"\s*\n\s*", " ", svg[svg.index("<svg") :]).replace("> <", "><")
    return Picture(caption, "data:image/svg+xml," + quote(svg, safe="/:=;,()+"))


def short_names(names: Iterable[object]) -> list[str]:
    """Return names that fit in a figure, and that still differ where the whole names do."""
    whole = [printable(str(name)) for name in names]
    alike = defaultdict(list)
    for name in dict.fromkeys(whole):
        alike[shortened(name, _LONGEST_NAME)].append(name)
    short = {}
    for form, members in alike.items():
        letters_by_place = enumerate(zip_longest(*members))
        differs_at = next((i for i, letters in letters_by_place if len(set(letters)) > 1), 0)
        start = max(differs_at - _LEAD, 0)
        for name in members:
            short[name] = form if len(members) == 1 else f"…{name[start : start + 2 * _LEAD]}…"
    # Names that differ in several distant places are told apart by their position.
    n_uses = Counter(short.values())
    return [
        short[name] if n_uses[short[name]] == 1 else f"{short[name]} #{position}"
        for position, name in enumerate(whole, 1)
    ]


def legend_above(ax: "Axes", title: str, marker_scale: float) -> None:
    """Name the clouds of points above the axis. The figure grows with each further line."""
    from matplotlib.figure import Figure

    widest = max(_text_width(str(cloud.get_label()), _LEGEND_SIZE) for cloud in ax.collections)
    marker_and_gap = 2.3 * _LEGEND_SIZE
    n_columns = max(int(_LEGEND_WIDTH / (widest + marker_and_gap)), 1)
    n_more_lines = (len(ax.collections) - 1) // n_columns
    assert isinstance(ax.figure, Figure)
    ax.figure.set_figheight(_INCHES[1] + n_more_lines * 1.6 * _LEGEND_SIZE / ax.figure.dpi)
    legend_as_typed(
        ax,
        ax.collections,
        title=title,
        alignment="left",
        loc="lower left",
        bbox_to_anchor=(0, 1),
        ncols=n_columns,
        frameon=False,
        fontsize=_LEGEND_SIZE,
        title_fontsize=_LEGEND_SIZE,
        markerscale=marker_scale,
        borderpad=0,
        columnspacing=1,
        handlelength=1,
        handletextpad=0.3,
    )


def _points(ax: "Axes") -> Array:
    return np.vstack([np.empty((0, 2)), *(cloud.get_offsets() for cloud in ax.collections)])


def _stand_in(text: str) -> str:
    """Return a text as wide as a browser may draw this one: a letter that we lack takes an em."""
    return "".join(
        letter if letter.isascii() or drawable(letter) == letter else "—" for letter in text
    )


def _lay_out(figure: "Figure") -> None:
    """Fix the places of the axes, with room for each text."""
    from matplotlib.text import Text

    texts = {
        artist: artist.get_text()
        for artist in figure.findobj(Text)
        if not artist.get_text().isascii()
    }
    for artist, text in texts.items():
        artist.set_text(_stand_in(text))
    engine = figure.get_layout_engine()
    assert engine is not None
    engine.execute(figure)
    figure.set_layout_engine(None)
    for artist, text in texts.items():
        artist.set_text(text)


def _place(ax: "Axes", labels: Sequence[Label]) -> None:
    """Write each label near its point, where it is clear of the others. One may find no room."""
    to_figure = ax.transData.transform
    points = np.unique(to_figure(_points(ax)).round(), axis=0)
    # No label may cover a named point, or the line that leads to one.
    forbidden = to_figure([label.point for label in labels])
    taken: list[tuple[Array, Array]] = []

    angles = np.linspace(0, 2 * np.pi, _N_DIRECTIONS, endpoint=False)
    directions = np.tile(np.column_stack([np.cos(angles), np.sin(angles)]), (len(_DISTANCES), 1))
    distances = np.repeat(_DISTANCES, _N_DIRECTIONS)
    for label in labels:
        # Each candidate is a box, by its centre and half its size, and a line from the point to it.
        point = to_figure(label.point)
        half = np.array([_text_width(label.text, _LABEL_SIZE) + 3, 1.25 * _LABEL_SIZE]) / 2
        ends = point + distances[:, np.newaxis] * directions
        centres = ends + half * np.clip(2 * directions, -1, 1)
        lines = np.linspace(point, ends, 20, axis=1)

        is_free = np.all((centres - half >= ax.bbox.min) & (centres + half <= ax.bbox.max), axis=1)
        is_free &= _n_within(centres, half + 2, forbidden) == 0
        for other_centre, other_half in taken:
            is_free &= ~_is_within(centres, other_centre, half + other_half)
            is_free &= ~_is_within(lines, other_centre, other_half).any(axis=1)
        if not is_free.any():
            continue
        n_covered = np.minimum(_n_within(centres, half + 2, points), _MOST_COVERED)
        best = np.argmin(np.where(is_free, distances + _COST_OF_COVERING * n_covered, np.inf))

        _write(ax, label, centres[best], [point, ends[best]])
        taken.append((centres[best], half))
        forbidden = np.vstack([forbidden, lines[best]])


def _text_width(text: str, size: float) -> float:
    """Return the width of a line in a font of this size, both in points."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=size)
    width, _, _ = text_to_path.get_text_width_height_descent(_stand_in(text), font, ismath=False)
    return width


def _is_within(points: Array, centre: Array, half: Array) -> Array:
    """Mark the points that lie in a box. The last axis of each array has x and y."""
    offsets = np.abs(points - centre)
    return (offsets[..., 0] < half[0]) & (offsets[..., 1] < half[1])


def _n_within(centres: Array, half: Array, points: Array) -> Array:
    """Count the points in each of some boxes of one size."""
    return _is_within(points, centres[:, np.newaxis], half).sum(axis=1)


def _write(ax: "Axes", label: Label, centre: Array, line: Iterable[Array]) -> None:
    from matplotlib.lines import Line2D

    to_data = ax.transData.inverted().transform
    x, y = to_data(centre)
    ax.text(x, y, label.text, color=label.colour, fontsize=_LABEL_SIZE, ha="center", va="center")
    xs, ys = to_data(list(line)).T
    ax.add_artist(Line2D(xs, ys, color=label.colour, linewidth=0.5, alpha=0.6))
