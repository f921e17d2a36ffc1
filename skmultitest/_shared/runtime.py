"""What the machine may offer: optional libraries, several workers, and someone who watches."""

import importlib
import sys
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from types import ModuleType
from typing import TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from tqdm import tqdm

_BATCHES_PER_WORKER = 8
# A run that is over by then shows no bar.
_QUIET_SECONDS = 2.0

_Result = TypeVar("_Result")


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional library, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{purpose} needs {module.partition('.')[0]}. Install it by running "
            f'pip install ".[{extra}]" in the skmultitest checkout.'
        ) from error


def in_order(
    function: Callable[..., _Result], batches: Iterable[tuple[object, ...]], n_jobs: int | None
) -> Iterator[_Result]:
    """Yield function(*batch) for each batch. They go out in waves, so few are held at once."""
    n_workers = effective_n_jobs(n_jobs)
    wave_size = 1 if n_workers == 1 else _BATCHES_PER_WORKER * n_workers
    waiting = iter(batches)
    with Parallel(n_jobs=n_jobs) as parallel:
        while wave := list(islice(waiting, wave_size)):
            yield from parallel(delayed(function)(*batch) for batch in wave)


def progress_bar(total: int | None, unit: str, show: bool | str = "auto", **style: object) -> tqdm:
    """Return a bar on standard error; "auto" shows it on long runs in a terminal or notebook."""
    if show != "auto":
        return tqdm(total=total, unit=unit, disable=not show, **style)
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, unit=unit, disable=not watched, delay=_QUIET_SECONDS, leave=False, **style
    )
