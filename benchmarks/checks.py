"""The false alarms and the power of `diagnose`, and the confidence after genomic control."""

from collections import Counter
from itertools import product

import numpy as np
from scipy import signal, special, stats

from skmultitest import GenomicControl, NSEController, diagnose
from skmultitest.datasets import make_pvalues

RUNS = 200
CLEAN_RUNS = {15: 150, 100: 100, 1000: 50, 10_000: 12, 100_000: 2}
# The share of nulls, and the mean z of an effect.
MODELS = [(1, 0), (0.99, 4), (0.9, 2), (0.9, 3), (0.5, 2), (0.5, 5), (0.3, 50)]
rng = np.random.default_rng(0)


def two_sided(z):
    return 2 * special.ndtr(-np.abs(z))


def orders(z, is_effect):
    """Yield the orders in which tables come."""
    p, group = two_sided(z), np.arange(len(z)) // 50
    yield p
    yield np.sort(p)
    yield p[np.argsort(~is_effect, kind="stable")]
    yield p[np.argsort(z)]
    yield p[np.argsort(z * rng.lognormal(0, 0.4, len(z)))]  # by fold change
    yield p[np.lexsort((p, group))]
    yield p[np.lexsort((z, group))]


def false_alarms():
    print("Clean data: findings other than few_tests")
    for m, runs in CLEAN_RUNS.items():
        found, n_lists = Counter(), 0
        for (pi0, shift), _ in product(MODELS, range(runs)):
            is_effect = rng.random(m) > pi0
            for p in orders(rng.normal(size=m) + shift * is_effect, is_effect):
                found.update(f"{f.name} {pi0, shift}" for f in diagnose(p) if f.name != "few_tests")
                n_lists += 1
        print(f"  {m:>7,} tests: {found.total()} in {n_lists:,} lists", dict(found))


def chain(m, rho):
    return two_sided(signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=m)))


def blocks(m, rho, size):
    return make_pvalues(m, 1, 0, rho=rho, block_size=size, random_state=rng)[0]


def inflated(m, inflation):
    return two_sided(rng.normal(size=m) * np.sqrt(inflation))


def weak(m, share, shift):
    return two_sided(rng.normal(size=m) + shift * (rng.random(m) < share))


def spearman(n_variables):
    return stats.spearmanr(rng.normal(size=(50, n_variables))).pvalue


def cut(m, at):
    p = make_pvalues(m, 0.8, 1.5, random_state=rng)[0]
    return p[p <= at]


FAULTS = [
    ("neighbours", "1,000 tests, each at 0.8 with the last", lambda: chain(1000, 0.8)),
    ("neighbours", "10,000 tests, each at 0.6 with the last", lambda: chain(10_000, 0.6)),
    ("neighbours", "10,000 tests, each at 0.4 with the last", lambda: chain(10_000, 0.4)),
    ("neighbours", "1,000 tests, blocks of 10 at 0.9", lambda: blocks(1000, 0.9, 10)),
    ("neighbours", "10,000 tests, blocks of 50 at 0.8", lambda: blocks(10_000, 0.8, 50)),
    ("neighbours", "10,000 tests, blocks of 50 at 0.5", lambda: blocks(10_000, 0.5, 50)),
    ("inflation", "10,000 nulls at 1.08", lambda: inflated(10_000, 1.08)),
    ("inflation", "100,000 nulls at 1.02", lambda: inflated(100_000, 1.02)),
    ("inflation", "100,000 nulls at 1.05", lambda: inflated(100_000, 1.05)),
    ("inflation", "20,000 tests, 10% with z near 1 (no fault)", lambda: weak(20_000, 0.1, 1)),
    ("inflation", "20,000 tests, 1% with z near 3 (no fault)", lambda: weak(20_000, 0.01, 3)),
    ("symmetric", "5 variables", lambda: spearman(5).ravel()),
    ("symmetric", "20 variables, sorted", lambda: np.sort(spearman(20), axis=None)),
    ("zeros", "a triangle of 20 variables", lambda: np.triu(spearman(20), 1).ravel()),
    ("filtered", "100 tests cut at 0.05, and 0.25", lambda: np.append(cut(100, 0.05), 0.25)),
    ("filtered", "3,000 tests cut at 0.05, and 0.99", lambda: np.append(cut(3000, 0.05), 0.99)),
    ("below_gamma", "3,000 tests cut at 0.04", lambda: cut(3000, 0.04)),
    ("below_gamma", "3,000 tests cut at 0.05 (no fault)", lambda: cut(3000, 0.05)),
]


def power():
    print(f"Faults: the share of {RUNS} runs with the finding")
    for name, case, draw in FAULTS:
        n_tests = 3000 if name == "below_gamma" else None
        runs = ([f.name for f in diagnose(draw(), n_tests=n_tests)] for _ in range(RUNS))
        print(f"  {name:<12} {case:<42} {np.mean([name in names for names in runs]):.0%}")


def genomic_control(m=20_000, n_runs=4000, batch=250):
    print(
        f"Genomic control: the share of {n_runs:,} runs with a bound above 0, on {m:,} nulls at 1.1"
    )
    n_wrong = Counter()
    for _ in range(n_runs // batch):
        nulls = inflated((m, batch), 1.1)
        for inflation in (1.1, None):
            corrected = GenomicControl(inflation).fit_transform(nulls)
            for alpha in (0.05, 0.01):
                bounds = NSEController(alpha=alpha).fit(corrected).n_effects_
                n_wrong[inflation, alpha] += np.count_nonzero(bounds)
    for (inflation, alpha), count in n_wrong.items():
        print(f"  {inflation=}, {alpha=}: {count / n_runs:.1%}")


if __name__ == "__main__":
    false_alarms()
    power()
    genomic_control()
