"""Notices about rows that tools write but that may not belong to the family of tests."""

from skmultitest.io._formats.cells import listed, trimmed
from skmultitest.io._formats.table import Table

_UNTESTED = {"NOTEST", "LOWDATA", "HIDATA", "FAIL"}
# One of these is among the tests whenever PLINK or REGENIE writes several for a variant.
_TERMS = {"ADD", "DOM", "REC", "HOM", "TREND", "UNAFF"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def notes_on_habits(table: Table, by: list[int]) -> list[str]:
    """Judge from the table's first rows."""
    notes = _notes_on_totals(table)
    for position, label in enumerate(table.labels):
        if label not in ("TEST", "status", "V1") or position in by:
            continue
        values = dict.fromkeys(filter(None, map(trimmed, table.sample(position))))
        if terms := mixed_terms(table, position):
            notes.append(
                f"Column 'TEST' mixes the terms {listed(terms, 5)}, which were taken as one "
                "family. Keep the rows of one term, or use --by TEST."
            )
        if label == "status" and not _UNTESTED.isdisjoint(values):
            notes.append(
                "Cuffdiff writes p = 1 for rows whose status is not OK, and they were counted as "
                "tests. Keep the rows with OK, or use --by status."
            )
        if values and table.layout.sample[0].cells == ["0"] and position == 0:
            notes.append(
                "The first line, '0', was read as a p-value. If it is the header that pandas "
                "gives an unnamed column, replace it by 'p'."
            )
    return notes


def mixed_terms(table: Table, position: int) -> list[str]:
    """Return the terms in PLINK's or REGENIE's column TEST, if it has several."""
    if table.labels[position] != "TEST":
        return []
    terms = list(dict.fromkeys(filter(None, map(trimmed, table.sample(position)))))
    return terms if len(terms) > 1 and not _TERMS.isdisjoint(terms) else []


def _notes_on_totals(table: Table) -> list[str]:
    line, cells = table.layout.sample[-1]
    label = next(filter(None, map(trimmed, cells)), "")
    if label.lower().rstrip(":") not in _TOTALS:
        return []
    return [
        f"{table.place} {line} is named {label!r}. If it sums up the other rows, remove it, as any "
        "number in it counts as a test."
    ]
