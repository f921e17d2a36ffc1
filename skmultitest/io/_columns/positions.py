"""Tell a table of genetic variants by its columns of chromosome and position."""

import re

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._columns.layout import SAMPLE_ROWS
from skmultitest.io._columns.names import words_of
from skmultitest.io._columns.sampling import sample_cells, sample_numbers, sample_values
from skmultitest.io._formats.cells import trimmed
from skmultitest.io._formats.table import Table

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
    chromosome = next(iter(_named(table, _CHROMOSOME)), None)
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


def _named(table: Table, form: re.Pattern[str]) -> list[int]:
    return [i for i, label in enumerate(table.labels) if form.fullmatch(words_of(label))]


def _position(table: Table) -> int | None:
    # A gene's "location" is a band or a part of the cell.
    positions, starts, ends = (
        [i for i in _named(table, form) if sample_numbers(table, i)]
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
