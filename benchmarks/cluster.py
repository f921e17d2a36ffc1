"""A billion p-values on two workers of 2 GB each, read from files that hold 8 GB.

Usage: python benchmarks/cluster.py [N_PVALUES]

In a profile of one worker, NSE spends 40% of its time loading the chunks, 25% validating and
counting, 15% gathering the guessed range, and 10% on the sample that a second guess would need.
"""

import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from measuring import best_times, machine

from skmultitest import BHController, FWERController, NSEController, NSEGridController
from skmultitest.datasets import make_pvalues

CHUNK = 5_000_000
TARGET = 2.5


def write_chunk(file, seed):
    np.save(file, make_pvalues(CHUNK, 0.9, 1.5, random_state=seed)[0])


def read_chunk(file, log):
    if log:
        with log.open("a") as reads:
            reads.write(".")
    return np.load(file)


def peak_megabytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def run(client, folder, n_chunks):
    files, log = [folder / f"{number}.npy" for number in range(n_chunks)], folder / "reads"
    dask.compute(*(dask.delayed(write_chunk)(file, seed) for seed, file in enumerate(files)))
    chunks = (dask.delayed(read_chunk)(file, None if n else log) for n, file in enumerate(files))
    p = da.concatenate([da.from_delayed(chunk, (CHUNK,), float) for chunk in chunks])
    print(machine(), f"\n{p.size:,} p-values\n")
    print(f"NSE's target is {TARGET} times Dask's `sum`.\n")
    print("| Fit | Passes | Seconds | Ratio to Dask's `sum` | Rejected |\n|---|---|---|---|---|")
    correlated = NSEController(method="correlated", correlation=0.1)
    others = NSEGridController(), BHController(), FWERController()
    for controller in NSEController(), correlated, *others:
        log.write_text("")
        controller.fit(p)
        passes = len(log.read_text())
        fit, total = best_times(partial(controller.fit, p), p.sum().compute, repeats=3)
        assert controller.rejected_.sum().compute() == controller.n_rejected_
        print(
            f"| `{controller}` | {passes} | {fit:.1f} | {fit / total:.1f} | "
            f"{controller.n_rejected_:,} |",
            flush=True,
        )
    workers = max(client.run(peak_megabytes).values())
    print(f"\nPeak memory: {workers:.0f} MB on a worker, {peak_megabytes():.0f} MB on the client")


if __name__ == "__main__":
    size = int(float(sys.argv[1])) if sys.argv[1:] else 10**9
    with (
        tempfile.TemporaryDirectory() as scratch,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="2GB",
            host="127.0.0.1",
            dashboard_address=None,
        ) as cluster,
        Client(cluster) as connection,
    ):
        run(connection, Path(scratch), max(size // CHUNK, 1))
