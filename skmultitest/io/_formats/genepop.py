"""Genepop's report on linkage disequilibrium."""

import re
from collections.abc import Generator

from skmultitest.io._formats.source import Block
from skmultitest.io._formats.text import TextTable

# These words stand for the p-value, its standard error and the number of switches.
_NO_TEST = re.compile(rb" No (?:data|information|contingency table) *(?=\r?\n)")
_COMBINED = b"P-value for each locus pair across all populations"


class GenepopTable(TextTable):
    """The tests within each population. A second table, which combines them, is left out."""

    def _blocks(self, first_line: int) -> Generator[Block, None, None]:
        for block in super()._blocks(first_line):
            data, combined, _ = block.data.partition(_COMBINED)
            if data:
                yield Block(_NO_TEST.sub(b" NA NA NA", data), block.line, data.count(b"\n"))
            if combined:
                self.note(
                    "The tests within each population were read, and not Genepop's second table, "
                    "which combines them across the populations."
                )
                return
