"""What some procedures find beyond a count: top lists, sets, strata and groups."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.reporting.layout import aligned, figure_text, wrapped
from skmultitest._cli.sets import leading_first
from skmultitest.io._study import listed

_LENGTHS = [step * 10**power for power in range(1, 10) for step in (1, 2, 5)]
_MOST_LISTS, _MOST_SETS, _MOST_STRATA, _MOST_GROUPS = 10, 10, 20, 10
_LONGEST_NAME = 52
_STRATA = {"n_tests": "tests", "n_significant": "significant", "n_effects": "bound"}

ON_SETS = (
    "A count of real effects in a set is no test of enrichment: a random set of that size may "
    "hold as many."
)


def details(analysis: Analysis) -> Iterator[str]:
    fitted = analysis.controller
    if hasattr(fitted, "count_effects"):
        yield _top_lists(top_lists(fitted))
    if analysis.sets is not None:
        yield leading_sets(analysis.sets)
    if hasattr(type(fitted), "strata_"):
        yield _strata(fitted.strata_)
    if hasattr(fitted, "selected_groups_"):
        groups = fitted.selected_groups_
        names = f": {listed(groups, _MOST_GROUPS)}" if len(groups) else ""
        yield wrapped(f"Selected {len(groups):,} group(s){names}.")


def top_lists(fitted: Any) -> pd.DataFrame:
    """Return the rows of the curve at round lengths, up to where the bound stops rising."""
    curve = fitted.curve_
    last = curve["n_effects"].idxmax()
    beyond = next(k for k in _LENGTHS if k >= last)
    return curve.loc[[*(k for k in _LENGTHS if k < last), min(beyond, len(curve))]]


def _top_lists(lists: pd.DataFrame) -> str:
    rows = [
        (f"top {k:,}", figure_text(p, False), figure_text(n_effects), _share(max_fdp))
        for k, p, n_effects, max_fdp in lists.tail(_MOST_LISTS).itertuples()
    ]
    return aligned([("list", "up to p", "real, at least", "false, at most"), *rows], indent="  ")


def leading_sets(sets: pd.DataFrame) -> str:
    with_effects = leading_first(sets[sets["n_effects"] > 0])
    counts = (
        f"Of {len(sets):,} sets, {(sets['size'] > 0).sum():,} have tests in the table, and "
        f"{len(with_effects):,} have a bound above 0."
    )
    if with_effects.empty:
        return wrapped(counts)
    rows = [
        (_shortened(name), *map(figure_text, (n_listed, size, n_effects)))
        for name, n_listed, size, n_effects, _ in with_effects.head(_MOST_SETS).itertuples()
    ]
    table = aligned([("set", "members", "tested", "real, at least"), *rows], indent="  ")
    return f"{wrapped(f'{counts} The leading ones:')}\n{table}"


def _strata(strata: pd.DataFrame) -> str:
    rows = [
        (_shortened(str(name)), *map(figure_text, figures))
        for name, *figures in strata[list(_STRATA)].head(_MOST_STRATA).itertuples()
    ]
    more = f"\n  and {len(strata) - len(rows):,} more" if len(strata) > len(rows) else ""
    return aligned([("stratum", *_STRATA.values()), *rows], indent="  ") + more


def _shortened(name: str) -> str:
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 3]}..."


def _share(share: float) -> str:
    """Round up, as the share is an upper bound."""
    return f"{-(-round(100 * share, 9) // 1):.0f}%"
