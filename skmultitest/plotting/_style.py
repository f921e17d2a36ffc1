"""Axes, styles and legends. Lines differ in dash and marker too, so colour is never needed."""

from collections.abc import Sequence
from typing import Any

from skmultitest._shared.runtime import require
from skmultitest._shared.terminal import printable

# From the palette of Okabe and Ito.
BLACK, BLUE, RED, GREEN, PURPLE, ORANGE = (
    "#000000",
    "#0072B2",
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
)
GREY = "#C8C8C8"
_COLOURS = (BLACK, BLUE, RED, GREEN, PURPLE, ORANGE)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))
_MARKERS = "os^DvPX"


def line_style(number: int) -> dict[str, Any]:
    return {
        "color": _COLOURS[number % len(_COLOURS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "marker": _MARKERS[number % len(_MARKERS)],
        "markersize": 5,
    }


def axis_or_new(ax: Any, size: tuple[float, float] = (6.8, 4.4)) -> Any:
    if ax is not None:
        return ax
    require("matplotlib", "plot", "Plotting")
    from matplotlib import pyplot

    ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend_as_typed(ax: Any, artists: Sequence[Any], **options: Any) -> None:
    """Show each artist's label as it is, with no dollar sign read as mathematics."""
    legend = ax.legend(artists, [" "] * len(artists), **{"handlelength": 3.5, **options})
    # Set afterwards, or matplotlib would drop a name that starts with an underscore.
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False)


def drawable(text: str) -> str:
    """Spell out control characters, and those that the fonts lack and would draw as boxes."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]
    return "".join(
        letter if any(font.get_char_index(ord(letter)) for font in fonts) else ascii(letter)[1:-1]
        for letter in printable(text)
    )
