"""The mode for a table of p-values: read, analyse, write, report."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from skmultitest._cli.analysis import (
    Results,
    decisions,
    fit_families,
    read_shared_input,
)
from skmultitest._cli.figure import make_figure, save_figure
from skmultitest._cli.json_report import json_report
from skmultitest._cli.procedure import METHODS
from skmultitest._cli.report import text_report
from skmultitest._cli.sets import table_of_sets
from skmultitest._cli.side_columns import columns_to_carry
from skmultitest._shared.runtime import require
from skmultitest._shared.terminal import printable
from skmultitest.datasets import make_pvalues
from skmultitest.io._command import (
    STANDARD_INPUT,
    FamilySet,
    Request,
    TableFamily,
    listed,
    open_families,
    write_frame,
    write_results,
)

if TYPE_CHECKING:
    from distributed import Client


def run(options: Namespace) -> str:
    """Do what the options ask, and return what to print."""
    with computing_on(options.scheduler), _opened(options) as (family_set, title):
        shared = read_shared_input(family_set, options)
        fits = fit_families(family_set, shared, options)
        results = Results(family_set, shared, fits, title)
        _write(results, options)
    if options.json:
        return json_report(results, options)
    return text_report(results, options)


@contextmanager
def _opened(options: Namespace) -> Iterator[tuple[FamilySet, str]]:
    """Yield the families, and the line that says where they came from."""
    if options.demo:
        pvalues, is_effect = make_pvalues(5000, 0.8, 1.0, random_state=0)
        title = f"Demo: simulated p-values, of which {is_effect.sum():,} are real but weak effects"
        yield FamilySet([TableFamily(pvalues)]), title
        return
    if len(options.files) > 1:
        title = f"{len(options.files):,} files"
    elif options.files == [STANDARD_INPUT]:
        title = "Standard input"
    else:
        title = f"File: {options.files[0]}"
    with open_families(_request(options)) as family_set:
        yield family_set, title


def _request(options: Namespace) -> Request:
    return Request(
        options.files,
        members=options.member,
        sheets=options.sheet,
        columns=options.column,
        every=options.all,
        matrix=options.matrix,
        scale=options.scale,
        df=options.df,
        n_tests=options.n_tests,
        lazy=options.scheduler is not None,
        **columns_to_carry(options),
    )


def _write(results: Results, options: Namespace) -> None:
    """Write the files that the options name, and record in `results` what to say of them."""
    if options.plot is not None:
        save_figure(make_figure(results, options), options.plot)
        results.written.append(f"Wrote {options.plot}.")
    if options.output is not None:
        families = results.family_set.families
        added = [decisions(family, results.fits.get(family)) for family in families]
        written = write_results(results.family_set, added, options.output)
        results.family_set.notes += written.notes
        results.written.append(
            f"Wrote {options.output}, with the new column(s) {listed(written.new_names, 6)}."
        )
        if any("adjusted" in columns for columns in added):
            results.written.append(f"The adjusted column {METHODS[options.method].adjusted}")
    if options.sets_output is not None:
        tables = {fit.family.name: fit.sets for fit in results.tested}
        table = table_of_sets(tables, bool(results.family_set.named_by))
        results.family_set.notes += write_frame(table, options.sets_output)
        results.written.append(f"Wrote {options.sets_output}, with a row for each set.")


# Dask's schedulers that need no cluster.
_LOCAL = ("threads", "processes", "synchronous")
_CONNECT_SECONDS = 10
# A cluster that scales with its load starts a worker only once it has a task.
_WORKER_SECONDS = 30


@contextmanager
def computing_on(scheduler: str | None) -> Iterator[None]:
    """Make Dask compute in this block where --scheduler says. With None, Dask is not needed."""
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


def _wait_for_a_worker(client: "Client", scheduler: str) -> None:
    """Refuse a cluster that gets no worker in time, as the run would else wait for ever."""
    if client.nthreads():
        return
    # An empty task, which makes such a cluster start a worker.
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
