"""What weights, covariates and groups find, their error rates, and IHW's speed.

Usage: python benchmarks/side_information.py [real] [speed] [levels] [dependence] [local] [figure]

Real data is read from SKMULTITEST_DATA. R's IHW, qvalue and fdrtool run too, if installed.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from measuring import best_times, header, report
from scipy import special

from skmultitest import (
    BHController,
    IHWController,
    LocalFDRController,
    MultipleTestingWarning,
    NSEController,
    StratifiedNSEController,
    reject,
    rms_correlation,
    scores,
)
from skmultitest.datasets import fetch_hedenfalk, make_pvalues

# The file, and the least that IHW should find in it.
TABLES = {"airway": ("airway_pvalue_basemean", 4050), "Bottomly": ("bottomly_pydeseq2", 1260)}
R_IHW = """for (seed in 1:3) {
  time <- system.time(fit <- IHW::ihw(d$p, d$x, alpha = 0.05, seed = seed))[["elapsed"]]
  cat(IHW::rejections(fit), time, "\\n")
}"""
R_LOCAL = """fit <- fdrtool::fdrtool(d$p, statistic = "pvalue", plot = FALSE, verbose = FALSE)
write(rbind(qvalue::lfdr(d$p), fit$lfdr), "", ncolumns = 2)"""


def read(name):
    return pd.read_csv(Path(os.environ["SKMULTITEST_DATA"], f"{name}.csv.gz"))


def with_mean_count(name):
    table = read(TABLES[name][0]).rename(columns=str.lower)
    return table["pvalue"].to_numpy(), table["basemean"].to_numpy()


def in_r(code, **columns):
    """Return the columns of numbers that R prints, or None if it cannot run the code."""
    if not shutil.which("Rscript"):
        print("R is not installed, so it is left out.", file=sys.stderr)
        return None
    with tempfile.TemporaryDirectory() as folder:
        pd.DataFrame(columns).to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "run.R").write_text(f'd <- read.csv("d.csv")\n{code}\n')
        run = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
    if run.returncode:
        print("R is left out:", run.stderr, file=sys.stderr)
        return None
    return np.loadtxt(run.stdout.splitlines()).T


def ihw(p, x, seed=0):
    return IHWController(random_state=seed).fit(p, covariate=x)


def draw(m, trials, share, useful=True):
    """One-sided z-tests. With x uniform, a test is an effect with chance share * x, and mean 3x."""
    rng = np.random.default_rng(0)
    x = rng.random((m, trials))
    is_effect = rng.random(x.shape) < share * x
    p = special.ndtr(-rng.normal(3 * x * is_effect))
    return p, is_effect, x if useful else rng.random(x.shape)


def rate(outcomes):
    return f"{outcomes.mean():.3f} ± {outcomes.std() / np.sqrt(len(outcomes)):.3f}"


def fdp(rejected, is_effect):
    return (rejected & ~is_effect).sum(axis=0) / np.maximum(rejected.sum(axis=0), 1)


def real():
    header()
    lines = []
    for name, (_, least) in TABLES.items():
        p, x = with_mean_count(name)
        found, n_bh = [ihw(p, x, seed).n_rejected_ for seed in range(3)], reject(p, "bh").sum()
        mixed = [ihw(p, np.random.default_rng(s).permutation(x), s).n_rejected_ for s in range(3)]
        strata = StratifiedNSEController().fit(p, covariate=x).n_effects_
        [seconds] = best_times(partial(ihw, p, x))
        report(f"{name}: IHW's median over {least:,}", np.median(found) - least, "more", least=0)
        away = 100 * np.abs(np.array(mixed) / n_bh - 1).max()
        report(f"{name}: IHW from BH, covariate shuffled", away, "%", most=3)
        lines.append(
            f"{name}: BH {n_bh}; IHW {found} in {seconds:.3f} s; shuffled {mixed}; "
            f"NSE {NSEController().fit(p).n_effects_}; in strata {strata}"
        )
        if (r := in_r(R_IHW, p=p, x=x)) is not None:
            report(f"{name}: speed against R's IHW", r[1].min() / seconds, "x", least=20)
            lines.append(f"{name}: R's IHW {r[0].astype(int).tolist()} in {r[1].min():.1f} s")
    print("", *lines, "", sep="\n")


def speed():
    header()
    seconds = {}
    for m in (10**5, 10**6, 10**7):
        p, _, x = (values.ravel() for values in draw(m, 1, 0.1))
        [seconds[m]] = best_times(partial(ihw, p, x), repeats=2)
    report("IHW's time at 10^7 over that at 10^6", seconds[10**7] / seconds[10**6], "x", most=15)
    print("", *(f"IHW at {m:,}: {time:.3g} s" for m, time in seconds.items()), "", sep="\n")


def levels():
    print(
        "| Covariate | IHW's FDR | Its rejections over BH's | Coverage in strata | With `exact` |"
    )
    print("|---|---|---|---|---|")
    exact = NSEController(method="exact")
    for name, share, useful in [
        ("Useful", 0.4, True),
        ("Useless", 0.4, False),
        ("No effects", 0, True),
    ]:
        p, is_effect, x = draw(3000, 300 if share else 1500, share, useful)
        rejected, n_real = ihw(p, x).rejected_, (is_effect & (p <= 0.05)).sum(axis=0)
        gain = rejected.sum() / reject(p, "bh", axis=0).sum()
        bounds = (StratifiedNSEController(c).fit(p, covariate=x).n_effects_ for c in (None, exact))
        cells = [
            rate(fdp(rejected, is_effect)),
            f"{gain:.2f}",
            *(rate(n_real >= N) for N in bounds),
        ]
        print(f"| {name} |", " | ".join(cells), "|", flush=True)
    # Without effects, a family errs if any of its strata does.
    p = np.random.default_rng(0).random((20, 100 * 2000))
    for method in ("asymptotic", "exact"):
        bounds = NSEController(alpha=0.05 / 100, method=method).fit(p).n_effects_
        print(
            f"Coverage in 100 strata of 20, {method}:", rate(~bounds.reshape(100, -1).any(axis=0))
        )
    print()


def shuffled(name, trials):
    """Return p-values under shuffled labels, each gene's variance, and the strata's correlation."""
    table, rng = read(name), np.random.default_rng(0)
    X, y = table.drop(columns="class").to_numpy(), table["class"].to_numpy()
    p = np.transpose([scores.f_linear(X, rng.permutation(y))[1] for _ in range(trials)])
    strata = pd.qcut(variance := X.var(axis=0), 4, labels=False)
    return p, variance, max(rms_correlation(X[:, strata == stratum]) for stratum in range(4))


def in_blocks(trials, m=5000, size=50, rho=0.8):
    """Null tests in correlated blocks, each of which has one value of the covariate."""
    p, _ = make_pvalues(m * trials, 1, 0, rho=rho, block_size=size, random_state=0)
    return p.reshape(trials, m).T, np.arange(m) // size, rho * np.sqrt((size - 1) / (m / 4 - 1))


def dependence(trials=300):
    print("| Data | BH | IHW | NSE in strata | With `correlated` |")
    print("|---|---|---|---|---|")
    cases = {
        "Golub": partial(shuffled, "golub"),
        "ALL": partial(shuffled, "leukaemia_all"),
        "Blocks": in_blocks,
    }
    for name, make in cases.items():
        p, x, r = make(trials)
        rules = (None, NSEController(method="correlated", correlation=r))
        found = [BHController().fit(p).n_rejected_, ihw(p, x).n_rejected_]
        found += [StratifiedNSEController(rule).fit(p, covariate=x).n_effects_ for rule in rules]
        print(f"| {name} |", " | ".join(rate(n > 0) for n in found), "|", flush=True)
    print()


def local():
    print("| Tests | Mean error | True local FDR at the cut of 0.2 |\n|---|---|---|")
    for m in (1000, 10_000, 100_000):
        p = make_pvalues(m * 40, 0.9, 1.5, random_state=0)[0].reshape(m, 40)
        fitted = LocalFDRController().fit(p)
        error = np.abs(fitted.adjust(p) - true_local_fdr(p)).mean()
        at_cut = true_local_fdr(fitted.threshold_)
        print(f"| {m:,} | {error:.3f} | {at_cut.mean():.2f}, deviation {at_cut.std():.2f} |")
    p = np.asarray(fetch_hedenfalk())
    ours = LocalFDRController().adjust(p)
    print(f"\nHedenfalk, at 0.2: {(ours <= 0.2).sum()}")
    if (r := in_r(R_LOCAL, p=p)) is not None:
        for name, theirs in zip(("qvalue", "fdrtool"), r, strict=True):
            print(
                f"{name}: {(theirs <= 0.2).sum()}; mean distance {np.abs(ours - theirs).mean():.3f}"
            )
    print()


def true_local_fdr(p, pi0=0.9, shift=1.5 * 5**0.5):
    ratio = np.exp(-(shift**2) / 2) * np.cosh(shift * special.ndtri(p / 2))
    return pi0 / (pi0 + (1 - pi0) * ratio)


def figure():
    from skmultitest.plotting import WeightsDisplay

    display = WeightsDisplay.from_estimator(ihw(*with_mean_count("airway")))
    display.ax_.set(title="IHW on the airway data", xlabel="Mean count, by its quantiles")
    display.figure_.savefig(Path(__file__).parents[1] / "docs" / "weights.png", dpi=100)


if __name__ == "__main__":
    warnings.simplefilter("ignore", MultipleTestingWarning)
    parts = {part.__name__: part for part in (real, speed, levels, dependence, local, figure)}
    for name in sys.argv[1:] or parts:
        parts[name]()
