"""Compute where --scheduler says."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from skmultitest._cli.printable import printable
from skmultitest._shared.extras import require

_LOCAL = ("threads", "processes", "synchronous")
_CONNECT_SECONDS = 10
# A cluster that scales with its load starts a worker only once it has a task.
_WORKER_SECONDS = 30


@contextmanager
def computing_on(scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        yield
        return
    if scheduler in _LOCAL:
        with require("dask", "dask", "--scheduler").config.set(scheduler=scheduler):
            yield
        return
    if ":" not in scheduler:
        raise ValueError(
            f"--scheduler must be {', '.join(_LOCAL)} or an address like tcp://host:8786; "
            f"got {scheduler!r}."
        )
    distributed = require("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS)
    except OSError as error:
        raise ValueError(
            f"No Dask scheduler answers at {scheduler}. Check that it runs."
        ) from error
    with client:
        _wait_for_a_worker(client, scheduler)
        yield


def _wait_for_a_worker(client: Any, scheduler: str) -> None:
    if client.nthreads():
        return
    task = client.submit(int, pure=False)
    print(
        f"skmultitest: the cluster at {printable(scheduler)} has no workers. Waiting up to "
        f"{_WORKER_SECONDS} s for one.",
        file=sys.stderr,
        flush=True,
    )
    try:
        client.wait_for_workers(1, timeout=_WORKER_SECONDS)
    except TimeoutError as error:
        raise ValueError(
            f"The cluster at {scheduler} has no workers. Start some, or use --scheduler threads."
        ) from error
    finally:
        task.cancel()
