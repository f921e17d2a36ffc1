"""What the library tells its user: notes, the warning that carries them, and options' names.

Code knows a note by its kind, and a message is worded for its reader when it is made. So nothing
needs to search or rewrite a sentence.
"""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self


class MultipleTestingWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


class Note(str):
    """A message with a kind, such as "ties". Notes that differ only in figures share a kind."""

    kind: str

    def __new__(cls, kind: str, text: str) -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


# The kind of a note that voids every guarantee, as a filtered list does. A report says it first.
VOIDING = "filtered"


def as_note(text: str) -> Note:
    """Return a note as it is. Plain text is a kind of its own."""
    return text if isinstance(text, Note) else Note(text, text)


_collector: ContextVar[list[Note] | None] = ContextVar("collector", default=None)


def warn(*notes: str) -> None:
    """Give all the notes of one call as one warning, which points at the user's line."""
    if not notes:
        return
    if (collector := _collector.get()) is not None:
        collector.extend(map(as_note, notes))
        return
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(
        ("skmultitest.", "sklearn.", "contextlib")
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(" ".join(dict.fromkeys(notes)), MultipleTestingWarning, stacklevel=level)


@contextmanager
def collected() -> Iterator[list[Note]]:
    """Gather notes in place of warning, so that a caller of many fits warns once. Thread-safe."""
    notes: list[Note] = []
    token = _collector.set(notes)
    try:
        yield notes
    finally:
        _collector.reset(token)


@contextmanager
def as_one_warning() -> Iterator[list[Any]]:
    """Give the block's notes, and any text added to them, as one warning if the block succeeds."""
    with collected() as notes:
        yield notes
    warn(*notes)


# Naming an option

_in_command: ContextVar[bool] = ContextVar("in_command", default=False)
_FLAGS = {"pi0_estimator": "--pi0"}


@contextmanager
def speaking_to_the_command() -> Iterator[None]:
    """Word the messages that are made in this block for a user of the command."""
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def spelled(python: str, command: str) -> str:
    """Return the words for the present reader. Call it as the message is made, not at import."""
    return command if _in_command.get() else python


def option(name: str, value: str | float | None = None) -> str:
    """Return "n_tests" or "method='simes'"; in the command, "--n-tests" or "--method simes"."""
    if (name, value) == ("method", "correlated"):
        return spelled("method='correlated'", "--correlation")
    return spelled(name if value is None else f"{name}={value!r}", _flag(name, value))


def reader_option(name: str, value: str | int | None = None) -> str:
    """Return "--sheet (sheet= in Python)"; in the command, "--sheet"."""
    flag = _flag(name, value)
    return spelled(f"{flag} ({name}={'' if value is None else repr(value)} in Python)", flag)


def python_only(code: str) -> str:
    """Name what the command does not offer, such as "method='permutation'"."""
    return spelled(code, f"{code} in Python")


def _flag(name: str, value: str | float | None) -> str:
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    return flag if value is None else f"{flag} {value}"
