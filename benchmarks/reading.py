"""Time `read_pvalues` beside `pandas.read_csv` on the same files.

    python benchmarks/reading.py [ROWS ...]

Each reader runs in a fresh process, and its best of three runs counts. Memory is the rise of that
process's peak (Linux only). The exit status is 1 if any ratio of times is above 2.
"""

import gzip
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from skmultitest.io import read_pvalues

TARGET = 2.0
DISTINCT_ROWS = 100_000


def sample_tables():
    """Yield each kind of file: its name, header, some rows, and the options that pandas needs."""
    rng = np.random.default_rng(0)
    p = rng.random(DISTINCT_ROWS)
    yield "bare list", "", "".join(f"{value:.6g}\n" for value in p), {"header": None}

    rows = list(enumerate(zip(rng.normal(size=DISTINCT_ROWS), p, strict=True)))
    deseq2 = "".join(
        f'"g{i}",{100 * z * z:.15g},{z / 3:.15g},{z:.15g},'
        + (f"{value:.15g},{value**0.5:.15g}\n" if i % 20 else "NA,NA\n")
        for i, (z, value) in rows
    )
    header = '"","baseMean","log2FoldChange","stat","pvalue","padj"\n'
    yield "DESeq2 csv", header, deseq2, {}

    plink = "".join(
        f"{1 + i % 22:4} {f'rs{i}':>10} {7 * i:10}    A {z * z:12.4g} {value:12.4g} \n"
        for i, (z, value) in rows
    )
    yield "PLINK 1, padded", " CHR SNP BP A1 CHISQ P\n", plink, {"sep": r"\s+"}

    regenie = "".join(
        f"{1 + i % 22} {7 * i} rs{i} A G ADD {z:.6g} {-np.log10(value):.6g} NA\n"
        for i, (z, value) in rows
    )
    header = "CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA LOG10P EXTRA\n"
    yield "REGENIE, gzip", header, regenie, {"sep": " ", "compression": "gzip"}


def peak_megabytes():
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(reader, path, options):
    before, seconds = peak_megabytes(), []
    for _ in range(3):
        start = time.perf_counter()
        reader(path, **options)
        seconds.append(time.perf_counter() - start)
    return min(seconds), peak_megabytes() - before


def in_fresh_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def main(sizes):
    print(f"pandas {pd.__version__}\n")
    print("| File | Rows | `read_pvalues` | `read_csv` | Ratio of times |\n|---|---|---|---|---|")
    worst = 0.0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table")
        for name, header, rows, options in sample_tables():
            pack = gzip.compress if "compression" in options else bytes
            for size in sizes:
                repeats = max(1, size // DISTINCT_ROWS)
                path.write_bytes(pack(header.encode()) + pack(rows.encode()) * repeats)
                ours = in_fresh_process(read_pvalues, path, {})
                theirs = in_fresh_process(pd.read_csv, path, options)
                worst = max(worst, ratio := ours[0] / theirs[0])
                figures = " | ".join(f"{s:.2f} s, {mb:,.0f} MB" for s, mb in (ours, theirs))
                print(f"| {name} | {repeats * DISTINCT_ROWS:,} | {figures} | {ratio:.2f} |")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main([int(float(size)) for size in sys.argv[1:]] or [10**6, 10**7]))
