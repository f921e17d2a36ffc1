"""Tell a table that stacks several families, by identifiers that come again in each group."""

import itertools
import re
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._columns.habits import mixed_terms
from skmultitest.io._columns.names import Kind, interpret, words_of
from skmultitest.io._formats.cells import parse_number, trimmed
from skmultitest.io._formats.table import Table

_MOST_COLUMNS = 8
_FEWEST_REPEATS = 3
_IDENTIFIER = re.compile(r"id\b|\b(?:entrez|gene|probe|feature|protein|locus)")
# Splitting by what depends on the result would spoil every guarantee.
_OUTCOME = re.compile(
    r"\b(?:sig(?!nal|nature)|is sig|direction|regulat|reject|de\b|deg\b|diffexp|up\b|down\b|"
    r"sign\b|hit|stars?\b|rank|threshold|decision|result)"
)
# These name an outcome or a condition. An outcome would not have each identifier in each group.
_PERHAPS_OUTCOME = re.compile(r"\b(?:change|status|colou?r)")
_OF_A_VARIANT = re.compile(r"chr(?:om(?:osome)?)?|a[012]|ref|alt|.*allele ?\d?|strand")


class Stack(NamedTuple):
    identifier: int
    groups: tuple[int, ...]


def find_stack(table: Table, taken: list[int], by: list[int], most_rows: int) -> Stack | None:
    """Find identifiers that repeat within the groups of `by`, but not within finer ones."""
    positions = (i for i in range(len(table.labels)) if i not in taken and i not in by)
    labelling = list(itertools.islice((i for i in positions if _holds_labels(table, i)), 50))
    groupings = [i for i in labelling if _may_group(table, i)][:_MOST_COLUMNS]
    identifiers = [i for i in labelling if _may_identify(table, i)][: _MOST_COLUMNS // 2]
    if not any(i != j for i in identifiers for j in groupings):
        return None
    read = sorted({*groupings, *identifiers, *by})
    codes = dict(zip(read, _codes(table, read, most_rows), strict=True))
    choices = [*itertools.combinations(groupings, 1), *itertools.combinations(groupings, 2)]
    for identifier in identifiers:
        rows = codes[identifier] >= 0
        keys = [codes[i][rows] for i in (identifier, *by)]
        n_rows = len(keys[0])
        n_repeats = n_rows - _n_distinct(keys)
        if n_repeats < max(_FEWEST_REPEATS, n_rows / 10):
            continue
        for choice in (choice for choice in choices if identifier not in choice):
            groups = [codes[i][rows] for i in choice]
            n_groups = _n_distinct(groups)
            if not 1 < n_groups <= min(n_rows / 3, _n_distinct(keys[:1])):
                continue
            # Were the groups unrelated to the identifiers, 1 / n_groups of the repeats would stay.
            n_left = n_rows - _n_distinct([*keys, *groups])
            is_crossed = not n_left and n_rows == n_groups * _n_distinct(keys)
            names = " ".join(words_of(table.labels[i]) for i in choice)
            if _PERHAPS_OUTCOME.search(names) and not is_crossed:
                continue
            if n_left <= n_repeats / n_groups / 4 or 20 * n_left <= n_rows <= 2.2 * n_repeats:
                return Stack(identifier, choice)
    return None


def _holds_labels(table: Table, position: int) -> bool:
    if interpret(table.labels[position]).kind is not Kind.OTHER:
        return False
    numbers = list(map(parse_number, table.sample(position)))
    n_fractions = sum(n is not None and n.value % 1 > 0 for n in numbers)
    # Doses and times are fractions too, but there are few of them.
    return 2 * n_fractions < len(numbers) or 3 * _distinct(table, position) <= len(numbers)


def _distinct(table: Table, position: int) -> int:
    return len(set(map(trimmed, table.sample(position))))


def _may_group(table: Table, position: int) -> bool:
    words = words_of(table.labels[position])
    if _OUTCOME.search(words) or mixed_terms(table, position) or _OF_A_VARIANT.fullmatch(words):
        return False
    return 2 * _distinct(table, position) <= len(table.layout.sample)


def _may_identify(table: Table, position: int) -> bool:
    is_text = any(parse_number(cell) is None for cell in table.sample(position))
    words = words_of(table.labels[position])
    is_named = position == 0 or _IDENTIFIER.search(words)
    is_varied = _distinct(table, position) >= _FEWEST_REPEATS
    return bool(is_text or is_named) and is_varied and not _OF_A_VARIANT.fullmatch(words)


def _codes(table: Table, positions: list[int], most_rows: int) -> list[Array]:
    """Number the labels in the first rows, with -1 for a missing one."""
    runs, n_rows = [], 0
    with closing(run for run in table.runs([], positions)) as reading:
        for run in reading:
            runs.append(run.texts)
            if (n_rows := n_rows + len(run.texts[0])) >= most_rows:
                break
    columns = []
    for parts in zip(*runs, strict=True):
        codes, labels = pd.factorize(np.concatenate(parts))
        is_missing = pd.Index(labels).isin(["", ".", "-", "NA"])
        columns.append(np.where(is_missing[codes], -1, codes))
    return columns


def _n_distinct(columns: list[Array]) -> int:
    return int((~pd.DataFrame(dict(enumerate(columns))).duplicated()).sum())
