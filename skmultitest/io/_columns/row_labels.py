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

# To save time, only so many first columns of each kind are tried.
_MOST_LABELLING = 50
_MOST_GROUPINGS = 8
_MOST_IDENTIFIERS = 4
# Fewer repeats, or fewer distinct identifiers, show nothing.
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
    """A way in which a table may hold several families, one below the other."""

    # The positions of the column whose identifiers repeat, and of those that name the families.
    identifier: int
    groups: tuple[int, ...]
    # A number for the family of each of the first rows.
    families: Array
    # Whether there are no more groups than identifiers, as is usual.
    is_usual: bool


def stackings(table: Table, taken: list[int], by: list[int], most_rows: int) -> Iterator[Stacking]:
    """Yield identifiers that repeat within the groups of `by`, but not within finer ones.

    `taken` are the positions of the p-values. About `most_rows` first rows are read.
    """
    others = (i for i in range(len(table.labels)) if i not in taken and i not in by)
    with_labels = (i for i in others if _holds_labels(table, i))
    labelling = list(itertools.islice(with_labels, _MOST_LABELLING))
    groupings = [i for i in labelling if _may_group(table, i)][:_MOST_GROUPINGS]
    identifiers = [i for i in labelling if _may_identify(table, i)][:_MOST_IDENTIFIERS]
    if not any(i != j for i in identifiers for j in groupings):
        return
    read = sorted({*groupings, *identifiers, *by})
    codes = dict(zip(read, _codes(table, read, most_rows), strict=True))

    # One column may name the families, or two together.
    choices = [*itertools.combinations(groupings, 1), *itertools.combinations(groupings, 2)]
    # Two columns that name the members of a pair, such as two loci, group only together.
    for first, second in itertools.combinations(read, 2):
        if _name_alike(table, first, second):
            choices = [choice for choice in choices if (first in choice) == (second in choice)]

    for identifier in identifiers:
        has_id = codes[identifier] >= 0
        keys = [codes[i][has_id] for i in (identifier, *by)]
        n_rows = len(keys[0])
        n_keys = _n_distinct(keys)
        n_repeats = n_rows - n_keys
        if n_repeats < max(_FEWEST_REPEATS, n_rows / 10):
            continue
        for choice in choices:
            if identifier in choice:
                continue
            groups = [codes[i][has_id] for i in choice]
            n_groups = _n_distinct(groups)
            if not 1 < n_groups <= n_rows / 3:
                continue
            # The repeats that are left within the groups.
            n_left = n_rows - _n_distinct([*keys, *groups])
            has_each_in_each = n_left == 0 and n_rows == n_groups * n_keys
            names = " ".join(words_of(table.labels[i]) for i in choice)
            if _PERHAPS_OUTCOME.search(names) and not has_each_in_each:
                continue
            # Were the groups unrelated to the identifiers, 1 / n_groups of the repeats would stay.
            beats_chance = n_left <= n_repeats / n_groups / 4
            leaves_few_of_many = 20 * n_left <= n_rows <= 2.2 * n_repeats
            if beats_chance or leaves_few_of_many:
                columns = pd.DataFrame({i: codes[i] for i in (*by, *choice)})
                families = columns.groupby(list(columns)).ngroup().to_numpy()
                is_usual = n_groups <= _n_distinct(keys[:1])
                yield Stacking(identifier, choice, families, is_usual)


def _name_alike(table: Table, first: int, second: int) -> bool:
    """Return whether two columns draw their labels from one set, as "gene 1" and "gene 2" do."""
    one, other = (set(map(trimmed, table.sample(i))) - {"", "NA"} for i in (first, second))
    stems = {re.sub(r" ?(?:[12]|\b[ab])$", "", words_of(table.labels[i])) for i in (first, second)}
    # Shared numbers tell only if the columns' names differ by no more than "1" and "2".
    shared = [label for label in one & other if len(stems) == 1 or parse_number(label) is None]
    return len(shared) >= max(1, min(len(one), len(other)) / 2)


def _holds_labels(table: Table, position: int) -> bool:
    """Return whether a column may label the rows, and is no measurement or p-value."""
    if interpret(table.labels[position]).kind is not Kind.OTHER:
        return False
    numbers = list(map(parse_number, table.sample(position)))
    n_fractions = sum(n is not None and n.value % 1 > 0 for n in numbers)
    # Doses and times are fractions too, but there are few of them.
    return 2 * n_fractions < len(numbers) or 3 * _n_distinct_in_sample(table, position) <= len(
        numbers
    )


def _n_distinct_in_sample(table: Table, position: int) -> int:
    return len(set(map(trimmed, table.sample(position))))


