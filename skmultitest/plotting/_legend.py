"""Legends that hold users' own names."""

from collections.abc import Sequence
from typing import Any


def legend_as_typed(ax: Any, artists: Sequence[Any], **options: Any) -> None:
    """Show each artist's label as it is, with no dollar sign read as mathematics."""
    legend = ax.legend(artists, [" "] * len(artists), handlelength=3.5, **options)
    # Set afterwards, or matplotlib would drop a name that starts with an underscore.
    for text, artist in zip(legend.get_texts(), artists, strict=True):
        text.set(text=artist.get_label(), parse_math=False)
