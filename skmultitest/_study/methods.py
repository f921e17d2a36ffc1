"""A study's paragraph of methods, for a paper."""

from collections.abc import Iterator, Mapping

import numpy as np

from skmultitest._results import span
from skmultitest._study.analysis import (
    ENOUGH_DF,
    ENOUGH_PERMUTATIONS,
    FACTOR_SHARE,
    N_FACTORS,
)
from skmultitest._study.audit import N_SHUFFLES
from skmultitest._study.corrections import LEAST_VALUES, harm_without_weights
from skmultitest._study.record import Findings
from skmultitest._study.report import Report
from skmultitest._study.wording import joined, range_of

# What a reader of the paper must know of, by the kind of its note.
_UNCORRECTED = {
    "unequal_variances": "samples of unequal variance",
    "common_shift": "a shift common to the bulk of the features",
    "unequal_depth": "classes of unequal depth in low counts",
}


def methods_of(report: Report) -> str:
    facts = report.facts
    sentences = [
        f"The study had {facts['n_rows']:,} samples and {facts['n_features']:,} features.",
        *_on_the_values(report),
        *_on_the_test(report),
        *_on_the_corrections(report),
        _on_the_list(report),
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
    scaled_by = facts.get("scaled_by", "TMM" if facts["kind"] == "counts" else "nothing")
    if facts["kind"] == "counts":
        yield (
            f"We kept the {len(facts['features']):,} features that had a count of "
            f"{facts['min_count']:g}, scaled to the median library size, in about as many "
            "samples as the smallest class has (Chen, Lun and Smyth 2016), and converted them to "
            "log2 counts per million."
        )
    elif facts["kind"] == "intensities":
        yield f"Intensities were analysed {report.logs}, with zeros taken as missing."
        if "scaled_by" in facts:
            yield f"A feature was tested if each class compared had {LEAST_VALUES} values of it."
    if scaled_by == "TMM":
        yield (
            "Library sizes were normalised by the trimmed mean of M values (TMM; Robinson and "
            "Oshlack 2010), which assumes that the effects are few or go both ways."
        )
    elif scaled_by == "median ratio":
        yield "Each sample was centred on its median log ratio to the features' means."
    elif scaled_by == "features":
        yield "The samples were scaled by control features, which are assumed not to differ."


def _on_the_test(report: Report) -> Iterator[str]:
    tests = dict.fromkeys(findings["test"] for findings in report.found.values())
    has_trend = report.facts["kind"] != "values"
    sources = "Smyth 2004; Law, Chen, Shi and Smyth 2014" if has_trend else "Smyth 2004"
    tested = [findings.get("meaning") or name for name, findings in report.found.items()]
    sides = ", on both sides" if any(map(report.is_signed, report.found)) else ""
    yield (
        f"Each feature was tested in a linear model by {' or '.join(tests)} ({sources}){sides}. "
        f"The design was {report.design()}. We tested {joined(tested)}."
    )
    if report.min_effect:
        size = report.size_in_words(report.min_effect)
        yield f"The null hypothesis was an effect of at most {size} (McCarthy and Smyth 2009)."


def _on_the_corrections(report: Report) -> Iterator[str]:
    records = {n: own["corrections"] for n, own in report.found.items() if "corrections" in own}

    def scope(names: list[str]) -> str:
        return report.the({name: report.found[name] for name in names})

    if names := [name for name, own in records.items() if own["subjects"] == "as samples"]:
        yield (
            f"{scope(names)} classes that were compared had no subject in common, so only their "
            "samples were used, without a term for the subjects."
        )
    if any(own["subjects"] == "own slopes" for own in records.values()):
        yield (
            "The subjects' slopes differed by more than their errors explain, so we fitted a slope "
            "to each subject, and tested the mean of those."
        )
    if names := [name for name, own in records.items() if own["weighted"]]:
        yield (
            f"{scope(names)} samples were weighted by the inverse of their variances, which were "
            "estimated from the features under the null model. "
            f"{harm_without_weights(records, names)}"
        ).rstrip()
    if names := [name for name, own in records.items() if own["shift_removed"]]:
        shifts = range_of((records[name]["shift"] or 0.0 for name in names), "+.2g")
        yield (
            f"{scope(names)} effects had their mode at {shifts}. That common shift was removed, "
            "after Zhou, He, Chen and Zhang (2022), so the effects are relative to the bulk of the "
            "features."
        )
    kinds = {kind for kind, _ in report.facts["notes"]}
    faults = [fault for kind, fault in _UNCORRECTED.items() if kind in kinds]
    if faults:
        yield f"The checks found {joined(faults)}. No correction was made for that."


def _on_the_list(report: Report) -> str:
    return (
        f"Features were listed at a false discovery rate of {report.facts['alpha']:g} (Benjamini "
        "and Hochberg 1995), which holds for independent or positively dependent tests (Benjamini "
        "and Yekutieli 2001)."
    )


def _on_the_bounds(report: Report) -> Iterator[str]:
    sentence = (
        f"The number of features with real effects was bounded from below with {report.confidence} "
        "confidence"
    )
    if any(findings["counts"].keys() - {"post-hoc"} for findings in report.found.values()):
        sentence += (
            f", by control of the number of significant effects at γ = {report.facts['gamma']:g} "
            '(de Uña-Álvarez, "Controlling the number of significant effects in multiple testing")'
        )
    yield f"{sentence}."

    permuted = report.where(permutes=True)
    with_factors = {name: own for name, own in permuted.items() if "factors" in own["counts"]}
    without = {name: own for name, own in permuted.items() if name not in with_factors}
    total = "the post hoc total (Hemerik, Solari and Goeman 2019)"
    if with_factors:
        alpha = report.facts["alpha"]
        yield (
            f"{report.the(with_factors)} bound is the larger of a count that {N_FACTORS} hidden "
            f"factors cannot explain, at level {FACTOR_SHARE * alpha:.3g}, and {total}, at level "
            f"{(1 - FACTOR_SHARE) * alpha:.3g}."
        )
    if without:
        yield f"{report.the(without)} bound is {total}."
    if permuted:
        yield _on_the_draws(report, permuted)
    if small := report.where(permutes=False):
        yield _on_small_designs(report, small)


def _on_the_draws(report: Report, permuted: Mapping[str, Findings]) -> str:
    draws = report.resampling(permuted)
    inexact = [findings for findings in permuted.values() if not findings["is_exact"]]
    if any("corrections" in own and own["corrections"]["weighted"] for own in inexact):
        draws += ", which are approximate, as they were applied to the residuals of the labels"
    elif inexact:
        draws += (
            ", which are approximate, as they were applied to residuals (Freedman and Lane 1983)"
        )
    # One study has either labels to permute, or signs to flip.
    if next(iter(permuted.values()))["resampling"] == "sign flips":
        assumption = "independent samples whose errors are symmetric about 0"
    else:
        assumption = "exchangeable samples"
    return (
        f"It rests on {draws}. It assumes {assumption}, allows any dependence between features, "
        "and has been checked by simulation. Bounds for sets, sizes and directions use the same "
        "draws."
    )


def _on_small_designs(report: Report, small: Mapping[str, Findings]) -> str:
    opening = (
        f"{report.the(small)} design had fewer than {ENOUGH_PERMUTATIONS} distinct permutations or "
        f"{ENOUGH_DF} residual degrees of freedom, so"
    )
    simes = "Simes' inequality (Goeman and Solari 2011)"
    if report.min_effect:
        return f"{opening} all the bounds assume {simes}."
    correlation = span(np.round([findings["correlation"] for findings in small.values()], 3))
    return (
        f"{opening} the bound assumes a one-factor model with the measured root mean square "
        f"correlation of {correlation}; this rule is {report.standing_of_correlated_rule()}. "
        f"Bounds for sets, sizes and directions assume {simes}."
    )
