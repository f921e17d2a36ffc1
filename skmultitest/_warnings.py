"""The library's warning category."""

import inspect
import warnings


class MultipleTestingWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


def warn(*notes: str) -> None:
    """Give all the notes of one call as one warning, which points at the user's line."""
    if not notes:
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("skmultitest."):
        frame, level = frame.f_back, level + 1
    warnings.warn(" ".join(dict.fromkeys(notes)), MultipleTestingWarning, stacklevel=level)