def _may_group(table: Table, position: int) -> bool:
    """Return whether a column has few labels, and tells neither an outcome nor a variant."""
    words = words_of(table.labels[position])
    if _OUTCOME.search(words) or _mixed_terms(table, position) or _OF_A_VARIANT.fullmatch(words):
        return False
    return 2 * _n_distinct_in_sample(table, position) <= len(table.layout.sample)


def _may_identify(table: Table, position: int) -> bool:
    """Return whether a column may name what each row tests, such as a gene."""
    is_text = any(parse_number(cell) is None for cell in table.sample(position))
    words = words_of(table.labels[position])
    is_named = position == 0 or _IDENTIFIER.search(words)
    is_varied = _n_distinct_in_sample(table, position) >= _FEWEST_REPEATS
    return bool(is_text or is_named) and is_varied and not _OF_A_VARIANT.fullmatch(words)


def _codes(table: Table, positions: list[int], most_rows: int) -> list[Array]:
    """Number the labels in the first rows, with -1 for a missing one."""
    runs = []
    n_rows = 0
    with closing(run for run in table.runs([], positions)) as reading:
        for run in reading:
            runs.append(run.texts)
            n_rows += len(run.texts[0])
            if n_rows >= most_rows:
                break
    columns = []
    for parts in zip(*runs, strict=True):
        codes, labels = pd.factorize(np.concatenate(parts))
        is_missing = pd.Index(labels).isin(["", ".", "-", "NA"])
        columns.append(np.where(is_missing[codes], -1, codes))
    return columns


def _n_distinct(columns: list[Array]) -> int:
    """Return the number of distinct rows that these columns make together."""
    return int((~pd.DataFrame(dict(enumerate(columns))).duplicated()).sum())


# Tell a table of genetic variants by its columns of chromosome and position.

# The genome's build, as in "pos hg19".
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
_EDGE = rf"(?:chr(?:om)? ?)?(?:%s)(?: (?:bp|pos(?:ition)?))?{_BUILD}"
_START = re.compile(_EDGE % "start|beg(?:in)?")
_END = re.compile(_EDGE % "end|stop")
# A variant's name, such as 1:12345:A:G or chr1_12345_A_G_b38.
_PLACE = re.compile(r"(?:chr)?([0-9]{1,2}|[XY])[:_]([0-9]{3,10})(?:[:_][ACGTID].*)?", re.IGNORECASE)
# Such names are looked for in so many first columns.
_COLUMNS_OF_NAMES = 6
# Linkage disequilibrium seldom reaches further, in base pairs.
_NEAR = 1_000_000


def position_columns(table: Table) -> tuple[str, ...] | None:
    """Return the labels of the one or two columns that place the rows along a genome.

    Return None if there are none, or if all the rows are seen to lie far apart.
    """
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
    """Return the column that gives a variant's place on its chromosome, if there is one."""
    # A gene's "location" is a band or a part of the cell.
    positions, starts, ends = (
        [i for i in _columns_named(table, form) if sample_numbers(table, i)]
        for form in (_POSITION, _START, _END)
    )
    if positions:
        return positions[0]
    if not starts:
        return None
    # Genes and peaks have a start too, but their end is far from it.
    end = ends[0] if ends else starts[0]
    lengths = sample_values(table, end) - sample_values(table, starts[0])
    return starts[0] if (lengths <= 1).mean() > 0.5 else None


def _has_neighbours(chromosomes: list[str], places: Array) -> bool:
    """Return whether two of the first rows lie near each other. In a long table, some will."""
    if len(places) >= SAMPLE_ROWS // 2:
        return True
    steps = pd.Series(places).sort_values().groupby(pd.Series(chromosomes)).diff()
    return bool((steps < _NEAR).any())


# Notices about rows that tools write but that may not belong to the family of tests.

# Cuffdiff's status of a row that it did not test.
_UNTESTED = {"NOTEST", "LOWDATA", "HIDATA", "FAIL"}
# One of these is among the tests whenever PLINK or REGENIE writes several for a variant.
_TERMS = {"ADD", "DOM", "REC", "HOM", "TREND", "UNAFF"}
_TOTALS = {"total", "totals", "grand total", "sum", "mean", "average"}


def notes_on_odd_rows(table: Table, by: list[int]) -> list[str]:
    """Return notes on those of the first rows that may be no tests of this family."""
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
    """Return a note if the last of the first rows is named like a total."""
    line, cells = table.layout.sample[-1]
    label = next(filter(None, map(trimmed, cells)), "")
    if label.lower().rstrip(":") not in _TOTALS:
        return []
    return [
        f"{table.place} {line} is named {label!r}. If it sums up the other rows, remove it, as any "
        "number in it counts as a test."
    ]
