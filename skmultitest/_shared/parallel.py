"""Run batches through joblib, on whichever back end is active."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import Any

from joblib import Parallel, delayed, effective_n_jobs

_BATCHES_PER_WORKER = 8


def in_order(
    function: Callable[..., Any], batches: Iterable[tuple[Any, ...]], n_jobs: int | None
) -> Iterator[Any]:
    """Yield function(*batch) for each batch. They go out in waves, so few are held at once."""
    n_workers = effective_n_jobs(n_jobs)
    wave_size = 1 if n_workers == 1 else _BATCHES_PER_WORKER * n_workers
    waiting = iter(batches)
    with Parallel(n_jobs=n_jobs) as parallel:
        while wave := list(islice(waiting, wave_size)):
            yield from parallel(delayed(function)(*batch) for batch in wave)
