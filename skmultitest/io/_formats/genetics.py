"""GWAS-VCF and Genepop's report, whose lines are rewritten and then read as any text."""

import re
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from functools import lru_cache
from operator import itemgetter
from pathlib import Path

from skmultitest.io._bytes import limits
from skmultitest.io._bytes.signatures import NoTableError
from skmultitest.io._bytes.streams import Block, blocks_from
from skmultitest.io._cells import quoted
from skmultitest.io._formats.names import Kind, interpret
from skmultitest.io._formats.table import SAMPLE_ROWS, Layout, Row, Sought, Table
from skmultitest.io._formats.text import Splitter, TextTable

# The positions of two of a VCF's columns. The samples follow FORMAT, which has their fields' keys.
_ALT = 4
_FORMAT = 8
_DECLARED = re.compile(rb"##FORMAT=<(?:.*?,)??ID=([^,>]+)")


def open_vcf(path: Path, sought: Sought) -> Table:
    """Without samples, a VCF is a table of text like any other."""
    # The keys that the header declares, and the FORMAT of each of the first variants.
    declared: list[bytes] = []
    formats: list[bytes] = []
    header: list[bytes] = []
    first_line = 0
    with closing(blocks_from(path, 1)) as blocks:
        lines = (line for block in blocks for line in block.data.split(b"\n")[:-1])
        for number, line in enumerate(lines, start=1):
            if found := _DECLARED.match(line):
                declared.append(found[1])
            elif line.startswith(b"#CHROM"):
                header = line[1:].rstrip().split(b"\t")
                first_line = number + 1
            elif line.strip() and not line.startswith(b"#"):
                if not _has_samples(header):
                    break
                cells = line.split(b"\t", _FORMAT + 1)
                if len(cells) > _FORMAT:
                    formats.append(cells[_FORMAT])
                if number >= first_line + SAMPLE_ROWS:
                    break
    if not _has_samples(header):
        return TextTable(path, sought)
    used = [key for layout in formats for key in layout.split(b":")]
    keys = dict.fromkeys([*used, *declared])
    return VcfTable(path, header, [key for key in keys if key != b"."], first_line)


def _has_samples(header: list[bytes]) -> bool:
    return len(header) > _FORMAT + 1 and header[_FORMAT] == b"FORMAT"


class VcfTable(TextTable):
    """A column for each key of each sample, in place of FORMAT and the samples.

    The lines are rewritten with a tab between all fields, and then read as any text.
    """

    def __init__(self, path: Path, header: list[bytes], keys: list[bytes], first_line: int):
        self._keys = keys
        self._width = len(header)
        samples = header[_FORMAT + 1 :]
        limits.check_columns(len(samples) * len(keys))
        names = keys
        if len(samples) > 1:
            names = [key + b" " + sample for sample in samples for key in keys]
        self._picker = lru_cache(maxsize=256)(self._new_picker)
        self._vcf_header = header[:_FORMAT] + names
        self._first_line = first_line
        super().__init__(path, Sought())

    def may_be_tests(self, position: int) -> bool:
        """A field's key says what it holds, whatever its sample is called."""
        if position < _FORMAT or not self._keys:
            return False
        key = self._keys[(position - _FORMAT) % len(self._keys)]
        return interpret(self._decode(key)).kind is not Kind.OTHER

    def _find_layout(self, sought: Sought) -> tuple[Splitter, Layout]:
        self._splitter = Splitter("\t")
        self.labels = [self._decode(name) for name in self._vcf_header]
        sample: list[Row] = []
        with closing(self._blocks(self._first_line)) as blocks:
            for block in blocks:
                lines = block.data.split(b"\n", SAMPLE_ROWS)[:-1]
                start = Block(b"\n".join(lines) + b"\n", block.line, len(lines))
                sample += self._rows_of(start, iter(()))
                if len(sample) >= SAMPLE_ROWS:
                    break
        if not sample:
            raise NoTableError("The VCF file has no variants.")
        return self._splitter, Layout(self.labels, sample[:SAMPLE_ROWS])

    def _blocks(self, first_line: int) -> Generator[Block, None, None]:
        for data, line, n_lines in blocks_from(self._path, first_line):
            lines = data.replace(b"\r\n", b"\n").split(b"\n")[:-1]
            spread = map(self._spread, lines, range(line, line + n_lines))
            yield Block(b"\n".join(spread) + b"\n", line, n_lines)

    def _spread(self, text: bytes, line: int) -> bytes:
        """Return a line with a cell for each of the table's columns. A comment becomes empty."""
        cells = text.split(b"\t")
        if text[:1] == b"#" or len(cells) != self._width:
            if text[:1] == b"#" or not text.strip():
                return b""
            raise ValueError(
                f"Line {line} has {len(cells)} cells where the VCF has {self._width} columns: "
                f"{quoted(self._decode(text))}. The file is damaged or cut short."
            )
        n_fields, pick = self._picker(cells[_FORMAT])
        row = cells[:_FORMAT]
        for sample in cells[_FORMAT + 1 :]:
            fields = sample.split(b":")
            if len(fields) > n_fields:
                raise ValueError(f"Line {line} has a sample with more fields than its FORMAT.")
            # Trailing fields may be left out. One more stands for the keys that this line lacks.
            fields += [b"."] * (n_fields + 1 - len(fields))
            row += pick(fields)
        if b"," in cells[_ALT] and b"LP" in self._keys:
            self._check_one_allele(row, line)
        return b"\t".join(row)

    def _new_picker(self, layout: bytes) -> tuple[int, Callable[[list[bytes]], Sequence[bytes]]]:
        """Return how many fields a FORMAT has, and what puts them in the order of the columns."""
        keys = layout.split(b":")
        if unknown := set(keys) - {*self._keys, b"."}:
            raise ValueError(
                f"The VCF uses the field {quoted(self._decode(min(unknown)))}, which its header "
                "does not declare. Add a ##FORMAT line for it."
            )
        places = [keys.index(key) if key in keys else len(keys) for key in self._keys]
        # With fewer than two places, `itemgetter` needs a slice to return a sequence.
        if not places:
            return len(keys), itemgetter(slice(0))
        if len(places) == 1:
            return len(keys), itemgetter(slice(places[0], places[0] + 1))
        return len(keys), itemgetter(*places)

    def _check_one_allele(self, row: list[bytes], line: int) -> None:
        first_lp = _FORMAT + self._keys.index(b"LP")
        if any(b"," in cell for cell in row[first_lp :: len(self._keys)]):
            raise ValueError(
                f"Line {line} has an LP for each of several alleles, and a table needs one test "
                "to a line. Split such lines with bcftools norm -m-any."
            )


# Genepop's report on linkage disequilibrium.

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
