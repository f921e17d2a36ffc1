"""What a study found, as tables and in words. The text, the page and the JSON all read it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from skmultitest._results import percent, span
from skmultitest._shared.labels import some
from skmultitest._shared.terminal import aligned, figure_text, shortened, shortened_apart, wrapped
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import as_note
from skmultitest._study.analysis import ENOUGH_PERMUTATIONS, N_SHUFFLES
from skmultitest._study.record import Facts, Findings
from skmultitest.scores._contrasts import ContrastResult

_MOST_NAMED = 6
_LONGEST_NAME = 32
# The text names this many features from the head of the list.
_N_LEADING = 5
# Up to this many residual degrees of freedom, the correlated rule and BH have fallen short.
_VERY_FEW_DF = 8
# The notes that a reader must see before any figure, by their kinds. Where the note's own text
# gives advice that does not suit a study, the text here replaces it.
_ALARMS = {
    "invalid_pvalues": "Many of the significant features are rare or skewed, so their p-values, "
    "and with them the list, may be too optimistic.",
    "unlogged": "The values look like raw counts or intensities, which the test does not suit.",
    "unchecked_gamma": None,
}


def joined(words: Iterable[str]) -> str:
    """Return "a, b and c"."""
    *first, last = words
    return f"{', '.join(first)} and {last}" if first else last


def few(words: Sequence[str]) -> str:
    """Join the first few words, and count the others."""
    if len(words) <= _MOST_NAMED:
        return joined(words)
    return joined([*words[:_MOST_NAMED], f"{len(words) - _MOST_NAMED:,} more"])


@dataclass(frozen=True)
class Report:
    facts: Facts
    # By the name of each contrast.
    found: dict[str, Findings]

    def with_notes(self, before: Iterable[str] = (), after: Iterable[str] = ()) -> Self:
        """Return a report that also has these notes, such as those on the files of a command."""
        first = [(note.kind, str(note)) for note in map(as_note, before)]
        last = [(note.kind, str(note)) for note in map(as_note, after)]
        notes = list(dict.fromkeys([*first, *self.facts["notes"], *last]))
        return replace(self, facts={**self.facts, "notes": notes})

    # The tables

    def name_of(self, contrast: Contrast) -> str:
        """Return the name of a contrast that is given by name, as a pair or as a class.

        None stands for the only contrast.
        """
        if contrast is None and len(self.found) == 1:
            return next(iter(self.found))
        name = " vs ".join(map(str, contrast)) if isinstance(contrast, tuple) else contrast
        for known in (name, f"{name} vs rest"):
            if isinstance(known, str) and known in self.found:
                return known
        raise ValueError(f"contrast must be one of {some(self.found, 30)}; got {contrast!r}.")

    def results(self) -> pd.DataFrame:
        """Return the table of `Study.results_`."""
        rows = []
        for findings in self.found.values():
            effects, counts = findings["effects"], findings["counts"]
            listed_effects = effects["effect"][findings["rejected"]]
            method = max(counts, key=counts.__getitem__)
            rows.append(
                {
                    "n_tests": int(np.count_nonzero(~np.isnan(effects["pvalue"]))),
                    "n_effects": counts[method],
                    "n_rejected": len(listed_effects),
                    "n_up": int(np.count_nonzero(listed_effects > 0)),
                    "n_down": int(np.count_nonzero(listed_effects < 0)),
                    "count_method": method,
                }
            )
        return pd.DataFrame(rows, index=pd.Index(list(self.found), name="contrast"))

    def table(self, contrast: str) -> pd.DataFrame:
        """Return one contrast's table of features."""
        findings = self.found[contrast]
        effects = findings["effects"]
        names = pd.Index(self.facts["features"], name="feature")
        result = ContrastResult((effects["t"], effects["pvalue"]), effects, names)
        table = result.to_frame(confidence=1 - self.facts["alpha"])
        return table.assign(fdr=findings["fdr"].copy(), rejected=findings["rejected"].copy())

    def long_table(self) -> pd.DataFrame:
        """Stack the tables of all the contrasts, with the contrast's name as the first column."""
        tables = {name: self.table(name) for name in self.found}
        return pd.concat(tables, names=["contrast", "feature"]).reset_index("contrast")

    def best_first(self, contrast: str) -> Array:
        """Return the positions of the tested features, from the smallest p-value on."""
        effects = self.found[contrast]["effects"]
        order = np.lexsort((-np.abs(effects["t"]), effects["pvalue"]))
        return order[~np.isnan(effects["pvalue"][order])]

    def as_json(self, sets: Mapping[str, pd.DataFrame], methods: str) -> dict[str, object]:
        """Return what the command's --json prints. `sets` has each contrast's table of sets."""
        audits = {name: own["audit"] for name, own in self.found.items() if "audit" in own}
        parts: dict[str, object] = {
            "alpha": self.facts["alpha"],
            "gamma": self.facts["gamma"],
            "data": self.facts["kind"],
            "n_samples": self.facts["n_samples"],
            "contrasts": self.results().to_dict("index"),
            "audit": audits,
        }
        if sets:
            parts["sets"] = {name: table.to_dict("index") for name, table in sets.items()}
        parts["methods"] = methods
        notes = [*self.alarms(), *(text for _, text in self.facts["notes"])]
        parts["notes"] = list(dict.fromkeys(notes))
        return parts

    # Words that recur

    @property
    def confidence(self) -> str:
        return percent(1 - self.facts["alpha"])

    @property
    def level(self) -> str:
        return percent(self.facts["alpha"])

    @property
    def unit(self) -> str:
        return "effect" if self.facts["kind"] == "values" else "log2 fold change"

    def design(self) -> str:
        """Say what is tested, what is adjusted for, and what was pooled."""
        facts = self.facts
        if facts["classes"]:
            classes = few([f"{name} ({size:,})" for name, size in facts["classes"]])
            design = f"{facts['tested']}, with the classes {classes}"
        elif facts["tested"]:
            design = f"the slope on {facts['tested']}"
        else:
            design = "the mean against 0"

        terms = []
        for name, n_levels in facts["covariates"]:
            kind = "a linear trend" if n_levels is None else f"a factor of {n_levels:,} levels"
            terms.append(f"{name} ({kind})")
        if facts["is_paired"]:
            terms.append(f"{facts['subjects']} (the subjects)")
        if terms:
            design += f", adjusted for {joined(terms)}"

        if facts["n_samples"] < facts["n_rows"]:
            how = "summed" if facts["kind"] == "counts" else "averaged"
            design += (
                f"; the rows of one {facts['subjects']} and class were {how}, which leaves "
                f"{facts['n_samples']:,} samples"
            )
        return design

    def where(self, permutes: bool) -> dict[str, Findings]:
        """Return the contrasts whose count is by permutation, or those whose count is not."""
        return {name: own for name, own in self.found.items() if own["permutes"] == permutes}

    def the(self, contrasts: Mapping[str, Findings]) -> str:
        """Open a sentence that is about these contrasts: "The", or "For b vs a, the"."""
        return "The" if len(contrasts) == len(self.found) else f"For {few(list(contrasts))}, the"

    def resampling(self, contrasts: Mapping[str, Findings]) -> str:
        """Return "999 permutations within batch"."""
        kinds = []
        for findings in contrasts.values():
            within = f" within {joined(findings['within'])}" if findings["within"] else ""
            kinds.append(findings["resampling"] + within)
        return f"{self.facts['n_permutations']:,} {' or '.join(dict.fromkeys(kinds))}"

    # The text

    def text(self) -> str:
        parts = [wrapped(f"Warning: {alarm}", "  ") for alarm in self.alarms()]
        parts.append("\n".join(wrapped(f"{name}: {fact}", "  ") for name, fact in self.setting()))
        if len(self.found) > 1:
            parts.append(aligned(self.overview()))
        parts += [wrapped(f"{question} {answer}") for question, answer in self.answers()]
        return "\n\n".join(parts)

    def overview(self, shortens: bool = True) -> list[list[str]]:
        """Return the cells of a table with a header, and then a row for each contrast."""
        rows = [["contrast", "tested", "differ, at least", "listed", "up", "down", "list errs"]]
        names = list(self.found)
        shown = shortened_apart(names, _LONGEST_NAME) if shortens else names
        counts = self.results()[["n_tests", "n_effects", "n_rejected", "n_up", "n_down"]]
        for name, label in zip(names, shown, strict=True):
            audit = self.found[name].get("audit")
            error_rate = "-" if audit is None else f"{audit['error_rate']:.1%}"
            rows.append([label, *map(figure_text, counts.loc[name]), error_rate])
        return rows

    def alarms(self) -> Iterator[str]:
        """Yield what a reader must know before any figure."""
        audits = {name: own["audit"] for name, own in self.found.items() if "audit" in own}
        failed = {name: audit["error_rate"] for name, audit in audits.items() if not audit["holds"]}
        if failed:
            which = f" of {few(list(failed))}" if len(self.found) > 1 else ""
            yield (
                f"The list{which} fails its audit, so do not trust its false discovery rate. With "
                f"the labels shuffled, it was not empty in {_range_of(failed.values())} of the "
                f"shuffles, where {self.level} is allowed."
            )
        for kind, text in self.facts["notes"]:
            if kind in _ALARMS:
                yield _ALARMS[kind] or text

    def setting(self) -> Iterator[tuple[str, str]]:
        """Yield, each after its heading, what the data were taken for, the design and the notes."""
        facts = self.facts
        size = f"{facts['n_features']:,} features in {facts['n_rows']:,} samples"
        treatments = {
            "counts": f"taken for raw counts. {len(facts['features']):,} are expressed enough to "
            "be tested, as log2 counts per million.",
            "intensities": "taken for intensities: log2, with 0 as missing.",
            "values": "tested as they are.",
        }
        yield "Data", f"{size}, {treatments[facts['kind']]}"
        yield "Design", f"{self.design()}."
        for kind, text in facts["notes"]:
            if kind not in _ALARMS:
                yield "Note", text

    # The three answers

    def answers(self) -> list[tuple[str, str]]:
        return [
            ("How many features differ?", self._how_many()),
            ("Which ones?", self._which()),
            ("How far can you trust that?", " ".join(self._trust())),
        ]

    def _how_many(self) -> str:
        if len(self.found) > 1:
            return f"At least as many as the table says, with {self.confidence} confidence."
        [row] = self.results().itertuples()
        if not row.n_effects:
            return (
                f"In {row.Index}, the lower bound is 0 of {row.n_tests:,}. That is no proof that "
                "none differs."
            )
        return (
            f"In {row.Index}, at least {row.n_effects:,} of the {row.n_tests:,} tested, with "
            f"{self.confidence} confidence."
        )

    def _which(self) -> str:
        if len(self.found) > 1:
            return (
                f"Those listed, at a false discovery rate of {self.level}. Each guarantee is for "
                "one contrast, not for all of them at once."
            )
        [row] = self.results().itertuples()
        if not row.n_rejected:
            return f"None can be named at a false discovery rate of {self.level}."
        best = self.best_first(row.Index)[: min(row.n_rejected, _N_LEADING)]
        leading = [shortened(str(self.facts["features"][i]), _LONGEST_NAME) for i in best]
        return (
            f"{row.n_rejected:,} are listed at a false discovery rate of {self.level}: "
            f"{row.n_up:,} up and {row.n_down:,} down. The list starts with {joined(leading)}."
        )

    def _trust(self) -> Iterator[str]:
        if permuted := self.where(permutes=True):
            yield (
                f"{self.the(permuted)} count rests on {self.resampling(permuted)}, and allows for "
                "any correlation and for hidden factors. It counts among all the features, and is "
                "checked by simulation."
            )
            if not all(findings["is_exact"] for findings in permuted.values()):
                yield "They are approximate, as they disturb what is adjusted for."
        if small := self.where(permutes=False):
            yield from self._on_small_designs(small)
        yield from self._on_the_list()

    def _on_small_designs(self, small: Mapping[str, Findings]) -> Iterator[str]:
        n_distinct = np.array([findings["n_distinct"] for findings in small.values()])
        df = np.array([findings["residual_df"] for findings in small.values()])
        correlation = np.array([findings["correlation"] for findings in small.values()])
        if n_distinct.max() < ENOUGH_PERMUTATIONS:
            lack = f"{span(n_distinct.astype(int))} distinct permutations"
        else:
            lack = f"{span(df)} residual degrees of freedom"
        yield (
            f"{self.the(small)} design has only {lack}, so the count rests on a model of the "
            f"correlation between the features, measured as {span(correlation.round(2))}. That is "
            f"{self.standing_of_correlated_rule()}."
        )
        if df.min() <= _VERY_FEW_DF:
            yield (
                "With so few samples, one odd sample can mislead: on real data such counts at "
                "95% held in as few as 86% of trials, and the lists less often."
            )

    def standing_of_correlated_rule(self) -> str:
        if any(kind == "unchecked_gamma" for kind, _ in self.facts["notes"]):
            return "not proved, and not checked at so small a γ"
        return "checked on real data, not proved"

    def _on_the_list(self) -> Iterator[str]:
        audits = [own["audit"] for own in self.found.values() if "audit" in own]
        if audits:
            rates = [audit["error_rate"] for audit in audits]
            is_by_chance = max(rates) > self.facts["alpha"] and all(a["holds"] for a in audits)
            a_list = "The list" if len(self.found) == 1 else "A list"
            against = "which is within chance of" if is_by_chance else "against"
            yield (
                f"{a_list} erred in {_range_of(rates)} of {N_SHUFFLES} shuffles of the labels, "
                f"{against} the {self.level} allowed. That audit checks the case of no effects."
            )
        elif all(own["n_distinct"] < ENOUGH_PERMUTATIONS for own in self.found.values()):
            yield "The list assumes valid p-values, and there are too few permutations to audit it."
        else:
            yield (
                "The list assumes valid p-values. It is not audited, since with so few samples the "
                "permutations would disturb what is adjusted for."
            )
        results = self.results()
        if (results["n_effects"] < results["n_rejected"]).any():
            yield (
                "A count can be below the length of its list, as here: it is a lower bound, while "
                "the list allows some false ones."
            )


def _range_of(shares: Iterable[float]) -> str:
    """Return "2.0% to 4.5%", or "2.0%" if those would be the same."""
    ordered = sorted(shares)
    return " to ".join(dict.fromkeys(f"{share:.1%}" for share in (ordered[0], ordered[-1])))
