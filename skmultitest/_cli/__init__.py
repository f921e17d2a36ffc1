"""The `skmultitest` command."""

import io
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import NoReturn

from skmultitest._cli.options import parse_arguments
from skmultitest._shared.terminal import printable

# A shell reports a program that a signal ended with 128 plus the signal's number.
_SIGNALLED = 128
_INTERRUPTED = _SIGNALLED + 2  # SIGINT
_PIPE_CLOSED = _SIGNALLED + 13  # SIGPIPE
# The requests to stop. Windows has no SIGHUP.
_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
# What each mode can do with a file that is larger than memory.
_TO_FIT = {
    "pvalues": "Save the table as Parquet, and use --scheduler.",
    "study": "Save the matrix as h5ad, and take fewer samples with --where, or pool each donor's "
    "cells with --subject.",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows console may lack the Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse_arguments(argv)
        with _stopping_cleanly():
            report = _run(options)
        print(report, flush=True)
    except _Stopped as stop:
        return stop.exit_status
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        # Python would flush again at exit, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _PIPE_CLOSED
    except Exception as error:
        print(f"skmultitest: error: {printable(_explained(error))}", file=sys.stderr)
        return 1
    return 0


def _run(options: Namespace) -> str:
    """Run the module of the chosen mode, and return what to print."""
    # Imported late, so that --help need not wait for pandas and scikit-learn.
    from skmultitest._cli.destinations import check_destinations
    from skmultitest.io._command import speaking_to_the_command

    with speaking_to_the_command():
        check_destinations(options)
        mode = import_module(f"skmultitest._cli.{options.mode}")
        try:
            return str(mode.run(options))
        except MemoryError as error:
            raise ValueError(f"There is not enough memory. {_TO_FIT[options.mode]}") from error


def _explained(error: Exception) -> str:
    """Return an error as a sentence for the user."""
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ImportError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. Please report this as a bug."


class _Stopped(BaseException):
    """A signal asked the program to stop. No `except Exception` on the way may catch this."""

    def __init__(self, number: int):
        self.exit_status = _SIGNALLED + number


@contextmanager
def _stopping_cleanly() -> Iterator[None]:
    """Turn a request to stop into an exception, so that temporary files are removed."""
    # Only the main thread may set handlers. A signal that nohup ignores, or that the calling
    # program handles, is left as it is.
    handled = []
    if threading.current_thread() is threading.main_thread():
        handled = [number for number in _SIGNALS if signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: object) -> NoReturn:
        for other in handled:
            signal.signal(other, signal.SIG_IGN)  # a second one must not break off the cleaning
        raise _Stopped(number)

    try:
        for number in handled:
            signal.signal(number, stop)
        yield
    finally:
        for number in handled:
            signal.signal(number, signal.SIG_DFL)
