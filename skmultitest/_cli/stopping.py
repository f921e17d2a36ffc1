"""Turn a request to stop into an exception, so that temporary files are removed."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


class Stopped(BaseException):
    def __init__(self, number: int):
        self.exit_status = 128 + number


@contextmanager
def stopping_cleanly() -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    # Under nohup, or in a program with handlers of its own, nothing changes.
    ours = [number for number in _SIGNALS if is_main and signal.getsignal(number) == signal.SIG_DFL]

    def stop(number: int, _: object) -> NoReturn:
        for other in ours:
            signal.signal(other, signal.SIG_IGN)  # a second one must not break off the cleaning
        raise Stopped(number)

    try:
        for number in ours:
            signal.signal(number, stop)
        yield
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_DFL)
