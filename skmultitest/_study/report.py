"""What a study says, in words. The text, the page and the methods all take their sentences here."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from skmultitest._results import percent, span
from skmultitest._shared.terminal import aligned, figure_text, shortened, shortened_apart, wrapped
from skmultitest._study.analysis import (
    ENOUGH_DF,
    ENOUGH_PERMUTATIONS,
    FACTOR_SHARE,
    N_FACTORS,
    N_SHUFFLES,
)

_MOST_NAMED, _LONGEST_NAME, _N_LEADING = 6, 32, 5
# Up to this many residual degrees of freedom, the correlated rule and BH have fallen short.
_VERY_FEW_DF = 8
_SCALES = {"counts": "log2 fold change", "intensities": "log2 fold change", "values": "effect"}
_SHORT_DOUBTS = {
    "invalid_pvalues": "Many of the significant features are rare or skewed, so their p-values, "
    "and with them the list, may be too optimistic.",
    "unlogged": "The values look like raw counts or intensities, which the test does not suit.",
}


def _and(words: Any) -> str:
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def _few(words: list[str]) -> str:
    more = [f"{len(words) - _MOST_NAMED:,} more"] * (len(words) > _MOST_NAMED)
    return _and([*words[:_MOST_NAMED], *more])


@dataclass
class Report:
    facts: dict[str, Any]
    found: dict[str, dict[str, Any]]

    @property
    def confidence(self) -> str:
        return percent(1 - self.facts["alpha"])

    @property
    def level(self) -> str:
        return percent(self.facts["alpha"])

    @property
    def unit(self) -> str:
        return _SCALES[self.facts["kind"]]

    def results(self) -> pd.DataFrame:
        rows = []
        for own in self.found.values():
            effect, rejected = own["effects"]["effect"], own["rejected"]
            method = max(own["counts"], key=own["counts"].get)
            rows.append(
                {
                    "n_tests": int(np.count_nonzero(~np.isnan(own["effects"]["pvalue"]))),
                    "n_effects": own["counts"][method],
                    "n_rejected": int(rejected.sum()),
                    "n_up": int((effect[rejected] > 0).sum()),
                    "n_down": int((effect[rejected] < 0).sum()),
                    "count_method": method,
                }
            )
        return pd.DataFrame(rows, index=pd.Index(list(self.found), name="contrast"))

    def text(self) -> str:
        parts = [
            *(wrapped(f"Warning: {alarm}", "  ") for alarm in self.alarms()),
            "\n".join(wrapped(f"{name}: {fact}", "  ") for name, fact in self.setting()),
        ]
        if len(self.found) > 1:
            parts.append(aligned(self.overview()))
        parts += [wrapped(f"{question} {answer}") for question, answer in self.answers()]
        return "\n\n".join(parts)

    def overview(self, shortens: bool = True) -> list[list[str]]:
        rows = [["contrast", "tested", "differ, at least", "listed", "up", "down", "list errs"]]
        names = shortened_apart(list(self.found), _LONGEST_NAME) if shortens else self.found
        for shown, (name, *counts, _) in zip(names, self.results().itertuples(), strict=True):
            audit = self.found[name].get("audit")
            rate = "-" if audit is None else f"{audit['error_rate']:.1%}"
            rows.append(
                [
                    shown,
                    *map(figure_text, counts),
                    rate,
                ]
            )
        return rows

    # What the data were taken for

    def alarms(self) -> Iterator[str]:
        """Yield what a reader must know before any figure."""
        failed = {n: own["audit"] for n, own in self.found.items() if "audit" in own}
        failed = {name: audit["error_rate"] for name, audit in failed.items() if not audit["holds"]}
        if failed:
            where = f" of {_few(list(failed))}" * (len(self.found) > 1)
            yield (
                f"The list{where} fails its audit, so do not trust its false discovery rate. With "
                f"the labels shuffled, it was not empty in {_share(list(failed.values()))} of the "
                f"shuffles, where {self.level} is allowed."
            )
        yield from (_SHORT_DOUBTS[kind] for kind, _ in self.facts["notes"] if kind in _SHORT_DOUBTS)

    def setting(self) -> Iterator[tuple[str, str]]:
        facts, n_kept = self.facts, len(self.facts["features"])
        size = f"{facts['n_features']:,} features in {facts['n_rows']:,} samples"
        yield (
            "Data",
            {
                "counts": f"{size}, taken for raw counts. {n_kept:,} are expressed enough to be "
                "tested, as log2 counts per million.",
                "intensities": f"{size}, taken for intensities: log2, with 0 as missing.",
                "values": f"{size}, tested as they are.",
            }[facts["kind"]],
        )
        yield "Design", f"{self._design()}."
        yield from (("Note", text) for kind, text in facts["notes"] if kind not in _SHORT_DOUBTS)

    def _design(self) -> str:
        facts = self.facts
        if facts["classes"]:
            classes = _few([f"{name} ({size:,})" for name, size in facts["classes"]])
            design = f"{facts['tested']}, with the classes {classes}"
        else:
            design = f"the slope on {facts['tested']}" if facts["tested"] else "the mean against 0"
        terms = [
            f"{name} ({'a linear trend' if levels is None else f'a factor of {levels:,} levels'})"
            for name, levels in facts["covariates"]
        ]
        terms += [f"{facts['subjects']} (the subjects)"] * facts["is_paired"]
        design += f", adjusted for {_and(terms)}" if terms else ""
        if facts["n_samples"] < facts["n_rows"]:
            how = "summed" if facts["kind"] == "counts" else "averaged"
            design += (
                f"; the rows of one {facts['subjects']} and class were {how}, which leaves "
                f"{facts['n_samples']:,} samples"
            )
        return design

    # The three answers

    def answers(self) -> list[tuple[str, str]]:
        questions = ("How many features differ?", "Which ones?", "How far can you trust that?")
        two = self._of_one() if len(self.found) == 1 else self._of_several()
        return list(zip(questions, [*two, " ".join(self._trust())], strict=True))

    def _of_one(self) -> tuple[str, str]:
        [(name, m, N, R, up, down, _)] = self.results().itertuples()
        count = f"In {name}, at least {N:,} of the {m:,} tested, with {self.confidence} confidence."
        if not N:
            count = f"In {name}, the lower bound is 0 of {m:,}. That is no proof that none differs."
        if not R:
            return count, f"None can be named at a false discovery rate of {self.level}."
        effects = self.found[name]["effects"]
        best = np.lexsort((-np.abs(effects["t"]), effects["pvalue"]))[: min(R, _N_LEADING)]
        leading = [shortened(str(self.facts["features"][i]), _LONGEST_NAME) for i in best]
        return count, (
            f"{R:,} are listed at a false discovery rate of {self.level}: {up:,} up and {down:,} "
            f"down. The list starts with {_and(leading)}."
        )

    def _of_several(self) -> tuple[str, str]:
        return (
            f"At least as many as the table says, with {self.confidence} confidence.",
            f"Those listed, at a false discovery rate of {self.level}. Each guarantee is for one "
            "contrast, not for all of them at once.",
        )

    def _where(self, permutes: bool) -> dict[str, dict[str, Any]]:
        return {name: own for name, own in self.found.items() if own["permutes"] == permutes}

    def _scope(self, some: dict[str, Any]) -> str:
        return "The" if len(some) == len(self.found) else f"For {_few(list(some))}, the"

    def _resampling(self, some: dict[str, dict[str, Any]]) -> str:
        kinds = {
            own["resampling"] + (f" within {_and(own['within'])}" if own["within"] else ""): None
            for own in some.values()
        }
        return f"{self.facts['n_permutations']:,} {' or '.join(kinds)}"

    def _trust(self) -> Iterator[str]:
        if some := self._where(permutes=True):
            yield (
                f"{self._scope(some)} count rests on {self._resampling(some)}, and allows for any "
                "correlation and for hidden factors. It counts among all the features, and is "
                "checked by simulation."
            )
            if not all(own["is_exact"] for own in some.values()):
                yield "They are approximate, as they disturb what is adjusted for."
        if some := self._where(permutes=False):
            distinct, df, r = (
                np.array([own[key] for own in some.values()])
                for key in ("n_distinct", "residual_df", "correlation")
            )
            lack = (
                f"{span(distinct.astype(int))} distinct permutations"
                if distinct.max() < ENOUGH_PERMUTATIONS
                else f"{span(df)} residual degrees of freedom"
            )
            yield (
                f"{self._scope(some)} design has only {lack}, so the count rests on a model of the "
                f"correlation between the features, measured as {span(r.round(2))}. That is "
                "checked on real data, not proved."
            )
            if df.min() <= _VERY_FEW_DF:
                yield (
                    "With so few samples, one odd sample can mislead: on real data such counts at "
                    "95% held in as few as 86% of trials, and the lists less often."
                )
        yield from self._on_the_list()

    def _on_the_list(self) -> Iterator[str]:
        if audits := [own["audit"] for own in self.found.values() if "audit" in own]:
            rates = [audit["error_rate"] for audit in audits]
            by_chance = max(rates) > self.facts["alpha"] and all(a["holds"] for a in audits)
            yield (
                f"{'The' if len(self.found) == 1 else 'A'} list erred in {_share(rates)} of "
                f"{N_SHUFFLES} shuffles of the labels, "
                f"{'which is within chance of the' if by_chance else 'against the'} {self.level} "
                "allowed. That audit checks the case of no effects."
            )
        else:
            yield "The list assumes valid p-values, and there are too few permutations to audit it."
        results = self.results()
        if (results["n_effects"] < results["n_rejected"]).any():
            yield (
                "A count can be below the length of its list, as here: it is a lower bound, while "
                "the list allows some false ones."
            )

    # For a paper

    def methods(self) -> str:
        return " ".join(self._methods())

    def _methods(self) -> Iterator[str]:
        facts, first = self.facts, next(iter(self.found.values()))
        alpha, gamma, m = facts["alpha"], facts["gamma"], facts["n_features"]
        yield f"The study had {facts['n_rows']:,} samples and {m:,} features."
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
        yield (
            f"Each feature was tested in a linear model by {first['test']} (Smyth 2004), on both "
            f"sides. The design was {self._design()}. We tested {_and(list(self.found))}."
        )
        yield (
            f"Features were listed at a false discovery rate of {alpha:g} (Benjamini and Hochberg "
            "1995), which assumes independent or positively dependent tests."
        )
        yield (
            f"The number of features with real effects was bounded from below with "
            f"{self.confidence} confidence, by control of the number of significant effects at "
            f'γ = {gamma:g} (de Uña-Álvarez, "Controlling the number of significant effects in '
            'multiple testing").'
        )
        if some := self._where(permutes=True):
            post_hoc = "post hoc total (Hemerik, Solari and Goeman 2019)"
            bound = f"the {post_hoc}"
            if any("factors" in own["counts"] for own in some.values()):
                bound = (
                    f"the larger of a count that {N_FACTORS} hidden factors cannot explain, at "
                    f"level {FACTOR_SHARE * alpha:.3g}, and the {post_hoc}, at level "
                    f"{(1 - FACTOR_SHARE) * alpha:.3g}"
                )
            exact = all(own["is_exact"] for own in some.values())
            yield (
                f"{self._scope(some)} bound is {bound}, from {self._resampling(some)}"
                f"{'' if exact else ', applied to residuals (Freedman and Lane 1983)'}. It assumes "
                "exchangeable samples, allows any dependence between features, and has been "
                "checked by simulation. Bounds for sets of features use the same permutations."
            )
        if some := self._where(permutes=False):
            r = span(np.round([own["correlation"] for own in some.values()], 3))
            yield (
                f"{self._scope(some)} design had fewer than {ENOUGH_PERMUTATIONS} distinct "
                f"permutations or {ENOUGH_DF} residual degrees of freedom, so the bound assumes a "
                f"one-factor model with the measured root mean square correlation of {r}; this "
                "rule has been checked on real data, and is not proved. Bounds for sets of "
                "features assume Simes' inequality (Goeman and Solari 2011)."
            )
        if any("audit" in own for own in self.found.values()):
            yield f"The list's error rate without effects was checked on {N_SHUFFLES} shuffles."
        if len(self.found) > 1:
            yield "Each guarantee holds for one contrast at a time."
        yield f"The analysis used skmultitest {facts['version']}, with the seed {facts['seed']}."


def _share(rates: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{rate:.1%}" for rate in (min(rates), max(rates))))
