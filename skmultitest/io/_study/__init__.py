"""From files to families of p-values and back: all that the command uses of `io`."""

from skmultitest.io._columns.covariate import numbers_or_labels
from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.opening import STANDARD_INPUT
from skmultitest.io._matrix.reading import read_matrix
from skmultitest.io._options import speaking_to_the_command
from skmultitest.io._output.writing import output_format, write_frame
from skmultitest.io._sets import read_sets
from skmultitest.io._study.model import Request, Source, Study, TableFamily
from skmultitest.io._study.opening import open_study
from skmultitest.io._study.results import write_results

__all__ = [
    "STANDARD_INPUT",
    "Request",
    "Source",
    "Study",
    "TableFamily",
    "listed",
    "numbers_or_labels",
    "open_study",
    "output_format",
    "quoted",
    "read_matrix",
    "read_sets",
    "speaking_to_the_command",
    "write_frame",
    "write_results",
]
