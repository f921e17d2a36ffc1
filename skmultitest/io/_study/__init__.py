"""From files to families of p-values and back: all that the command uses of `io`."""

from skmultitest.io._formats.cells import listed, quoted
from skmultitest.io._formats.opening import STANDARD_INPUT
from skmultitest.io._options import speaking_to_the_command
from skmultitest.io._output.writing import output_format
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
    "open_study",
    "output_format",
    "quoted",
    "speaking_to_the_command",
    "write_results",
]
