"""What a study found, as tables and bounds."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, get_args

import numpy as np
import pandas as pd

from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._shared.labels import some
from skmultitest._shared.params import check_choice
from skmultitest._shared.types import Array, Contrast
from skmultitest._shared.warnings import as_note, collected
from skmultitest._study.record import Facts, Findings
from skmultitest._study.sizes import Direction, bounds_beyond, check_size, n_in_all
from skmultitest.scores._contrasts import ContrastResult

# The report counts the effects beyond these fold changes, if the data are logarithms.
_FOLD_CHANGES = (1.2, 1.5, 2, 4)


@dataclass(frozen=True)
class Tables:
    facts: Facts
    # By the name of each contrast.
    found: dict[str, Findings]

    def with_notes(self, before: Iterable[str] = (), after: Iterable[str] = ()) -> Self:
        """Return a report that also has these notes, such as those on the files of a command."""
        first = [(note.kind, str(note)) for note in map(as_note, before)]
        last = [(note.kind, str(note)) for note in map(as_note, after)]
        notes = list(dict.fromkeys([*first, *self.facts["notes"], *last]))
        return replace(self, facts={**self.facts, "notes": notes})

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
        return self._results.copy()

    @cached_property
    def _results(self) -> pd.DataFrame:
        rows = [self._row_of_results(name) for name in self.found]
        table = pd.DataFrame(rows, index=pd.Index(list(self.found), name="contrast"))
        # A test that has no direction leaves these columns empty, and they are still counts.
        return table.astype(dict.fromkeys(table.columns[table.isna().any()], "Int64"))

    def _row_of_results(self, contrast: str) -> dict[str, int | str | None]:
        findings = self.found[contrast]
        effects, counts = findings["effects"], findings["counts"]
        listed = effects["effect"][findings["rejected"]]
        method = max(counts, key=counts.__getitem__)
        is_signed = self.is_signed(contrast)
        row: dict[str, int | str | None] = {
            "n_tests": int(np.count_nonzero(~np.isnan(effects["pvalue"]))),
            "n_effects": counts[method],
            "n_rejected": len(listed),
            "n_up": int(np.count_nonzero(listed > 0)) if is_signed else None,
            "n_down": int(np.count_nonzero(listed < 0)) if is_signed else None,
            "count_method": method,
        }
        for direction in get_args(Direction):
            bound = n_in_all(self.bounds(contrast, direction=direction)) if is_signed else None
            row[f"n_effects_{direction}"] = bound
        return row

    def is_signed(self, contrast: str) -> bool:
        """Whether a contrast has effects. A test that the classes differ at all has none."""
        return "f" not in self.found[contrast]

    def table(self, contrast: str) -> pd.DataFrame:
        """Return one contrast's table of features."""
        findings = self.found[contrast]
        effects = findings["effects"]
        names = pd.Index(self.facts["features"], name="feature")
        if self.is_signed(contrast):
            result = ContrastResult((effects["t"], effects["pvalue"]), effects, names)
            table = result.to_frame(confidence=1 - self.facts["alpha"])
        else:
            columns = {f"mean_{label}": means for label, means in findings["class_means"].items()}
            columns |= {"f": findings["f"], "pvalue": effects["pvalue"], "mean": effects["mean"]}
            table = pd.DataFrame(columns, index=names)
        return table.assign(fdr=findings["fdr"].copy(), rejected=findings["rejected"].copy())

    def long_table(self) -> pd.DataFrame:
        """Stack the tables of all the contrasts, with the contrast's name as the first column."""
        tables = {name: self.table(name) for name in self.found}
        return pd.concat(tables, names=["contrast", "feature"]).reset_index("contrast")

    def best_first(self, contrast: str) -> Array:
        """Return the positions of the tested features, from the smallest p-value on."""
        effects = self.found[contrast]["effects"]
        statistics = self.found[contrast].get("f", np.abs(effects["t"]))
        order = np.lexsort((-statistics, effects["pvalue"]))
        return order[~np.isnan(effects["pvalue"][order])]

    def samples(self) -> pd.DataFrame | None:
        """Return the table of `Study.samples_`, which a study of version 0.3 lacks."""
        if "samples" not in self.facts:
            return None
        samples, y, classes = self.facts["samples"], self.facts["y"], self.facts["classes"]
        columns: dict[str, object] = {"class": np.nan if y is None else y}
        if classes is not None:
            columns["class"] = pd.Categorical.from_codes(y, [name for name, _ in classes])
        for name in ("n_rows", "depth", "n_missing", "scale", "variance", "weight", "flag"):
            if name in samples:
                columns[name] = samples.get(name)
        names = pd.Index(samples["names"], name="sample", tupleize_cols=False)
        return pd.DataFrame(columns, index=names)

    # Bounds by subset, size and direction

    @property
    def min_effect(self) -> float:
        return self.facts.get("min_effect", 0.0)

    def bounds(
        self, contrast: str, size: float = 0.0, direction: Direction | None = None
    ) -> PostHocController:
        """Return a post hoc fit that counts the effects beyond this size, and the study's own."""
        findings = self.found[contrast]
        size = max(check_size(size), self.min_effect)
        if direction is not None:
            check_choice("direction", direction, get_args(Direction))
        elif not size:
            return findings["post_hoc"]
        if not self.is_signed(contrast):
            raise ValueError(
                "A test that the classes differ at all has no effect with a size or a direction. "
                "Compare pairs of classes for that."
            )
        return bounds_beyond(size, direction, findings["effects"], findings["post_hoc"])

    def count_effects(
        self,
        subset: Iterable[Hashable] | None,
        contrast: Contrast,
        size: float = 0.0,
        direction: Direction | None = None,
    ) -> int | pd.DataFrame:
        """Do what `Study.count_effects` does."""
        name = self.name_of(contrast)
        bounds = self.bounds(name, size, direction)
        if subset is None:
            return n_in_all(bounds)
        if not isinstance(subset, Mapping):
            return bounds.count_effects(subset)
        # A set that is an iterator could be read only once.
        sets = {key: list(ids) if isinstance(ids, Iterator) else ids for key, ids in subset.items()}
        table = bounds.count_effects(sets)
        if direction is None and self.is_signed(name):
            with collected():  # the first count has said which ids were not found
                for side in get_args(Direction):
                    of_side = self.bounds(name, size, side).count_effects(sets)
                    table[f"n_effects_{side}"] = of_side["n_effects"]
        return table

    def sizes_to_show(self) -> list[float]:
        """Return a few rising sizes above the study's own, at which to report the bounds."""
        if self.facts["kind"] != "values":
            sizes = np.log2(_FOLD_CHANGES).tolist()
        else:
            # Values have any unit, so the sizes are round numbers below the largest effects.
            effects = np.abs([findings["effects"]["effect"] for findings in self.found.values()])
            effects = effects[effects > 0]
            if not effects.size:
                return []
            large = np.quantile(effects, 0.99)
            power = 10 ** np.floor(np.log10(large))
            ladder = np.outer([power / 100, power / 10, power], [1, 2, 5]).ravel()
            sizes = ladder[ladder <= large][-3:].tolist()
        return [size for size in sizes if size > self.min_effect]
