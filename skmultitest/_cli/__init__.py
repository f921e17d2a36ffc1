"""The `skmultitest` command."""

import io
import os
import sys
from collections.abc import Sequence

from skmultitest._cli.arguments import parse_arguments
from skmultitest._cli.printable import printable
from skmultitest._cli.stopping import Stopped, stopping_cleanly

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A Windows console may lack the Greek letters.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse_arguments(argv)
        # Imported late, so that --help need not wait for pandas and scikit-learn.
        from skmultitest._cli.run import run

        with stopping_cleanly():
            report = run(options)
        print(report, flush=True)
    except Stopped as stop:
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


def _explained(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "There is not enough memory. Save the table as Parquet, and use --scheduler."
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | ImportError | OSError):
        return str(error)
    return f"Unexpected {type(error).__name__}: {error}. Please report this as a bug."
