"""What a study says, in words. The text, the methods, the page and the JSON share its sentences."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from skmultitest._results import percent, span
from skmultitest._shared.terminal import aligned, figure_text, shortened, shortened_apart, wrapped
from skmultitest._study.analysis import ENOUGH_PERMUTATIONS
from skmultitest._study.audit import N_SHUFFLES
from skmultitest._study.record import Findings
from skmultitest._study.sizes import n_in_all
from skmultitest._study.tables import Tables
from skmultitest._study.variances import FEWEST_FEATURES
from skmultitest._study.wording import few, joined, range_of

_LONGEST_NAME = 32
# The text names this many features from the head of the list.
_N_LEADING = 5
# Up to this many residual degrees of freedom, the correlated rule and BH have fallen short.
_VERY_FEW_DF = 8
# A count that is this many times the post hoc bound for all the features is explained.
_GAP = 1.1
BY_SIZE = "How many go up, and how many by much?"
_UNCHECKED = (
    "Whether something that was not recorded, such as a batch, goes with what is tested. It would "
    "look just like real effects, and neither the permutations nor the hidden factors protect "
    "against it. Nor can the data show that the samples are independent, and labelled rightly."
)
# The kinds of note that a reader must see before any figure, in the order in which they are shown.
ALARMS = (
    "unused_counts",
    "unlogged",
    "unlogged_negatives",
    "zeros_as_missing",
    "unused_column",
    "odd_samples",
    "unequal_depth",
    "unequal_variances",
    "common_shift",
    "two_slopes",
    "rows_in_order",
    "audit",
    "invalid_pvalues",
    "unchecked_gamma",
)


class Report(Tables):
    def as_json(self, sets: Mapping[str, pd.DataFrame], methods: str) -> dict[str, object]:
        """Return what the command's --json prints. `sets` has each contrast's table of sets."""
        found = self.found
        parts: dict[str, object] = {
            "alpha": self.facts["alpha"],
            "gamma": self.facts["gamma"],
            "min_effect": self.min_effect,
            "data": self.facts["kind"],
            "scaled_by": self.facts.get("scaled_by"),
            "n_samples": self.facts["n_samples"],
            "contrasts": self.results().to_dict("index"),
            "audit": {name: own["audit"] for name, own in found.items() if "audit" in own},
            "corrections": {name: own.get("corrections") for name, own in found.items()},
        }
        if (samples := self.samples()) is not None:
            flags = samples["flag"][samples["flag"] != ""]
            parts["odd_samples"] = {str(name): flag for name, flag in flags.items()}
        if sets:
            parts["sets"] = {name: table.to_dict("index") for name, table in sets.items()}
        parts["methods"] = methods
        parts["notes"] = [*self.alarms(), *self.scaling(), *self._other_notes()]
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

    @property
    def logs(self) -> str:
        """The scale of intensities. Those that came as logarithms may have another base."""
        came_logged = any(kind == "logged_already" for kind, _ in self.facts["notes"])
        return "as the logarithms that they were" if came_logged else "as log2"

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
        for question, answer in self.answers():
            parts.append(wrapped(f"{question} {answer}"))
            if question == BY_SIZE:
                parts.append(aligned(self.size_table(), "  "))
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

    def size_table(self, shortens: bool = True) -> list[list[str]]:
        """Return the cells of a table of the bounds by direction and size. It may have no rows."""
        names = list(filter(self.is_signed, self.found))
        shown = shortened_apart(names, _LONGEST_NAME) if shortens else names
        sizes = self.sizes_to_show()
        rows = [["at least", "up", "down", *(f"over {self.size_in_words(size)}" for size in sizes)]]
        by_direction = self.results()[["n_effects_up", "n_effects_down"]]
        for name, label in zip(names, shown, strict=True):
            by_size = [n_in_all(self.bounds(name, size)) for size in sizes]
            rows.append([label, *map(figure_text, [*by_direction.loc[name], *by_size])])
        return rows if names else []

    def size_in_words(self, size: float) -> str:
        """Return "1.5-fold" if the data are logarithms, and else the number."""
        return f"{size:.3g}" if self.facts["kind"] == "values" else f"{2**size:.3g}-fold"

    def alarms(self) -> list[str]:
        """Return what a reader must know before any figure."""
        notes = [*self.facts["notes"], *(("audit", text) for text in self._failed_audit())]
        return [text for alarm in ALARMS for kind, text in notes if kind == alarm]

    def _failed_audit(self) -> Iterator[str]:
        audits = {name: own["audit"] for name, own in self.found.items() if "audit" in own}
        failed = {name: audit["error_rate"] for name, audit in audits.items() if not audit["holds"]}
        if failed:
            which = f" of {few(list(failed))}" if len(self.found) > 1 else ""
            yield (
                f"The list{which} fails its audit, so do not trust its false discovery rate. With "
                f"the labels shuffled, it was not empty in {range_of(failed.values(), '.1%')} of "
                f"the shuffles, where {self.level} is allowed."
            )

    def _other_notes(self) -> list[str]:
        return [text for kind, text in self.facts["notes"] if kind not in ALARMS]

    def setting(self) -> Iterator[tuple[str, str]]:
        """Yield, each after its heading, what the data were taken for, the design and the notes."""
        facts = self.facts
        size = f"{facts['n_features']:,} features in {facts['n_rows']:,} samples"
        treatments = {
            "counts": f"taken for raw counts. {len(facts['features']):,} are expressed enough to "
            "be tested, as log2 counts per million.",
            "intensities": f"taken for intensities: {self.logs}, with 0 as missing.",
            "values": "taken for values that need no logarithm.",
        }
        yield "Data", " ".join([f"{size}, {treatments[facts['kind']]}", *self.scaling()])
        yield "Design", f"{self.design()}."
        for name, findings in self.found.items():
            if meaning := findings.get("meaning"):
                yield "Contrast", f"{name!r} tests {meaning}."
        for text in self._other_notes():
            yield "Note", text

    def scaling(self) -> Iterator[str]:
        """Say how much the samples were scaled, unless that is the usual scaling of counts."""
        ways = {"median ratio": "median log ratio", "features": "level in the features given"}
        way = ways.get(self.facts.get("scaled_by", ""))
        if way is not None and self.facts["kind"] == "values":
            yield f"Each sample's {way} was taken from it."
        elif way is not None:
            factors = range_of(self.facts["samples"]["scale"], ".3g")
            yield f"Each sample was scaled by its {way}, by factors of {factors}."

    # The answers

    def answers(self) -> list[tuple[str, str]]:
        """Return each question with its answer. That to `BY_SIZE` goes on in `size_table`."""
        answers = [("How many features differ?", self._how_many()), ("Which ones?", self._which())]
        if any(map(self.is_signed, self.found)) and self.results()["n_effects"].any():
            answers.append((BY_SIZE, self._by_size()))
        return [
            *answers,
            ("How far can you trust that?", " ".join(self._trust())),
            ("What was checked?", self._checked()),
            ("What cannot be checked?", _UNCHECKED),
        ]

    @property
    def _beyond(self) -> str:
        return f" by more than {self.size_in_words(self.min_effect)}" if self.min_effect else ""

    def _by_size(self) -> str:
        return (
            f"The bounds below hold together, with {self.confidence} confidence for each contrast. "
            "Up and down can add to less than the count, as each allows for all the false "
            "findings. A list that is filtered by size is far longer than the bound at that size, "
            "as the list vouches for no size."
        )

    def _checked(self) -> str:
        records = [own["corrections"] for own in self.found.values() if "corrections" in own]
        if not records:
            return "This study was fitted by version 0.3. Refit it to have its samples checked."
        of_many_features = {
            "that the samples are about equally noisy": any(r["variance_ratio"] for r in records),
            "that the bulk of the features share no shift": any(
                record["shift"] is not None for record in records
            ),
        }
        checked = [what for what, is_checked in of_many_features.items() if is_checked]
        if self.facts["kind"] == "counts":
            checked.append("that the classes have about the same depth")
        if self.facts.get("n_unused"):
            checked.append("that no unused column of the sample sheet explains the data")
        checked.append("that the significant features are not rare or skewed")
        text = f"It was checked {joined(checked)}. What failed is said in a warning or a note."
        if unchecked := [what for what, is_checked in of_many_features.items() if not is_checked]:
            reason = f"That needs {FEWEST_FEATURES} features that most samples have"
            if self.facts.get("scaled_by") == "features":
                reason += ", and no features that were given to scale by"
            text += f" It was not checked {' or '.join(unchecked)}. {reason}."
        return text

    def _how_many(self) -> str:
        if len(self.found) > 1:
            differ = f"differ{self._beyond}" if self.min_effect else "do"
            return (
                f"At least as many {differ} as the table says, with {self.confidence} confidence."
            )
        [row] = self.results().itertuples()
        where = f"In {row.Index}" if self.is_signed(row.Index) else "Among the classes"
        if not row.n_effects:
            return (
                f"{where}, the lower bound is 0 of {row.n_tests:,}. That is no proof that "
                f"none differs{self._beyond}."
            )
        return (
            f"{where}, at least {row.n_effects:,} of the {row.n_tests:,} tested"
            f"{' differ' + self._beyond if self.min_effect else ''}, with {self.confidence} "
            "confidence."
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
        sides = f": {row.n_up:,} up and {row.n_down:,} down" if self.is_signed(row.Index) else ""
        are = "is" if row.n_rejected == 1 else "are"
        return (
            f"{row.n_rejected:,} {are} listed at a false discovery rate of {self.level}{sides}. "
            f"The list starts with {joined(leading)}."
        )

    def _trust(self) -> Iterator[str]:
        if permuted := self.where(permutes=True):
            yield (
                f"{self.the(permuted)} count rests on {self.resampling(permuted)}, and allows for "
                "any correlation between the features. It counts among all the features, and is "
                "checked by simulation."
            )
            if not all(findings["is_exact"] for findings in permuted.values()):
                yield "They are approximate, as they disturb what is adjusted for."
        if small := self.where(permutes=False):
            yield from self._on_small_designs(small)
        yield from self._on_the_gap()
        yield from self._on_the_list()

    def _on_the_gap(self) -> Iterator[str]:
        """Explain a count that is far from the post hoc bound for all the features."""
        counts = self.results()["n_effects"].to_numpy()
        totals = np.array([n_in_all(self.bounds(name)) for name in self.found])
        if (counts > _GAP * totals).any():
            yield (
                "The count is above the bounds for sets, sizes and the best features. Those must "
                "hold for every choice at once, while the count answers one question, and does not "
                "say where its effects are."
            )
        elif (counts < totals).any():
            yield (
                "The bounds for sets, sizes and the best features come from another rule, which "
                "here finds more than the count. Each holds by itself, so do not report just "
                "whichever is larger."
            )

    def _on_small_designs(self, small: Mapping[str, Findings]) -> Iterator[str]:
        n_distinct = np.array([findings["n_distinct"] for findings in small.values()])
        df = np.array([findings["residual_df"] for findings in small.values()])
        if n_distinct.max() < ENOUGH_PERMUTATIONS:
            lack = f"{span(n_distinct.astype(int))} distinct permutations"
        else:
            lack = f"{span(df)} residual degrees of freedom"
        if self.min_effect:
            basis = "Simes' inequality, which needs features that are not negatively dependent"
        else:
            correlation = np.round([findings["correlation"] for findings in small.values()], 2)
            basis = (
                f"a model of the correlation between the features, measured as {span(correlation)}"
                f". That is {self.standing_of_correlated_rule()}"
            )
        yield f"{self.the(small)} design has only {lack}, so the count rests on {basis}."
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
                f"{a_list} erred in {range_of(rates, '.1%')} of {N_SHUFFLES} shuffles of the "
                f"labels, {against} the {self.level} allowed. That audit checks the case of no "
                "effects, and says nothing of a bias that goes with the classes."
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
