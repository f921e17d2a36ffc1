"""Recompute the study of de Uña-Álvarez, "Controlling the number of significant effects in
multiple testing", print it beside the paper's numbers, and exit with 1 on a mismatch.

Usage: python benchmarks/paper.py [--figure FILE] [--jobs N]
"""

import argparse
import sys
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, stats

from skmultitest import BHController, DalmassoPi0, NSEController, StoreyPi0, simulate
from skmultitest.datasets import fetch_hedenfalk, make_pvalues
from skmultitest.plotting import NSEPathDisplay

DATA = Path(__file__).parents[1] / "tests" / "data"
PAPER_TRIALS = 5000
ERRORS_ALLOWED = 4
LEAST_ERROR = 0.0002
SIGMA_TOLERANCE = 1e-5  # one unit of the last printed digit


class Cell(NamedTuple):
    where: str
    ours: float
    paper: float | str
    agrees: bool
    errors_apart: float = np.nan


def six_rules(gamma, alpha, pi0):
    return {
        "a": NSEController(gamma, alpha, pi0),
        "b": NSEController(gamma, alpha, "constant"),
        "c": NSEController(gamma, alpha, "storey", method="plugin"),
        "d": NSEController(gamma, alpha, "dalmasso", method="plugin"),
        "e": NSEController(gamma, alpha, "storey"),
        "f": NSEController(gamma, alpha, "dalmasso"),
    }


@cache
def scenario(m, gamma, alpha, pi0, mu, n_jobs):
    rules = six_rules(gamma, alpha, pi0)
    return simulate(
        rules, m=m, pi0=pi0, mu=mu, n_trials=PAPER_TRIALS, random_state=0, n_jobs=n_jobs
    )


def within_error(where, ours, paper, error):
    apart = abs(ours - paper) / max(error, LEAST_ERROR)
    return Cell(where, ours, paper, apart <= ERRORS_ALLOWED, apart)


def simulated(where, row, measure, paper):
    """Both sides are Monte Carlo. A share has a known error; a mean is taken to have ours."""
    ours = row[f"{measure}_se"]
    theirs = np.sqrt(paper * (1 - paper) / PAPER_TRIALS) if "coverage" in measure else ours
    return within_error(where, row[measure], paper, np.hypot(ours, theirs))


def printed(where, ours, paper, decimals=4):
    return Cell(where, ours, paper, round(ours, decimals) == paper)


def tables_1_3_4_5(n_jobs=None, tables=(1, 3, 4, 5)):
    for c in pd.read_csv(DATA / "paper_simulation.csv").fillna({"mu": 0}).itertuples():
        if c.table in tables:
            row = scenario(c.m, c.gamma, c.alpha, c.pi0, c.mu, n_jobs).loc[c.rule]
            where = f"Table {c.table}: pi0={c.pi0:g} mu={c.mu:g} ({c.rule}) {c.metric}"
            yield simulated(where, row, c.metric, c.value)


def table_2(n_jobs=None):
    for c in pd.read_csv(DATA / "paper_table_2.csv").itertuples():
        row = scenario(1000, 0.05, 0.05, c.pi0, c.mu, n_jobs).loc[
            "e" if c.estimator == "storey" else "f"
        ]
        where = f"Table 2: pi0={c.pi0:g} mu={c.mu:g} {c.estimator}"
        yield simulated(f"{where} mean", row, "pi0_mean", c.mean)
        yield simulated(f"{where} sd", row, "pi0_sd", c.sd)


def section_3(n_jobs=None):
    for mu, paper in {1: 0.6088, 1.5: 0.9184, 2: 0.9940}.items():
        share = np.mean(make_pvalues(10**6, 0, mu, random_state=0)[0] <= 0.05)
        yield within_error(
            f"Section 3: power of one test, mu={mu}",
            share,
            paper,
            np.sqrt(share * (1 - share) / 1e6),
        )
    for rule, row in scenario(1000, 0.05, 0.05, 0.9, 2, n_jobs).iterrows():
        where, ours = (
            f"Section 3: coverage of the expected number ({rule})",
            row["coverage_expected"],
        )
        error = np.sqrt(2) * row["coverage_expected_se"]
        if rule == "b":
            yield simulated(where, row, "coverage_expected", 0.93)
        else:
            yield within_error(where, max(ours, 0.86), 0.86, error)._replace(
                ours=ours, paper="< 0.86"
            )


