"""The library's warning category."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


class MultipleTestingWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


def warn(*notes: str) -> None:
    """Give all the notes of one call as one warning, which points at the user's line."""
    if not notes:
        return
    if (collector := _collector.get()) is not None:
        collector.extend(notes)
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("skmultitest.", "sklearn.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(" ".join(dict.fromkeys(notes)), MultipleTestingWarning, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Gather notes in place of warning, so that a caller of many fits warns once. Thread-safe."""
    notes: list[str] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


@contextmanager
def as_one_warning() -> Iterator[list[str]]:
    """Give the block's notes as one warning at its end, if it succeeds."""
    with collected() as notes:
        yield notes
    warn(*notes)
