"""Speed and memory in memory, as ratios to peers in the same run.

Usage: python benchmarks/speed.py [fits] [growth] [shapes] [sgof] [simulation]
"""

import sys
import warnings
from functools import partial

import numpy as np
from measuring import best_times, header, peak_bytes, report
from paper import six_rules
from scipy import special
from scipy.stats import false_discovery_control
from statsmodels.stats.multitest import multipletests

from skmultitest import BHController, FWERController, NSEController, SGoFController, simulate
from skmultitest.datasets import make_pvalues


def draw(m):
    return make_pvalues(m, 0.9, 1.5, random_state=0)[0]


def mask_by_sorting(p, alpha=0.05):
    ordered = np.sort(p)
    passed = ordered[ordered <= alpha / len(p) * np.arange(1, len(p) + 1)]
    return p <= passed.max(initial=-1)


def fits():
    p = draw(10**7)
    nse, dalmasso, bh, total, sort = best_times(
        lambda: NSEController().fit_transform(p),
        lambda: NSEController(pi0_estimator="dalmasso").fit_transform(p),
        lambda: BHController().fit_transform(p),
        p.sum,
        lambda: mask_by_sorting(p),
        repeats=15,
    )
    adjust, statsmodels, scipy = best_times(
        lambda: BHController().adjust(p),
        lambda: multipletests(p, method="fdr_bh"),
        lambda: false_discovery_control(p),
        repeats=3,
    )
    faster = "× faster than statsmodels' BH"
    report(f"NSE `fit_transform`, 10⁷ ({1000 * nse:.0f} ms)", statsmodels / nse, faster, least=40)
    report("The same", nse / total, "× the time of `p.sum()`", most=5.5)
    report("The same with Dalmasso", statsmodels / dalmasso, faster, least=15)
    report("BH `fit_transform`, 10⁷", statsmodels / bh, faster, least=20)
    report("The same", sort / bh, "× faster than a sort-based mask", least=3)
    report(
        "BH `adjust`, 10⁷",
        min(statsmodels, scipy) / adjust,
        "× faster than statsmodels and SciPy",
        least=2,
    )
    extra = peak_bytes(lambda: NSEController().fit_transform(p))
    report("NSE's extra memory, 10⁷", extra / p.nbytes, "× the input", most=0.5)

    few = p[:50_000]
    ours, theirs = best_times(
        lambda: FWERController(method="hommel").adjust(few),
        lambda: multipletests(few, method="hommel"),
        repeats=2,
    )
    report("Hommel `adjust`, 50,000", theirs / ours, "× faster than statsmodels", least=50)
    small = p[:1000]
    ours, theirs = best_times(
        lambda: [NSEController().fit(small) for _ in range(100)],
        lambda: [false_discovery_control(small) for _ in range(100)],
        repeats=30,
    )
    report("NSE `fit`, 1,000", ours / theirs, "× the time of SciPy's BH", most=1)


def growth():
    large = np.concatenate(
        [make_pvalues(10**7, 0.9, 1.5, random_state=seed)[0] for seed in range(10)]
    )
    jobs = [partial(NSEController().fit_transform, p) for p in (large[: 10**7].copy(), large)]
    short, long = best_times(*jobs, repeats=7)
    report("NSE from 10⁷ to 10⁸", long / short, "× the time", most=12)
    report("The same", peak_bytes(jobs[1]) / peak_bytes(jobs[0]), "× the memory", most=12)


def shapes():
    p = draw(10**7)
    inputs = {
        "sorted": np.sort(p),
        "reversed": np.sort(p)[::-1].copy(),
        "constant": np.full(len(p), 0.01),
        "heavily tied": p.round(2),
    }
    for name, job in {
        "NSE `fit_transform`": NSEController(pi0_estimator="constant").fit_transform,
        "BH `fit_transform`": BHController().fit_transform,
        "BH `adjust`": BHController().adjust,
    }.items():
        usual, *times = best_times(*(partial(job, x) for x in (p, *inputs.values())), repeats=3)
        worst = list(inputs)[np.argmax(times)]
        report(
            f"{name} on its slowest shape ({worst})", max(times) / usual, "× random order", most=3
        )


def sgof():
    jobs = [partial(SGoFController().adjust, draw(m)) for m in (10**5, 10**6)]
    short, long = best_times(*jobs, repeats=3)
    name = f"Binomial SGoF `adjust` from 10⁵ to 10⁶ ({long:.2f} s)"
    report(name, long / short, "× the time", most=12)


def simulation():
    def only_draw(m, n_trials):
        rng, size = np.random.default_rng(0), 2**19 // m
        for start in range(0, n_trials, size):
            shape = (min(size, n_trials - start), m)
            z = rng.standard_normal(shape) + np.sqrt(5) * 1.5 * (rng.random(shape) >= 0.9)
            2 * special.ndtr(-np.abs(z))

    for m in (1000, 10_000):
        job = partial(
            simulate,
            six_rules(0.05, 0.05, 0.9),
            m=m,
            pi0=0.9,
            mu=1.5,
            random_state=0,
            progress=False,
        )
        ours, drawing = best_times(job, partial(only_draw, m, 5000), repeats=3)
        report(
            f"`simulate`, six rules, m = {m:,}", ours / drawing, "× the time of the draws", most=3
        )
    report("Its peak memory at m = 10,000", peak_bytes(job) / 1e6, "MB", most=1000)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Tied p-values")
    parts = {part.__name__: part for part in (fits, growth, shapes, sgof, simulation)}
    header()
    for name in sys.argv[1:] or parts:
        parts[name]()
