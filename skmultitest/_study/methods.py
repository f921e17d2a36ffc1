"""A study's paragraph of methods, for a paper."""

from collections.abc import Iterator

import numpy as np

from skmultitest._results import span
from skmultitest._study.analysis import (
    ENOUGH_DF,
    ENOUGH_PERMUTATIONS,
    FACTOR_SHARE,
    N_FACTORS,
    N_SHUFFLES,
)
from skmultitest._study.report import Report, joined


def methods_of(report: Report) -> str:
    facts = report.facts
    sentences = [
        f"The study had {facts['n_rows']:,} samples and {facts['n_features']:,} features.",
        *_on_the_values(report),
        *_on_the_test(report),
        *_on_the_bounds(report),
    ]
    if any("audit" in findings for findings in report.found.values()):
        sentences.append(
            f"The list's error rate without effects was checked on {N_SHUFFLES} shuffles."
        )
    if len(report.found) > 1:
        sentences.append("Each guarantee holds for one contrast at a time.")
    sentences.append(
        f"The analysis used skmultitest {facts['version']}, with the seed {facts['seed']}."
    )
    return " ".join(sentences)


def _on_the_values(report: Report) -> Iterator[str]:
    facts = report.facts
    if facts["kind"] == "counts":
        yield (
            f"We kept the {len(facts['features']):,} features that had a count of "
            f"{facts['min_count']:g}, scaled to the median library size, in about as many "
            "samples as the smallest class has (Chen, Lun and Smyth 2016). Library sizes were "
            "normalised by the trimmed mean of M values (TMM; Robinson and Oshlack 2010), "
            "which assumes that the effects are few or go both ways, and "
            "counts were converted to log2 counts per million."
        )
    elif facts["kind"] == "intensities":
        yield "Intensities were converted to log2, with zeros taken as missing."


def _on_the_test(report: Report) -> Iterator[str]:
    test = next(iter(report.found.values()))["test"]
    yield (
        f"Each feature was tested in a linear model by {test} (Smyth 2004), on both "
        f"sides. The design was {report.design()}. We tested {joined(report.found)}."
    )
    yield (
        f"Features were listed at a false discovery rate of {report.facts['alpha']:g} (Benjamini "
        "and Hochberg 1995), which assumes independent or positively dependent tests."
    )


def _on_the_bounds(report: Report) -> Iterator[str]:
    alpha, gamma = report.facts["alpha"], report.facts["gamma"]
    yield (
        f"The number of features with real effects was bounded from below with "
        f"{report.confidence} confidence, by control of the number of significant effects at "
        f'γ = {gamma:g} (de Uña-Álvarez, "Controlling the number of significant effects in '
        'multiple testing").'
    )
    if permuted := report.where(permutes=True):
        bound = "the post hoc total (Hemerik, Solari and Goeman 2019)"
        if any("factors" in findings["counts"] for findings in permuted.values()):
            bound = (
                f"the larger of a count that {N_FACTORS} hidden factors cannot explain, at "
                f"level {FACTOR_SHARE * alpha:.3g}, and {bound}, at level "
                f"{(1 - FACTOR_SHARE) * alpha:.3g}"
            )
        draws = report.resampling(permuted)
        if not all(findings["is_exact"] for findings in permuted.values()):
            draws += ", applied to residuals (Freedman and Lane 1983)"
        yield (
            f"{report.the(permuted)} bound is {bound}, from {draws}. It assumes "
            "exchangeable samples, allows any dependence between features, and has been "
            "checked by simulation. Bounds for sets of features use the same permutations."
        )
    if small := report.where(permutes=False):
        correlation = span(np.round([findings["correlation"] for findings in small.values()], 3))
        yield (
            f"{report.the(small)} design had fewer than {ENOUGH_PERMUTATIONS} distinct "
            f"permutations or {ENOUGH_DF} residual degrees of freedom, so the bound assumes a "
            f"one-factor model with the measured root mean square correlation of {correlation}; "
            f"this rule is {report.standing_of_correlated_rule()}. Bounds for sets of "
            "features assume Simes' inequality (Goeman and Solari 2011)."
        )
