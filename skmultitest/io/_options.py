"""How a message names an option, for a user of the command or of Python."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_in_command: ContextVar[bool] = ContextVar("in_command", default=False)


def option(name: str, value: str | int | None = None) -> str:
    """Return "--sheet" within the command, and "--sheet (sheet= in Python)" elsewhere."""
    flag = f"--{name.replace('_', '-')}" + ("" if value is None else f" {value}")
    if in_command():
        return flag
    return f"{flag} ({name}={'' if value is None else repr(value)} in Python)"


@contextmanager
def speaking_to_the_command() -> Iterator[None]:
    token = _in_command.set(True)
    try:
        yield
    finally:
        _in_command.reset(token)


def in_command() -> bool:
    return _in_command.get()


def command_only(advice: str) -> str:
    """Return advice on an option that Python has no counterpart of, or nothing in Python."""
    return advice if in_command() else ""
