"""The bounds for the sets of a GMT file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import pandas as pd

from skmultitest._controllers.post_hoc import leading_first
from skmultitest._shared.labels import ids_from_cells
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest.io._command import TableFamily, listed

_FEW_FOUND = 0.1
_EXAMPLES = 3


@dataclass
class Collection:
    members: dict[str, list[str]]
    # Where the ids are: "column 'gene'".
    place: str

    def check_against(self, ids_of_families: Sequence[Array]) -> list[str]:
        """Refuse a collection of which nothing is found, and say how much is."""
        named = dict.fromkeys(chain.from_iterable(self.members.values()))
        present = dict.fromkeys(filter(None, chain.from_iterable(ids_of_families)))
        n_found = len(named.keys() & present.keys())
        advice = (
            f"The sets have ids like {_examples(named)}, and the data has {_examples(present)}. "
            "Use the same kind of id in both, in the same letter case."
        )
        for member in (member for member in named if member not in present):
            if len(parts := re.split("[ ,;]+", member)) > 1 and all(
                map(present.__contains__, parts)
            ):
                raise ValueError(
                    f"The sets have a member {listed([member])}, which is several ids with spaces "
                    "or commas between them. In a GMT file the separator is a tab."
                )
        if not n_found:
            raise ValueError(f"No id of the sets is in {self.place}. {advice}")
        notes = []
        if n_found < _FEW_FOUND * min(len(named), len(present)):
            notes.append(f"Only {n_found:,} of the sets' {len(named):,} ids were found. {advice}")
        repeated = {i: None for ids in ids_of_families for i in _repeated(ids) if i in named}
        if repeated:
            notes.append(
                f"Some ids, such as {_examples(repeated)}, are in several rows, and stand for all "
                "of them. So the sets' counts are of tests, and not of distinct ids."
            )
        return notes

    def bounds(self, fitted: Any, ids: Array) -> pd.DataFrame:
        """Return `n_listed` and the columns of `count_effects`, for a fit on these ids."""
        present = set(ids)
        found = {name: [i for i in own if i in present] for name, own in self.members.items()}
        with collected():  # `check_against` has said the same of the table
            table = fitted.count_effects(found)
        table.insert(0, "n_listed", list(map(len, self.members.values())))
        return table


def ids_of(family: TableFamily) -> Array:
    return ids_from_cells(family.carried["id"])


def table_of_sets(tables: Mapping[str, Any], is_named: bool) -> pd.DataFrame:
    """Stack the bounds of each family, under its name if it has one."""
    ordered = {name: leading_first(table) for name, table in tables.items()}
    stacked = pd.concat(ordered, names=["family"]).reset_index()
    return stacked if is_named else stacked.drop(columns="family")


def _repeated(ids: Array) -> Array:
    return ids[pd.Index(ids).duplicated()]


def _examples(ids: Any) -> str:
    return listed(list(ids)[:_EXAMPLES]) or "none"
