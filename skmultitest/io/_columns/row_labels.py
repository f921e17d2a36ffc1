"""What the columns that label the rows show: stacked families, genetic variants and odd rows."""

import itertools
import re
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._cells import listed, parse_number, trimmed
from skmultitest.io._columns.first_rows import sample_cells, sample_numbers, sample_values
from skmultitest.io._formats.names import Kind, interpret, words_of
from skmultitest.io._formats.table import SAMPLE_ROWS, Table

_MOST_GROUPINGS = 8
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


class Stacking(NamedTuple):
    identifier: int
    groups: tuple[int, ...]
    # A number for the family of each of the first rows.
    families: Array
    # Whether there are no more groups than identifiers, as is usual.
    is_usual: bool


def stackings(table: Table, taken: list[int], by: list[int], most_rows: int) -> Iterator[Stacking]:
    """Yield identifiers that repeat within the groups of `by`, but not within finer ones."""
    positions = (i for i in range(len(table.labels)) if i not in taken and i not in by)
    labelling = list(itertools.islice((i for i in positions if _holds_labels(table, i)), 50))
    groupings = [i for i in labelling if _may_group(table, i)][:_MOST_GROUPINGS]
    identifiers = [i for i in labelling if _may_identify(table, i)][: _MOST_GROUPINGS // 2]
    if not any(i != j for i in identifiers for j in groupings):
        return
    read = sorted({*groupings, *identifiers, *by})
    codes = dict(zip(read, _codes(table, read, most_rows), strict=True))
    choices = [*itertools.combinations(groupings, 1), *itertools.combinations(groupings, 2)]
    # Two columns that name the members of a pair, such as two loci, group only together.
    pairs = [{*pair} for pair in itertools.combinations(read, 2) if _name_alike(table, *pair)]
    choices = [choice for choice in choices if all(len(pair & {*choice}) != 1 for pair in pairs)]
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
            if not 1 < n_groups <= n_rows / 3:
                continue
            # Were the groups unrelated to the identifiers, 1 / n_groups of the repeats would stay.
            n_left = n_rows - _n_distinct([*keys, *groups])
            is_crossed = not n_left and n_rows == n_groups * _n_distinct(keys)
            names = " ".join(words_of(table.labels[i]) for i in choice)
            if _PERHAPS_OUTCOME.search(names) and not is_crossed:
                continue
            if n_left <= n_repeats / n_groups / 4 or 20 * n_left <= n_rows <= 2.2 * n_repeats:
                columns = pd.DataFrame({i: codes[i] for i in (*by, *choice)})
                families = columns.groupby(list(columns)).ngroup().to_numpy()
                yield Stacking(identifier, choice, families, n_groups <= _n_distinct(keys[:1]))


def _name_alike(table: Table, first: int, second: int) -> bool:
    one, other = (set(map(trimmed, table.sample(i))) - {"", "NA"} for i in (first, second))
    stems = {re.sub(r" ?(?:[12]|\b[ab])$", "", words_of(table.labels[i])) for i in (first, second)}
    shared = [label for label in one & other if len(stems) == 1 or parse_number(label) is None]
    return len(shared) >= max(1, min(len(one), len(other)) / 2)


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
    if _OUTCOME.search(words) or _mixed_terms(table, position) or _OF_A_VARIANT.fullmatch(words):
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


# Tell a table of genetic variants by its columns of chromosome and position.

_BUILD = r"(?: ?(?:hg|b|grch|build)? ?\d+)?"
_CHROMOSOME = re.compile(
    r"(?:hm |snp |variant )?(?:chr(?:om(?:osome)?)?|hg\d+chrc?|scaffold|contig|seq ?names?|lg"
    rf"|linkage group)(?: id| name)?{_BUILD}"
)
_POSITION = re.compile(
    r"(?:(?:hm|snp|variant|chr|chrom|physical|genomic|map) ?)?(?:pos(?:ition)?|bp|ps|genpos"
    r"|base ?pair(?: location)?|mapinfo|coord(?:inate)?|location|mb|cm)"
    rf"(?: (?:bp|kb|mb|cm))?{_BUILD}"
)
_START, _END = (
    re.compile(rf"(?:chr(?:om)? ?)?(?:{words})(?: (?:bp|pos(?:ition)?))?{_BUILD}")
    for words in ("start|beg(?:in)?", "end|stop")
)
# A variant's name, such as 1:12345:A:G or chr1_12345_A_G_b38.
_PLACE = re.compile(r"(?:chr)?([0-9]{1,2}|[XY])[:_]([0-9]{3,10})(?:[:_][ACGTID].*)?", re.IGNORECASE)
_COLUMNS_OF_NAMES = 6
# Linkage disequilibrium seldom reaches further, in base pairs.
_NEAR = 1_000_000


def position_columns(table: Table) -> tuple[str, ...] | None:
    """Return the labels of one or two columns, unless all the rows are seen to lie far apart."""
    chromosome = next(iter(_columns_named(table, _CHROMOSOME)), None)
    position = None if chromosome is None else _position(table)
    if chromosome is not None and position is not None:
        names = list(map(trimmed, sample_cells(table, chromosome)))
        if _has_neighbours(names, sample_values(table, position)):
            return table.labels[chromosome], table.labels[position]
        return None
    for column, label in enumerate(table.labels[:_COLUMNS_OF_NAMES]):
        cells = sample_cells(table, column)
        found = list(filter(None, (_PLACE.fullmatch(trimmed(cell)) for cell in cells)))
        places = np.array([place[2] for place in found], float)
        if 2 * len(found) > len(cells) and _has_neighbours([place[1] for place in found], places):
            return (label,)
    return None


def _columns_named(table: Table, form: re.Pattern[str]) -> list[int]:
    return [i for i, label in enumerate(table.labels) if form.fullmatch(words_of(label))]


def _position(table: Table) -> int | None:
    # A gene's "location" is a band or a part of the cell.
    positions, starts, ends = (
        [i for i in _columns_named(table, form) if sample_numbers(table, i)]
        for form in (_POSITION, _START, _END)
    )
    if positions or not starts:
        return next(iter(positions), None)
    # Genes and peaks have a start too, but their end is far from it.
    lengths = sample_values(table, (ends or starts)[0]) - sample_values(table, starts[0])
    return starts[0] if (lengths <= 1).mean() > 0.5 else None


def _has_neighbours(chromosomes: list[str], places: Array) -> bool:
    if len(places) >= SAMPLE_ROWS // 2:
        return True
    steps = pd.Series(places).sort_values().groupby(pd.Series(chromosomes)).diff()
    return bool((steps < _NEAR).any())


# Notices about rows that tools write but that may not belong to the family of tests.

_UNTESTED = {"NOTEST", "LOWDATA", "HIDATA", "FAIL"}
# One of these is among the tests whenever PLINK or REGENIE writes several for a variant.
_TERMS = {"ADD", "DOM", "REC", "HOM", "TREND", "UNAFF"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def notes_on_odd_rows(table: Table, by: list[int]) -> list[str]:
    """Judge from the table's first rows."""
    notes = _notes_on_totals(table)
    for position, label in enumerate(table.labels):
        if label not in ("TEST", "status", "V1") or position in by:
            continue
        values = dict.fromkeys(filter(None, map(trimmed, table.sample(position))))
        if terms := _mixed_terms(table, position):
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


def _mixed_terms(table: Table, position: int) -> list[str]:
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
