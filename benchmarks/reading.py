"""Time `read_pvalues` beside other readers of the same files.

    python benchmarks/reading.py [TIMES ...]

The usual size is 10⁶ rows of text and 10⁴ rows of a sheet, and the default is 1 and 10 times that.
Each reader runs in a fresh process, and its best of up to three runs counts. Memory is the rise of
that process's peak (Linux only). The exit status is 1 if a target is missed.
"""

import gzip
import multiprocessing
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest.mock import patch

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import python_calamine
from measuring import machine
from pyarrow import csv

from skmultitest.io import read_pvalues

TEXT_ROWS, SHEET_ROWS, DISTINCT_ROWS = 10**6, 10**4, 10**5
# The largest ratio of our time to each peer's.
TARGETS = {"Arrow, one column": 2, "pandas": 2, "openpyxl": 0.2}
ENOUGH_SECONDS = 3


def sample_tables():
    """Yield each kind of text: its name, header, some rows, delimiter and column of p-values."""
    rng = np.random.default_rng(0)
    p = rng.random(DISTINCT_ROWS)
    yield "Bare list", "p\n", "".join(f"{value:.6g}\n" for value in p), ",", "p"

    rows = list(enumerate(zip(rng.normal(size=DISTINCT_ROWS), p, strict=True)))
    deseq2 = "".join(
        f'"g{i}",{100 * z * z:.15g},{z / 3:.15g},{z:.15g},'
        + (f"{value:.15g},{value**0.5:.15g}\n" if i % 20 else "NA,NA\n")
        for i, (z, value) in rows
    )
    header = '"","baseMean","log2FoldChange","stat","pvalue","padj"\n'
    yield "DESeq2 csv", header, deseq2, ",", "pvalue"

    plink = "".join(
        f"{1 + i % 22:4} {f'rs{i}':>10} {7 * i:10}    A {z * z:12.4g} {value:12.4g} \n"
        for i, (z, value) in rows
    )
    yield "PLINK 1, padded", " CHR SNP BP A1 CHISQ P\n", plink, r"\s+", "P"

    regenie = "".join(
        f"{1 + i % 22} {7 * i} rs{i} A G ADD {z:.6g} {-np.log10(value):.6g} NA\n"
        for i, (z, value) in rows
    )
    header = "CHROM GENPOS ID ALLELE0 ALLELE1 TEST BETA LOG10P EXTRA\n"
    yield "REGENIE, gzip", header, regenie, " ", "LOG10P"


def write_sheet(path, n_rows):
    rng = np.random.default_rng(0)
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(["gene", "baseMean", "log2FoldChange", "lfcSE", "stat", "pvalue", "padj"])
    for i, numbers in enumerate(rng.random((n_rows, 6)).tolist()):
        sheet.append([f"g{i}", *numbers] if i % 20 else [f"g{i}", *numbers[:4], "#N/A", "#N/A"])
    book.save(path)


def without_arrow(path):
    with patch("skmultitest.io._formats.blocks.has_arrow", lambda: False):
        read_pvalues(path)


def with_arrow(path, delimiter, column):
    csv.read_csv(
        path,
        parse_options=csv.ParseOptions(delimiter=delimiter),
        convert_options=csv.ConvertOptions(include_columns=[column]),
    )


def with_pandas(path, delimiter):
    pd.read_csv(path, sep=delimiter)


def with_openpyxl(path):
    list(openpyxl.load_workbook(path, read_only=True, data_only=True).active.values)


def with_calamine(path):
    python_calamine.load_workbook(path).get_sheet_by_index(0).to_python()


def peak_megabytes():
    status = Path("/proc/self/status")
    if not status.exists():
        return float("nan")
    return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024


def measure(reader, *arguments):
    before, seconds = peak_megabytes(), []
    while len(seconds) < 3 and sum(seconds) < ENOUGH_SECONDS:
        start = time.perf_counter()
        reader(*arguments)
        seconds.append(time.perf_counter() - start)
    return min(seconds), peak_megabytes() - before


def in_fresh_process(*arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(measure, *arguments).result()


def compare(name, n_rows, ours, peer, *job):
    """Print a row of the table, and tell whether it meets its target."""
    theirs = in_fresh_process(*job)
    ratio, target = ours[0] / theirs[0], TARGETS.get(peer)
    figures = [f"{seconds:.2f} s, {megabytes:,.0f} MB" for seconds, megabytes in (ours, theirs)]
    is_met = target is None or ratio <= target
    verdict = "" if target is None else f"≤ {target:g}: {'yes' if is_met else 'NO'}"
    cells = [name, f"{n_rows:,}", figures[0], peer, figures[1], f"{ratio:.2f}", verdict]
    print(f"| {' | '.join(cells)} |", flush=True)
    return is_met


def compare_text(folder, sizes):
    for name, header, rows, delimiter, column in sample_tables():
        pack, path = (gzip.compress, "t.gz") if "gzip" in name else (bytes, "t.txt")
        path, packed = folder / path, pack(rows.encode())
        for times in sizes:
            repeats = max(1, round(times * TEXT_ROWS / DISTINCT_ROWS))
            n_rows, by_pandas = repeats * DISTINCT_ROWS, ("pandas", with_pandas, path, delimiter)
            path.write_bytes(pack(header.encode()) + packed * repeats)
            # Arrow's reader takes no runs of spaces.
            by_arrow = ("Arrow, one column", with_arrow, path, delimiter, column)
            peer = by_arrow if len(delimiter) == 1 else by_pandas
            yield compare(name, n_rows, in_fresh_process(read_pvalues, path), *peer)
            if times == min(sizes):
                ours = in_fresh_process(without_arrow, path)
                yield compare(f"{name}, without pyarrow", n_rows, ours, *by_pandas)


def compare_sheets(folder, sizes):
    path = folder / "t.xlsx"
    for times in sizes:
        write_sheet(path, n_rows := round(times * SHEET_ROWS))
        ours = in_fresh_process(read_pvalues, path)
        yield compare("DESeq2 xlsx", n_rows, ours, "openpyxl", with_openpyxl, path)
        yield compare("DESeq2 xlsx", n_rows, ours, "calamine", with_calamine, path)


def main(sizes):
    print(f"{machine()}, pyarrow {pa.__version__}\n")
    print("| File | Rows | `read_pvalues` | Peer | Its figures | Ratio of times | Target |")
    print("|---|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        met = [*compare_text(Path(folder), sizes), *compare_sheets(Path(folder), sizes)]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main([float(times) for times in sys.argv[1:]] or [1, 10]))
