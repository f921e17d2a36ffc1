"""Speed and memory of the selector and the tests of features, as ratios to peers in the same run.

Usage: python benchmarks/selection.py [plain] [permutations] [memory] [memmap] [sparse_input]
    [contrasts] [missing_cells] [text_correlation]

`memmap` needs Linux, and writes a temporary file of 2 GB.
"""

import multiprocessing
import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from measuring import best_times, header, peak_bytes, report
from scipy import sparse
from sklearn.feature_selection import SelectFdr, f_classif

from skmultitest import (
    BHController,
    FWERController,
    NSEController,
    PostHocController,
    SelectSignificant,
    rms_correlation,
    scores,
)

PERMUTATION = NSEController(method="permutation")
OWN = [name for name in scores.__all__ if name != "mixed"]
TESTS = {"f_classif": f_classif} | {name: getattr(scores, name) for name in OWN}


def study(n=500, m=50_000):
    X, y = np.random.default_rng(0).standard_normal((n, m)), np.arange(n) % 2
    X[1::2, : m // 10] += 0.3
    return X, y


def fitting(controller, score_func, X, y, n_permutations=999, **fit_params):
    selector = SelectSignificant(
        controller, score_func, min_features=1, n_permutations=n_permutations, random_state=0
    )
    return partial(selector.fit, X, y, **fit_params)


def plain():
    X, y = study()
    jobs = [fitting(BHController(), test, X, y) for test in TESTS.values()]
    theirs, ours, *others = best_times(partial(SelectFdr().fit, X, y), *jobs)
    name = f"A plain fit, 500 × 50,000 ({1000 * ours:.0f} ms)"
    report(name, theirs / ours, "× faster than `SelectFdr`", least=2)
    for name, time in zip(OWN, others, strict=True):
        print(f"| The same with `{name}` | {1000 * time:.0f} ms | | |", flush=True)


def permutations():
    X, y = study()
    contrasts = np.random.default_rng(0).permuted(np.tile(y - 0.5, (999, 1)), axis=1)
    batch = np.arange(len(y)) // 125
    by_batch = {"groups": batch, "covariates": batch.astype(str)}
    age = np.random.default_rng(0).normal(size=len(y))
    others = {
        "`f_linear`, four batches": fitting(PERMUTATION, scores.f_linear, X, y, **by_batch),
        "`f_linear`, residuals of a covariate": fitting(
            PERMUTATION, scores.f_linear, X, y, covariates=age
        ),
        "Westfall–Young": fitting(FWERController(method="westfall-young"), f_classif, X, y),
        "post hoc bounds": fitting(PostHocController(method="permutation"), f_classif, X, y),
    }
    jobs = {f"`{name}`": fitting(PERMUTATION, test, X, y) for name, test in TESTS.items()} | others
    product, ours, *times = best_times(lambda: contrasts @ X, *jobs.values(), repeats=3)
    report(f"999 permutations ({ours:.2f} s)", ours / product, "× the bare product", most=2)
    for name, time in zip(list(jobs)[1:], times, strict=True):
        report(f"The same with {name}", time / ours, "× the time of `f_classif`", most=6)


def memory():
    X, y = study()
    for name, test in TESTS.items():
        peak = max(peak_bytes(fitting(c, test, X, y)) for c in (BHController(), PERMUTATION))
        report(f"Extra memory, `{name}`, plain or permuted", peak / X.nbytes, "× X", most=0.5)


def _fit_with_little_memory(path, limit):
    """The limit is on all that the process allocates. A file that is mapped to be read is not."""
    resource.setrlimit(resource.RLIMIT_DATA, (limit, limit))
    X = np.load(path, mmap_mode="r")
    try:
        np.array(X)
    except MemoryError:
        y = np.arange(len(X)) % 2
        return [fitting(PERMUTATION, test, X, y, 99)().get_support() for test in TESTS.values()]
    raise RuntimeError("The limit does not keep X out of memory.")


def memmap(n_parts=10, limit=500 * 10**6):
    part, y = study()
    with tempfile.TemporaryDirectory() as folder:
        path, (n, m) = Path(folder, "X.npy"), part.shape
        X = np.lib.format.open_memmap(path, "w+", shape=(n, n_parts * m))
        for number in range(n_parts):
            X[:, number * m : (number + 1) * m] = part + number
        X.flush()
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            found = pool.apply(_fit_with_little_memory, (path, limit))
        for support, test in zip(found, TESTS.values(), strict=True):
            np.testing.assert_array_equal(
                support, fitting(PERMUTATION, test, X, y, 99)().get_support()
            )
        name = f"A memmap of {X.nbytes / 1e9:g} GB, 99 permutations of each test"
        report(name, X.nbytes / limit, "× the memory that the process may allocate", least=1)


def single_cells(n=50_000, m=20_000, density=0.05):
    rng = np.random.default_rng(0)
    rows = [np.flatnonzero(rng.random(m) < density).astype(np.int32) for _ in range(n)]
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    counts = rng.integers(1, 9, starts[-1], dtype=np.int8).astype(np.float32)
    X, y = sparse.csr_array((counts, np.concatenate(rows), starts), (n, m)), np.arange(n) % 2
    X.data[(X.indices < m // 10) & np.repeat(y == 1, np.diff(starts))] *= 2
    return X, y


def sparse_input():
    X, y = single_cells()
    size = X.data.nbytes + X.indices.nbytes + X.indptr.nbytes
    for name, test in TESTS.items():
        jobs = fitting(BHController(), test, X, y), fitting(PERMUTATION, test, X, y, 99)
        once, permuted = best_times(*jobs, repeats=1)
        report(
            f"Sparse, 50,000 × 20,000 at 5%, `{name}` ({once:.1f} s; {permuted:.0f} s with 99 "
            "permutations)",
            1 + max(map(peak_bytes, jobs)) / size,
            "× its own memory, itself included",
            most=2,
        )


def contrasts():
    X, y = study()
    for peer, moderated in ((scores.f_linear, False), (scores.f_moderated, True)):
        test = partial(scores.t_contrast, moderated=moderated)
        jobs = {
            "two classes": fitting(PERMUTATION, test, X, y),
            "one side": fitting(PERMUTATION, partial(test, alternative="greater"), X, y),
            "sign flips": fitting(PERMUTATION, test, X, None),
        }
        theirs, *times = best_times(fitting(PERMUTATION, peer, X, y), *jobs.values(), repeats=2)
        for name, time in zip(jobs, times, strict=True):
            job = f"999 resamples of `t_contrast`, {name}"
            report(job, time / theirs, f"× `{peer.__name__}`", most=1.5)


def missing_cells():
    X, y = study(600, 200)
    pairs = (np.arange(600) // 2).astype(str)
    gappy = np.where(np.random.default_rng(1).random(X.shape) < 0.02, np.nan, X)
    for name, use in {
        "f_linear": partial(scores.f_linear, y=y),
        "rms_correlation": rms_correlation,
    }.items():
        jobs = [partial(use, values, covariates=pairs) for values in (X, gappy)]
        whole, with_gaps = best_times(*jobs)
        job = (
            f"`{name}`, 300 pairs by 200 features, 2% missing ({peak_bytes(jobs[1]) / 1e6:.0f} MB)"
        )
        report(job, with_gaps / whole, "× the complete case", most=10)


def text_correlation(n_words=9000):
    """Short messages of 15 words, whose frequencies follow Zipf's law."""
    rng = np.random.default_rng(0)
    for n in (3000, 5500):
        chances = 1 / np.arange(10, n_words + 10)
        words = rng.choice(n_words, n * 15, p=chances / chances.sum())
        X = sparse.csr_array((np.ones(n * 15), (np.repeat(np.arange(n), 15), words)))
        permuted, measured = best_times(
            fitting(PERMUTATION, f_classif, X, np.arange(n) < n / 8), partial(rms_correlation, X)
        )
        job = f"The correlation of {n:,} messages by {n_words:,} words"
        report(job, measured / permuted, "× their 999 permutations", most=2)


if __name__ == "__main__":
    parts = [plain, permutations, memory, memmap, sparse_input]
    parts = {part.__name__: part for part in (*parts, contrasts, missing_cells, text_correlation)}
    header()
    for name in sys.argv[1:] or parts:
        parts[name]()
