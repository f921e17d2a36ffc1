"""All that the command uses of `io`."""

from skmultitest._shared.warnings import speaking_to_the_command
from skmultitest.io._cells import listed, quoted
from skmultitest.io._columns.column import numbers_or_labels
from skmultitest.io._data_matrix import read_matrix
from skmultitest.io._families.model import FamilySet, Request, Source, TableFamily
from skmultitest.io._families.reading import open_families
from skmultitest.io._formats.names import QUANTITIES, is_tally
from skmultitest.io._formats.opening import STANDARD_INPUT
from skmultitest.io._grid import Grid, open_grids, plain_numbers, read_sample_sheet
from skmultitest.io._grid_study import Extract, samples_in_columns, samples_in_rows
from skmultitest.io._output.writing import output_format, write_frame, write_results
from skmultitest.io._sets import read_sets

__all__ = [
    "QUANTITIES",
    "STANDARD_INPUT",
    "Extract",
    "FamilySet",
    "Grid",
    "Request",
    "Source",
    "TableFamily",
    "is_tally",
    "listed",
    "numbers_or_labels",
    "open_families",
    "open_grids",
    "output_format",
    "plain_numbers",
    "quoted",
    "read_matrix",
    "read_sample_sheet",
    "read_sets",
    "samples_in_columns",
    "samples_in_rows",
    "speaking_to_the_command",
    "write_frame",
    "write_results",
]
