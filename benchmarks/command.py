"""Time the command on many families, on a data matrix, on very wide rows, and on a long sheet.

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
from skmultitest.io._command import read_matrix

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


def data_matrix(path):
    rng = np.random.default_rng(0)
    tables = {
        "counts, 30,000 × 100": rng.poisson(rng.gamma(1, 50, (30_000, 1)), (30_000, 100)),
        "values, 20,000 × 200": rng.normal(size=(20_000, 200)).round(4),
        "values, 100 × 20,000": rng.normal(size=(100, 20_000)).round(4),
    }
    for name, values in tables.items():
        pd.DataFrame(values).add_prefix("c").rename(index="r{}".format).to_csv(path)
        ours, theirs = best_times(partial(read_matrix, path), partial(pd.read_csv, path), repeats=2)
        report(f"Reading a data matrix of {name}", ours / theirs, "× `read_csv`", most=3)


def wide_rows(path):
    times = []
    for width in (10_000, 99_999):
        pd.DataFrame(np.random.default_rng(0).random((3, width))).add_prefix("c").to_csv(path)
        times += best_times(partial(run, str(path), "--matrix"), repeats=1)
    job = f"`--matrix`, three rows of 99,999 columns ({times[1]:.1f} s)"
    report(job, times[1] / times[0], "× the time of 10,000", most=13)


def long_sheet(folder, n=10_000):
    """Time a study whose sheet has free text, among which the column of names must be found."""
    rng = np.random.default_rng(0)
    words = np.array([f"word{i}" for i in range(500)])
    sheet = pd.DataFrame({"title": [" ".join(rng.choice(words, 12)) for _ in range(n)]})
    sheet["comment"] = [" ".join(rng.choice(words, 20)) for _ in range(n)]
    sheet["sample"] = [f"s{i}" for i in range(n)]
    sheet["group"] = rng.choice(["a", "b"], n)
    sheet["weight"] = rng.normal(70, 10, n).round(3)
    sheet.to_csv(folder / "sheet.csv", index=False)
    values = pd.DataFrame(rng.normal(size=(n, 50)).round(3)).add_prefix("f")
    files = (str(folder / "values.csv"), "--samples", str(folder / "sheet.csv"))
    search = partial(run, *files, "--test", "group", "--permutations", "99")
    for names, pattern in {"equal names": "{}", "names within paths": "run/{}_L1.bam"}.items():
        values.set_axis(sheet["sample"].map(pattern.format)).to_csv(files[0])
        ours, told = best_times(search, partial(search, "--sample-id", "sample"), repeats=2)
        job = f"A sheet of {n:,} rows with free text, and {names} ({ours:.1f} s)"
        report(job, ours / told, "× with `--sample-id`", most=1.5)


if __name__ == "__main__":
    header()
    with tempfile.TemporaryDirectory() as folder:
        for n_families, size in SIZES:
            measure(Path(folder, "results.csv"), n_families, size)
        data_matrix(Path(folder, "matrix.csv"))
        wide_rows(Path(folder, "wide.csv"))
        long_sheet(Path(folder))
