"""What the library tells its user: notes, the warning that carries them, and options' names.

Code knows a note by its kind, and a message is worded for its reader when it is made. So nothing
needs to search or rewrite a sentence.
"""

import inspect
import shlex
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Self


class MultipleTestingWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""


class Note(str):
    """A message with a kind, such as "ties". Notes that differ only in figures share a kind.

    The text is for summaries and reports. A warning says `brief` in its place, if one is given.
    That has no figures of the data, so it is the same in every fold and cell of a search.
    """

    kind: str
    brief: str

    def __new__(cls, kind: str, text: str, brief: str = "") -> Self:
        note = super().__new__(cls, text)
        note.kind = kind
        note.brief = brief or str(text)
        return note

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.kind, str(self)


# The kind of a note that voids every guarantee, as a filtered list does. A report says it first.
VOIDING = "filtered"


def as_note(text: str) -> Note:
    """Return a note as it is. Plain text is a kind of its own."""
    return text if isinstance(text, Note) else Note(text, text)


_collector: ContextVar[list[Note] | None] = ContextVar("collector", default=None)


# The modules that lie between a user's line and a warning of ours. The loop of a joblib worker is
# not among them, as it outlives the user's call.
_LIBRARIES = ("skmultitest.", "sklearn.", "joblib.parallel", "joblib.memory", "contextlib")


def warn(*messages: str) -> None:
    """Give the notes as one warning, which points at the user's line.

    A note is said once in one call of the user's, even if that is a search with many fits.
    """
    if not messages:
        return
    notes = [as_note(message) for message in messages]
    if (collector := _collector.get()) is not None:
        collector.extend(notes)
        return
    frames = _library_frames()
    # scikit-learn resets Python's record of the warnings shown before each fit of a search. So we
    # keep our own, in the frame of the function that the user called, and it ends with that call.
    said: set[str] = frames[-1].f_locals.setdefault("_said_by_skmultitest", set())
    new = [text for text in dict.fromkeys(note.brief for note in notes) if text not in said]
    if new:
        warnings.warn(" ".join(new), MultipleTestingWarning, stacklevel=len(frames) + 1)
        said.update(new)


def _library_frames() -> list[FrameType]:
    """Return the frames from this function's caller out to the one that the user called."""
    frames = []
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_LIBRARIES):
        frames.append(frame)
        frame = frame.f_back
    return frames[1:]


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
def as_one_warning() -> Iterator[list[Note]]:
    """Give the block's notes, and any added to the list, as one warning if it succeeds."""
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
    keyword = name if value is None else f"{name}={value!r}"
    return spelled(keyword, _flag(name, value))


def reader_option(name: str, value: str | int | None = None) -> str:
    """Return "--sheet (sheet= in Python)"; in the command, "--sheet"."""
    flag = _flag(name, value)
    keyword = f"{name}=" if value is None else f"{name}={value!r}"
    return spelled(f"{flag} ({keyword} in Python)", flag)


def python_only(code: str) -> str:
    """Name what the command does not offer, such as "method='permutation'"."""
    return spelled(code, f"{code} in Python")


def _flag(name: str, value: str | float | None) -> str:
    flag = _FLAGS.get(name, f"--{name.replace('_', '-')}")
    if value is None:
        return flag
    # It must work when it is pasted into a shell. A value such as -Dox would pass for a flag.
    joint = "=" if str(value).startswith("-") else " "
    return f"{flag}{joint}{shlex.quote(str(value))}"
