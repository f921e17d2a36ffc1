"""Tell a table of genetic variants by its columns of chromosome and position."""

import re

import pandas as pd

from skmultitest.io._columns.layout import SAMPLE_ROWS
from skmultitest.io._columns.names import words_of
from skmultitest.io._columns.sampling import sample_cells, sample_numbers, sample_values
from skmultitest.io._formats.cells import trimmed
from skmultitest.io._formats.table import Table

_BUILD = r"(?: ?(?:hg|b|grch|build) ?\d+)?"
_CHROMOSOME = re.compile(
    rf"(?:hm |snp |variant )?(?:chr(?:om(?:osome)?)?|hg\d+chrc?|scaffold|contig)"
    rf"(?: id| name)?{_BUILD}"
)
_POSITION = re.compile(
    r"(?:hm |snp |variant |chr |chrom )?(?:pos(?:ition)?|bp|ps|genpos|base ?pair(?: location)?"
    rf"|mapinfo|coord(?:inate)?|location|mb|cm)(?: (?:bp|kb|mb|cm))?{_BUILD}"
)
# Linkage disequilibrium seldom reaches further, in base pairs.
_NEAR = 1_000_000


def position_columns(table: Table) -> tuple[str, str] | None:
    """Return the labels of the two columns, unless all the rows are seen to lie far apart."""
    chromosomes, positions = (
        [i for i, label in enumerate(table.labels) if form.fullmatch(words_of(label))]
        for form in (_CHROMOSOME, _POSITION)
    )
    chromosome = next(iter(chromosomes), None)
    # A gene's "location" is a band or a part of the cell.
    position = next((i for i in positions if sample_numbers(table, i)), None)
    if chromosome is None or position is None:
        return None
    if len(table.layout.sample) < SAMPLE_ROWS // 2:
        places = pd.Series(sample_values(table, position))
        names = pd.Series(list(map(trimmed, sample_cells(table, chromosome))))
        if not (places.sort_values().groupby(names).diff() < _NEAR).any():
            return None
    return table.labels[chromosome], table.labels[position]