def table_8():
    """The paper estimated these means from one sample of 10**6 p-values; we integrate."""

    def mean_of(function, mu):
        def integrand(z):
            density = stats.norm.pdf(z, np.sqrt(5) * mu) + stats.norm.pdf(-z, np.sqrt(5) * mu)
            return function(2 * stats.norm.sf(z)) * density

        return integrate.quad(integrand, 1e-12, 15, points=[stats.norm.isf(0.25)])[0]

    @cache
    def moments(name, mu):
        h = {"storey": StoreyPi0(), "dalmasso": DalmassoPi0()}[name].h
        return mean_of(h, mu), mean_of(lambda p: h(p) ** 2, mu)

    for c in pd.read_csv(DATA / "paper_table_8.csv").itertuples():
        (mean, square), null_square = moments(c.estimator, c.mu), moments(c.estimator, 0)[1]
        H = {"storey": StoreyPi0(), "dalmasso": DalmassoPi0()}[c.estimator].H(c.gamma)
        bias = c.gamma * (1 - c.pi0) * mean
        mean_h2 = c.pi0 * null_square + (1 - c.pi0) * square
        sd = np.sqrt(c.gamma * c.pi0 * (1 - 2 * H) + c.gamma**2 * mean_h2 - bias**2)
        where = f"Table 8: gamma={c.gamma} pi0={c.pi0} mu={c.mu:g} {c.estimator}"
        error = 1000 * c.gamma * (1 - c.pi0) * np.sqrt((square - mean**2) / 1e6)
        apart = abs(1000 * bias - c.bias) / error
        yield Cell(f"{where} -1000 mu_T", 1000 * bias, c.bias, apart <= ERRORS_ALLOWED, apart)
        yield Cell(f"{where} sigma_T", sd, c.sd, abs(sd - c.sd) <= SIGMA_TOLERANCE)


def table_6(p):
    for c in pd.read_csv(DATA / "paper_table_6.csv").itertuples():
        fitted = six_rules(c.gamma, c.alpha, 1.0)[c.rule].fit(p)
        where = f"Table 6: gamma={c.gamma} alpha={c.alpha} ({c.rule})"
        yield printed(f"{where} count", fitted.n_effects_, c.n_effects)
        # The paper's threshold is the N-th smallest p-value, also where N splits a tie.
        yield printed(f"{where} threshold", np.sort(p)[fitted.n_effects_ - 1], c.threshold)
    fitted = NSEController().fit(p)
    yield printed("Section 4.1: FDR", fitted.fdr_, 0.1448)
    yield printed("Section 4.1: power", fitted.power_, 0.4001)
    for name, paper in {"constant": 94, "storey": 159, "dalmasso": 157}.items():
        yield printed(
            f"Section 4.1: BH, {name}", BHController(pi0_estimator=name).fit(p).n_rejected_, paper
        )


def figure_1(p, file=None):
    display = NSEPathDisplay.from_pvalues(p)
    display.ax_.set_title("Hedenfalk data, α = 0.05")
    if file:
        display.figure_.savefig(file, dpi=110)
    bounds = {name: path["n_effects"] for name, path in display.paths.items()}
    for name in ("Storey, expected", "Dalmasso, expected"):
        lead = bounds[name] - bounds["SGoF (π0 = 1)"]
        most, least = lead.loc[:0.015].max(), lead.loc[0.02:].min()
        yield Cell(f"Figure 1: {name} less SGoF, most up to 0.015", most, "< 0", most < 0)
        yield Cell(f"Figure 1: {name} less SGoF, least from 0.02", least, "> 0", least > 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--figure", default="figure_1.png", help="where to save Figure 1")
    parser.add_argument("--jobs", type=int, default=-1, help="the number of workers")
    args = parser.parse_args()
    cells = [*tables_1_3_4_5(args.jobs), *table_2(args.jobs), *section_3(args.jobs), *table_8()]
    try:
        p = fetch_hedenfalk()
    except OSError as error:
        p = None
        print(f"Table 6 and Figure 1 are not checked. {error}", file=sys.stderr)
    else:
        cells += [*table_6(p), *figure_1(p, args.figure)]
    table = pd.DataFrame(cells).set_index("where")
    print(table.to_string(float_format="{:.5g}".format, na_rep=""), end="\n\n")
    summary = table.groupby(table.index.str.split(":").str[0])
    print(
        summary.agg(
            cells=("agrees", "size"), agree=("agrees", "sum"), worst=("errors_apart", "max")
        )
    )
    return 0 if p is not None and table["agrees"].all() else 1


if __name__ == "__main__":
    sys.exit(main())
