"""Progress bars that show only where someone is watching a long run."""

import sys
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 2.0


def progress_bar(total: int | None, unit: str, show: bool | str = "auto", **style: Any) -> tqdm:
    """Return a bar on standard error; "auto" shows it on long runs in a terminal or notebook."""
    if show != "auto":
        return tqdm(total=total, unit=unit, disable=not show, **style)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, unit=unit, disable=not watched, delay=_QUIET_SECONDS, leave=False, **style
    )
