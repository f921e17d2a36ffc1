"""Time the command's default report on many families, beside `--method bh` on the same file.

    python benchmarks/command.py

The default report adds the bounds at each correlation, and under Simes, to every family.
"""

import contextlib
import io
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_times, header, report

from skmultitest._cli import main
from skmultitest.datasets import make_pvalues

# The number of families, and of the tests in each.
SIZES = [(1000, 20), (1000, 200), (20, 50_000)]


def run(*arguments):
    with contextlib.redirect_stdout(io.StringIO()):
        if main(arguments):
            raise SystemExit(f"The command failed on {arguments}.")


def measure(path, n_families, size):
    p, _ = make_pvalues(n_families * size, 0.8, 1.5, random_state=0)
    families = np.random.default_rng(0).integers(n_families, size=len(p))
    pd.DataFrame({"family": families, "p": p}).to_csv(path, index=False)
    for output, flags in (("text", ()), ("JSON", ("--json",))):
        default = partial(run, str(path), "--by", "family", *flags)
        ours, bh = best_times(default, partial(default, "--method", "bh"), repeats=2)
        each = f"{1000 * ours / n_families:.1f} ms each"
        job = f"`--by`, {n_families:,} families of about {size:,}, as {output} ({each})"
        report(job, ours / bh, "× `--method bh`", most=3)


if __name__ == "__main__":
    header()
    with tempfile.TemporaryDirectory() as folder:
        for n_families, size in SIZES:
            measure(Path(folder, "results.csv"), n_families, size)
