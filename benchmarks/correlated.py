"""Coverage of the correlated rule on real data with shuffled labels, and where it fails.

Usage: python benchmarks/correlated.py [shuffles] [genotypes] [failures] [studies] [figure]

`studies` takes a minute or so for each matrix. Name some, as in `studies Colon Yeast`, for those.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

from skmultitest import BHController, LogCPM, MultipleTestingWarning, NSEController, rms_correlation
from skmultitest.datasets import fetch_hedenfalk
from skmultitest.scores import f_moderated

N_SHUFFLES, BATCH = 2000, 250
LEVELS = [(0.05, 0.05), (0.01, 0.05), (0.05, 0.01), (0.01, 0.01)]
N_SPLITS = 1000
# The margin was chosen on these.
FILES = {"Golub": "golub", "ALL": "leukaemia_all", "Bottomly": "bottomly_logcpm", "SNPs": "snps"}


def read(file, **options):
    return pd.read_csv(Path(os.environ["SKMULTITEST_DATA"], f"{file}.csv.gz"), **options)


def load(name):
    table = read(FILES[name]).drop(columns=["class", "strain", "batch"], errors="ignore")
    return table.fillna(table.mean()).to_numpy()


def t_tests(X, labels, shift=0.0, sides=2):
    """Return a column of p-values for each row of labels. `shift` is added to class 1."""
    n, X = len(X), X - X.mean(axis=0)
    contrasts = labels - labels.mean(axis=1, keepdims=True)
    length = np.linalg.norm(contrasts[0])
    along, total = contrasts @ X / length, (X**2).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = (along + shift * length) / np.sqrt(np.maximum(total - along**2, 0) / (n - 2))
    # Student's tail is slow, and the rules need it only where p is small.
    t = np.where(total > 1e-12, np.abs(t) if sides == 2 else t, np.nan)
    p = np.where(np.isnan(t), np.nan, 1.0)
    p[t > 1.6] = sides * special.stdtr(n - 2, -t[t > 1.6])
    return p.T


def covered(p, is_effect, r, levels):
    rules = (NSEController(g, a, 1, method="correlated", correlation=r) for g, a in levels)
    return [rule.fit(p).n_effects_ <= (p[is_effect] <= rule.gamma).sum(axis=0) for rule in rules]


def planted(X, rng, share):
    """Return the marks of the effects, and shifts that give each a z-score of about 3."""
    is_effect = rng.random(X.shape[1]) < share
    signs = rng.choice([-1, 1], X.shape[1])
    return is_effect, is_effect * signs * X.std(axis=0) * 6 / np.sqrt(len(X))


def all_samples(X, levels, share=0.0, sides=2):
    rng, r, flags = np.random.default_rng(0), rms_correlation(X), []
    for _ in range(N_SHUFFLES // BATCH):
        labels = rng.permuted(np.tile(np.arange(len(X)) % 2, (BATCH, 1)), axis=1)
        is_effect, shift = planted(X, rng, share)
        flags.append(covered(t_tests(X, labels, shift, sides), is_effect, r, levels))
    return np.mean(flags, axis=(0, 2))


def trend_tests(X, labels):
    """Armitage's test, which association studies use: n times the squared correlation is χ²."""
    X, contrasts = X - X.mean(axis=0), labels - labels.mean(axis=1, keepdims=True)
    total = (X**2).sum(axis=0)
    squared = (
        (contrasts @ X) ** 2 / np.where(total > 1e-12, total, np.nan) / (contrasts[0] ** 2).sum()
    )
    return special.chdtrc(1, len(X) * squared).T


def six_samples(X, levels, share=0.0, with_y=False, tests=t_tests):
    """Each trial draws 3 samples against 3, and measures r from those alone."""
    rng, y, flags = np.random.default_rng(0), np.arange(6) % 2, []
    for _ in range(N_SHUFFLES):
        six = X[rng.choice(len(X), 6, replace=False)]
        is_effect, shift = planted(six, rng, share)
        six = six + np.outer(y, shift)
        r = rms_correlation(six, y if with_y else None)
        flags.append(covered(tests(six, y[np.newaxis])[:, 0], is_effect, r, levels))
    return np.mean(flags, axis=0)


def marked(coverage, alpha, n_trials=N_SHUFFLES):
    fails = coverage < 1 - alpha - 3 * np.sqrt(alpha * (1 - alpha) / n_trials)
    return f"**{coverage:.3f}**" if fails else f"{coverage:.3f}"


def shuffles():
    heads = " | ".join(f"γ {gamma}, α {alpha}" for gamma, alpha in LEVELS)
    print(f"| Data | r | If independent | {heads} |\n|" + "---|" * 7)
    for name in FILES:
        X = load(name)
        for label, run in {name: all_samples, f"{name}, 3 against 3": six_samples}.items():
            null, effects = run(X, LEVELS), run(X, LEVELS, share=0.1)
            cells = [
                f"{marked(one, alpha)}, {marked(other, alpha)}"
                for one, other, (_, alpha) in zip(null, effects, LEVELS, strict=True)
            ]
            first = f"{rms_correlation(X):.3f} | {independent(X)}" if label == name else " | "
            print(f"| {label} | {first} | {' | '.join(cells)} |", flush=True)


