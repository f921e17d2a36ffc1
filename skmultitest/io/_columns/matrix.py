"""The columns of a table in which every cell is a p-value."""

import re

from skmultitest.io._columns.names import Kind, interpret, words_of
from skmultitest.io._columns.pairwise import diagonal_mark, names_column
from skmultitest.io._columns.sampling import sample_numbers, share_fitting
from skmultitest.io._formats.cells import listed, trimmed
from skmultitest.io._formats.table import Table

# These lie between 0 and 1 too.
_FRACTIONS = re.compile(r"rank|[me]af|(?:a1 ?|allele )?freq(?:uency)?|info|r ?2|pct \d|auc")


def matrix_columns(
    table: Table, scale: str | None, skipped: list[int]
) -> tuple[list[int], list[str]]:
    """Return the columns of the matrix, and a note on those beside it."""
    names = names_column(table)
    others = [i for i in range(len(table.labels)) if i not in skipped and i != names]
    mark, any_number = diagonal_mark(table), scale not in (None, "p")
    found = [
        i
        for i in others
        if _holds_tests(table, i, any_number) or (mark and mark in map(trimmed, table.sample(i)))
    ]
    # What --output adds to a matrix is no part of it.
    labels = set(table.labels)
    found = [i for i in found if not _is_added(table.labels[i], labels)]
    # In a matrix of pairs, "q" or "FDR" is the name of a variable.
    if names is None:
        found = [i for i in found if not _names_other_numbers(table.labels[i])]
    if not found:
        raise ValueError(f"No column holds raw p-values. The columns are {listed(table.labels)}.")
    taken = set(found)
    left = [table.labels[i] for i in others if i not in taken and sample_numbers(table, i) and i]
    notes = [f"These columns were not taken for p-values: {listed(left, 8)}."] if left else []
    kinds = {interpret(table.labels[i]).kind for i in found if len(table.labels[i]) > 1}
    if Kind.RAW in kinds and Kind.OTHER in kinds:
        notes.append(
            f"Only some of the columns taken are named as p-values: "
            f"{listed((table.labels[i] for i in found), 8)}. If the others hold something else, "
            "name each column of the matrix with --column."
        )
    return found, notes


def _names_other_numbers(label: str) -> bool:
    return interpret(label).kind is Kind.ADJUSTED or bool(_FRACTIONS.fullmatch(words_of(label)))


def _is_added(label: str, labels: set[str]) -> bool:
    prefix, _, rest = label.partition("_")
    return prefix in ("adjusted", "pvalue") and f"rejected_{rest}" in labels


def _holds_tests(table: Table, position: int, any_number: bool) -> bool:
    numbers = sample_numbers(table, position)
    if not numbers:
        # A triangle leaves its last column empty.
        is_filled = any(map(trimmed, table.sample(position)))
        return share_fitting(table, position) == 1 and (is_filled or table.is_named(position))
    is_whole = not any(number % 1 for number in numbers)
    if is_whole and max(numbers) > 1 and (not any_number or len(set(numbers)) == len(numbers)):
        return False  # it counts or names the rows
    # One bad cell must be an error, and not hide its column.
    return share_fitting(table, position, any_number) >= 0.5
