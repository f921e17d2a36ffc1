"""Axes, styles and legends. Lines differ in dash and marker too, so colour is never needed."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, cast

from skmultitest._shared.runtime import require
from skmultitest._shared.terminal import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From the palette of Okabe and Ito.
BLACK = "#000000"
BLUE = "#0072B2"
RED = "#D55E00"
GREEN = "#009E73"
PURPLE = "#CC79A7"
ORANGE = "#E69F00"
# For what stays in the background.
GREY = "#C8C8C8"

# The lengths 6, 5 and 7 share no factor, so the first 210 lines all differ in style.
_COLOURS = (BLACK, BLUE, RED, GREEN, PURPLE, ORANGE)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX"


def line_style(number: int) -> dict[str, Any]:
    """Return the keywords of `Axes.plot` for the line with this number, counted from 0."""
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 5,
    }


def axis_or_new(ax: "Axes | None", size: tuple[float, float] = (6.8, 4.4)) -> "Axes":
    """Return the given axis, or that of a new figure with this width and height in inches."""
    if ax is not None:
        return ax
    require("matplotlib", "plot", "Plotting")
    from matplotlib import pyplot

    _, ax = pyplot.subplots(figsize=size, layout="constrained")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def figure_of(ax: "Axes") -> "Figure":
    """Return the axis's figure. It is typed as a whole one, which users save, and mostly is."""
    return cast("Figure", ax.figure)


def legend_as_typed(ax: "Axes", artists: Sequence["Artist"], **options: Any) -> None:
    """Add a legend with each artist's label as it is, and no dollar sign read as mathematics.

    `options` are keywords of `Axes.legend`.
    """
    options.setdefault("handlelength", 3.5)
    placeholders = [" "] * len(artists)
    legend = ax.legend(artists, placeholders, **options)
    # Set afterwards, or matplotlib would drop a name that starts with an underscore.
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False)


def drawable(text: str) -> str:
    """Spell out control characters, and those that the fonts lack and would draw as boxes."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]

    def shown(letter: str) -> str:
        if any(font.get_char_index(ord(letter)) for font in fonts):
            return letter
        return ascii(letter)[1:-1]  # the escape, without its quotes

    return "".join(map(shown, printable(text)))
