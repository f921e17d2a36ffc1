"""The bounds for the sets of a GMT file."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence, Set
from dataclasses import dataclass
from itertools import chain
from typing import TypeAlias

import pandas as pd

from skmultitest._controllers.post_hoc import PostHocController, leading_first
from skmultitest._shared.labels import ids_from_cells
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import collected
from skmultitest.io._command import TableFamily, listed

# If a smaller share of the ids is found than this, they are probably of different kinds.
_FEW_FOUND = 0.1
# A message shows so many ids.
_EXAMPLES = 3

# Takes the tests in each set, and returns a table of their bounds.
_Counter: TypeAlias = Callable[[Mapping[str, list[str]]], int | pd.DataFrame]


@dataclass
class Collection:
    """The sets of one file."""

    # The ids in each set, by the set's name.
    members: dict[str, list[str]]
    # Where the data has its ids, as a message says it: "column 'gene'".
    place: str

    def check_against(self, ids_of_families: Sequence[Array], fix: str | None = None) -> list[str]:
        """Return notes on how the sets' ids meet those of the data. Refuse sets with none in it.

        `fix` says what to do if few are found, where the caller knows of something better.
        """
        # These dicts serve as sets that keep their order, for the examples.
        in_sets = dict.fromkeys(chain.from_iterable(self.members.values()))
        in_data = dict.fromkeys(filter(None, chain.from_iterable(ids_of_families)))
        _refuse_joined_ids(in_sets, in_data.keys())

        n_found = len(in_sets.keys() & in_data.keys())
        fix = fix or "Use the same kind of id in both, in the same letter case."
        advice = (
            f"The sets have ids like {_examples(in_sets)}, and the data has {_examples(in_data)}. "
            f"{fix}"
        )
        if not n_found:
            raise ValueError(f"No id of the sets is in {self.place}. {advice}")
        notes = []
        if n_found < _FEW_FOUND * min(len(in_sets), len(in_data)):
            notes.append(f"Only {n_found:,} of the sets' {len(in_sets):,} ids were found. {advice}")

        repeats = chain.from_iterable(map(_repeated, ids_of_families))
        repeated = dict.fromkeys(id_ for id_ in repeats if id_ in in_sets)
        if repeated:
            notes.append(
                f"Some ids, such as {_examples(repeated)}, are in several rows, and stand for all "
                "of them. So the sets' counts are of tests, and not of distinct ids."
            )
        return notes

    def bounds(self, fitted: PostHocController, ids: Iterable[str]) -> pd.DataFrame:
        """Return a row for each set, from a controller that was fitted to tests with these ids.

        The columns are `n_listed`, the set's size in its file, and those of `count_effects`.
        """
        in_data = set(ids)
        found = {
            name: [member for member in members if member in in_data]
            for name, members in self.members.items()
        }
        return self._table(fitted.count_effects, found)

    def bounds_by_id(self, count_effects: _Counter, ids: pd.Series) -> pd.DataFrame:
        """Do the same for tests with names of their own, which are the index of their `ids`."""
        names_of = defaultdict(list)
        for name, id_ in zip(ids.index, ids, strict=True):
            names_of[id_].append(name)
        found = {
            name: [test for member in members for test in names_of.get(member, ())]
            for name, members in self.members.items()
        }
        return self._table(count_effects, found)

    def _table(self, count_effects: _Counter, found: Mapping[str, list[str]]) -> pd.DataFrame:
        with collected():  # `check_against` has said the same of the table
            table = count_effects(found)
        assert isinstance(table, pd.DataFrame)
        table.insert(0, "n_listed", list(map(len, self.members.values())))
        return table


def ids_of(family: TableFamily) -> Array:
    """Return the id of each test, from the column of --id."""
    return ids_from_cells(family.carried["id"])


def table_of_sets(tables: Mapping[str, pd.DataFrame], is_named: bool) -> pd.DataFrame:
    """Stack the bounds of each family, with a column "family" if the families are named."""
    ordered = {name: leading_first(table) for name, table in tables.items()}
    stacked = pd.concat(ordered, names=["family"]).reset_index()
    return stacked if is_named else stacked.drop(columns="family")


def _refuse_joined_ids(members: Iterable[str], in_data: Set[str]) -> None:
    """Refuse a member that is no id, but several ids with the wrong separator between them."""
    for member in members:
        if member in in_data:
            continue
        parts = re.split("[ ,;]+", member)
        if len(parts) > 1 and all(part in in_data for part in parts):
            raise ValueError(
                f"The sets have a member {listed([member])}, which is several ids with spaces "
                "or commas between them. In a GMT file the separator is a tab."
            )


def _repeated(ids: Array) -> Array:
    return ids[pd.Index(ids).duplicated()]


def _examples(ids: Iterable[str]) -> str:
    return listed(list(ids)[:_EXAMPLES]) or "none"
