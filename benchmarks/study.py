"""A whole study: what it finds, how often it covers from raw counts, and what it costs.

Usage: python benchmarks/study.py found | coverage | peers | cells

`peers` needs PyDESeq2 and pylimma, which are no dependencies of the project.
"""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measuring import best_times, header, peak_bytes, report
from real_data import MATRICES, counts, matrix
from scipy import sparse

from skmultitest import LogCPM, Study, scores

DESIGNS = {
    "airway": ("dex", "cell"),
    "pasilla": ("condition", "type"),
    "bottomly": ("strain", "batch"),
}


def found():
    results = {name: Study().fit(*matrix(name)).results_ for name in MATRICES}
    for name, (tested, adjusted) in DESIGNS.items():
        X, sheet = counts(name)
        results[name] = Study().fit(X, sheet[tested], covariates=sheet[adjusted]).results_
    print(pd.concat(results).to_string())


def coverage():
    """Split the wild type at random. An effect thins a gene's counts in one class to 2/3."""
    X, sheet = counts("yeast")
    X, rng = X[sheet["strain"] != "snf2"].to_numpy(), np.random.default_rng(0)
    print("| A side | With effects | Count ≤ effects | Mean count / effects | Mean FDP |")
    for size, n_trials in ((3, 1000), (6, 200), (20, 200)):
        for share in (0, 0.1):
            y, outcomes = np.arange(2 * size) % 2, []
            for _ in range(n_trials):
                own, is_effect = (
                    X[rng.permutation(len(X))[: 2 * size]],
                    rng.random(X.shape[1]) < share,
                )
                is_thinned = is_effect & (rng.integers(2, size=X.shape[1]) == y[:, np.newaxis])
                own[is_thinned] = rng.binomial(own[is_thinned], 2 / 3)
                study = Study(n_permutations=99, random_state=rng).fit(own, y)
                table, N = study.to_frame(), study.results_["n_effects"].item()
                real, listed = is_effect[table.index], table["rejected"].to_numpy()
                fdp = (listed & ~real).sum() / max(listed.sum(), 1)
                outcomes.append((real.sum() >= N, N / real.sum() if share else np.nan, fdp))
            figures = " | ".join(f"{value:.3f}" for value in np.mean(outcomes, axis=0))
            print(f"| {size} | {share:.0%} | {figures} |", flush=True)


def peers():
    import pylimma
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    X, sheet = counts("airway")
    y, cell = sheet["dex"], sheet["cell"]

    def table():
        values = LogCPM().set_output(transform="pandas").fit_transform(X, y)
        return scores.t_contrast(values, y, covariates=cell, moderated=True, trend=True).to_frame()

    # The peers get the genes that the filter keeps, at no cost to them.
    kept = X.loc[:, LogCPM().fit(X, y).get_support()]
    design = np.c_[pd.get_dummies(cell), y == "treated"].astype(float)

    def with_pylimma():
        fit = pylimma.e_bayes(pylimma.lm_fit(pylimma.voom(kept.T.to_numpy(float), design), design))
        return pylimma.top_table(fit, coef=4, number=kept.shape[1])

    def with_pydeseq2():
        data = DeseqDataSet(counts=kept, metadata=sheet, design="~cell + dex", quiet=True, n_cpus=1)
        data.deseq2()
        DeseqStats(data, contrast=["dex", "treated", "control"], quiet=True, n_cpus=1).summary()

    ours, whole, limma = best_times(
        table, partial(Study().fit, X, y, covariates=cell), with_pylimma, repeats=3
    )
    [deseq] = best_times(with_pydeseq2, repeats=1)
    header()
    job = f"airway, from counts to the table ({ours:.2f} s)"
    report(job, limma / ours, "× faster than pylimma's voom", least=10)
    report("The same", deseq / ours, "× faster than PyDESeq2", least=10)
    report(
        f"airway, the whole `Study` ({whole:.2f} s)",
        deseq / whole,
        "× faster than PyDESeq2",
        least=10,
    )


def single_cells(n, m=20_000):
    rng, kind = np.random.default_rng(0), np.arange(n) % 10
    rates = np.exp(rng.normal(-4.5, 1.5, m) + (rng.random((10, m)) < 0.02))
    rows = [
        sparse.csr_array(rng.poisson(rates[part]).astype("f4")) for part in np.split(kind, n // 500)
    ]
    return sparse.vstack(rows, format="csr"), kind


def cells():
    """Ten types against the rest, with 99 permutations. Slicing columns of CSR is half the time."""
    header()
    times = []
    for n in (5_000, 50_000):
        X, kind = single_cells(n)
        start = time.perf_counter()
        peak = peak_bytes(partial(Study(contrasts="each", n_permutations=99).fit, X, kind))
        times.append(time.perf_counter() - start)
    size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    job = f"50,000 cells by 20,000 genes, {size / 1e6:.0f} MB, ten contrasts ({times[1]:.0f} s)"
    report(job, peak / size, "× its memory, in addition", most=1)
    report("The same", times[1] / times[0], "× the time of 5,000 cells", most=12)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {f.__name__: f for f in (found, coverage, peers, cells)}[sys.argv[1]]()