def genotypes():
    """On six genotypes the t test itself is wrong, whatever the correlation."""
    X, rng, y = load("SNPs"), np.random.default_rng(0), np.arange(6)[np.newaxis] % 2
    p = np.hstack([t_tests(X[rng.choice(len(X), 6, replace=False)], y) for _ in range(500)])
    share = (p <= 0.01).sum() / np.isfinite(p).sum()
    print(f"\nSNPs, 3 against 3: {share:.4f} of the t test's null p-values are at most 0.01.")
    print("Coverage with the trend test:", six_samples(X, LEVELS, tests=trend_tests), flush=True)


def independent(X):
    labels = np.random.default_rng(0).permuted(np.tile(np.arange(len(X)) % 2, (2000, 1)), axis=1)
    nothing = np.zeros(X.shape[1], dtype=bool)
    flags = [covered(t_tests(X, part), nothing, 0, LEVELS[:1]) for part in np.split(labels, 8)]
    return marked(np.mean(flags), 0.05)


def blocks(n_blocks, rho):
    rng = np.random.default_rng(0)
    shared = np.repeat(rng.normal(size=(200, n_blocks)), 2000 // n_blocks, axis=1)
    return np.sqrt(rho) * shared + np.sqrt(1 - rho) * rng.normal(size=shared.shape)


def failures():
    levels = [(gamma, 0.05) for gamma in (0.05, 0.01, 0.001, 0.0001)]
    print("\n| Case |", " | ".join(f"γ {gamma}" for gamma, _ in levels), "|\n|" + "---|" * 5)
    cases = {
        **{name: lambda name=name: all_samples(load(name), levels) for name in FILES},
        "10 blocks at 0.9": lambda: all_samples(blocks(10, 0.9), levels),
        "100 blocks at 0.9": lambda: all_samples(blocks(100, 0.9), levels),
        "100 blocks of duplicates": lambda: all_samples(blocks(100, 1), levels),
        "One-sided, ALL": lambda: all_samples(load("ALL"), levels, sides=1),
        "One-sided, one block at 0.1": lambda: all_samples(blocks(1, 0.1), levels, sides=1),
        "Bottomly, 3 against 3, r with y": lambda: six_samples(load("Bottomly"), levels, 0, True),
    }
    for name, run in cases.items():
        print(f"| {name} |", " | ".join(marked(c, 0.05) for c in run()), "|", flush=True)


def log_counts(study, prefix=""):
    counts = read(f"{study}_counts", index_col=0).T
    return np.asarray(LogCPM().fit_transform(counts[counts.index.str.startswith(prefix)]))


def b_cells():
    cells = read("kang_cells").query("cell_type == 'B cells' and condition == 'ctrl'")
    counts = cells.drop(columns=["condition", "donor", "cell_type"]).to_numpy()
    scaled = np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True))
    return scaled[:, (counts > 0).mean(axis=0) >= 0.1]


# Each matrix, and whether its variance follows its mean.
STUDIES = {
    "Golub": (lambda: load("Golub"), False),
    "ALL": (lambda: load("ALL"), False),
    "Bottomly": (lambda: load("Bottomly"), True),
    "Colon": (lambda: read("colon").drop(columns="class").to_numpy(), False),
    "Yeast": (lambda: log_counts("yeast", "WT"), True),
    "Yeast mutant": (lambda: log_counts("yeast", "Snf2"), True),
    "Airway": (lambda: log_counts("airway"), True),
    "Pasilla": (lambda: log_counts("pasilla"), True),
    "B cells": (b_cells, True),
    "EEG": (lambda: read("erp_differences").to_numpy(), False),
}


def null_splits(X, n_a_side, trend):
    """Return how often nothing is claimed: by the rule, by it with r measured with y, and by BH."""
    rng, y, right = np.random.default_rng(0), np.arange(2 * n_a_side) % 2, []
    for _ in range(N_SPLITS):
        drawn = X[rng.choice(len(X), len(y), replace=False)]
        p = f_moderated(drawn, y, trend=trend)[1]
        rules = (
            NSEController(method="correlated", correlation=rms_correlation(drawn, labels))
            for labels in (None, y)
        )
        counts = [rule.fit(p).n_effects_ for rule in rules]
        right.append(np.array([*counts, BHController().fit(p).n_rejected_]) == 0)
    return np.mean(right, axis=0)


def studies(*names):
    """Split samples at random, as a small study without effects, and run the moderated t test."""
    print("\nA cell: the correlated rule, the same with r measured with y, and BH.")
    print("\n| Data | Samples | r | Halves | 3 a side | 4 a side | 5 a side |\n|" + "---|" * 7)
    for name in names or STUDIES:
        matrix, trend = STUDIES[name]
        X, cells = matrix(), []
        for n_a_side in (len(X) // 2, 3, 4, 5):
            shares = null_splits(X, n_a_side, trend) if 2 * n_a_side <= len(X) else []
            cells.append(", ".join(marked(share, 0.05, N_SPLITS) for share in shares))
        print(f"| {name} | {len(X)} | {rms_correlation(X):.2f} | {' | '.join(cells)} |", flush=True)


def figure():
    from skmultitest.plotting import SensitivityDisplay

    display = SensitivityDisplay.from_pvalues(fetch_hedenfalk(), correlation=0.17)
    display.ax_.set_title("Hedenfalk's 3,170 genes, at γ = α = 0.05")
    display.figure_.savefig(Path(__file__).parents[1] / "docs" / "sensitivity.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    parts = {part.__name__: part for part in (shuffles, genotypes, failures, studies, figure)}
    matrices = [name for name in sys.argv[1:] if name in STUDIES]
    parts["studies"] = partial(studies, *matrices)
    for name in [name for name in sys.argv[1:] if name not in matrices] or parts:
        parts[name]()
