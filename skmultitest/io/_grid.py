"""Every cell of a table as a number, before it is known which rows and columns are data."""

import itertools
import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from skmultitest._shared.types import Array
from skmultitest.io._cells import parse_number, quoted, trimmed
from skmultitest.io._formats.names import words_of
from skmultitest.io._formats.table import Table, unique_labels

# What stands for a cell of text. An infinite number, which is the log of 0, is missing.
_TEXT = math.inf
_NOT_MEASURED = re.compile("filtered|not found|undetermined|undetected|bdl|<? ?l?lo[dq]", re.I)
_SPACE_IN_THOUSANDS = re.compile(r"(?<=[0-9])\s(?=[0-9]{3}(?![0-9]))")
_CELLS_IN_A_BATCH = 2**18
_FEWEST_IN_ORDER = 6


class Grid:
    """The rows below the header, with NaN where a cell is missing or its column is text."""

    def __init__(self, table: Table):
        self._table = table
        self.labels = table.labels
        self.names: list[str] = []
        self._lines: list[int] = []
        self.notes: list[str] = []
        self.values = self._read(_converter(table))
        self._is_text = self.values == _TEXT
        self.values[self._is_text] = np.nan
        n_text, n_numbers = self._is_text.sum(axis=0), np.isfinite(self.values).sum(axis=0)
        self.text_columns = np.flatnonzero(n_text > n_numbers)
        self.number_columns = np.flatnonzero((n_text <= n_numbers) & (n_numbers > 0))
        self._drop_header()

    def _read(self, number: Callable[[Any], float]) -> Array:
        rows, width = self._table.rows(), len(self.labels)
        batches = [np.empty((0, width))]
        while batch := list(itertools.islice(rows, _CELLS_IN_A_BATCH // width + 1)):
            self.names += (trimmed(row.cells[0]) for row in batch)
            self._lines += (row.line for row in batch)
            cells = itertools.chain.from_iterable(row.cells for row in batch)
            batches.append(np.fromiter(map(number, cells), float).reshape(-1, width))
        return np.concatenate(batches)

    def _drop_header(self) -> None:
        """Find a header that passed for data: one of numbers, or one below GCT's line of sizes."""
        if len(self.names) < 3 or any(map(self._table.is_named, range(len(self.labels)))):
            return
        columns = self.number_columns
        if self.is_text_row(1) and self.names[0].isdigit():
            n_above = 2
        elif _is_header(self.values[0, columns], self.values[1:200, columns]):
            n_above = 1
            self.notes.append("Its first row was taken for a header of numbers.")
        else:
            return
        *_, header = itertools.islice(self._table.rows(), n_above)
        self.labels = unique_labels(map(trimmed, header.cells))
        self.values, self._is_text = self.values[n_above:], self._is_text[n_above:]
        del self.names[:n_above], self._lines[:n_above]

    def is_text_row(self, row: int) -> bool:
        return bool(2 * self._is_text[row, self.number_columns].sum() > len(self.number_columns))

    def check_numbers(self, rows: Array, columns: Array) -> None:
        """Refuse text among the cells that were taken for data."""
        found = np.argwhere(self._is_text[np.ix_(rows, columns)])
        if len(found):
            line, position = self._lines[rows[found[0, 0]]], columns[found[0, 1]]
            cell = next(row.cells[position] for row in self._table.rows() if row.line == line)
            raise ValueError(
                f"{self._table.place} {line} has {quoted(cell)} in column "
                f"{quoted(self.labels[position])}, among numbers. Write NA for a missing value, "
                "or remove the column if it is not data."
            )


def is_whole(values: Array) -> bool:
    return not (np.abs(values - np.rint(values)) > 0).any()


def _is_header(first: Array, below: Array) -> bool:
    """Tell the ids of samples or features, or their positions or masses, from measurements."""
    if len(first) < 3 or np.isnan(first).any() or len(np.unique(first)) < 0.9 * len(first):
        return False
    steps = np.diff(first)
    if len(first) >= _FEWEST_IN_ORDER and ((steps >= 0).all() or (steps <= 0).all()):
        return True
    is_largest = first > np.fmax.reduce(below)
    return is_whole(first) and bool(not is_whole(below) or is_largest.mean() > 0.9)


def _converter(table: Table) -> Callable[[Any], float]:
    separator = _thousands_separator(table)

    @lru_cache(maxsize=4096)
    def spelled(text: str) -> float:
        if number := parse_number(_SPACE_IN_THOUSANDS.sub("", text)):
            return number.value if math.isfinite(number.value) else math.nan
        return math.nan if _NOT_MEASURED.fullmatch(text) else _TEXT

    def number(cell: Any) -> float:
        try:
            value = float(cell.replace(separator, "") if separator else cell)
        except (ValueError, TypeError, OverflowError):
            return spelled(trimmed(cell).replace(separator, ""))
        return math.nan if math.isinf(value) else value

    return number


def _thousands_separator(table: Table) -> str:
    """Return "," for counts such as 12, 987 and 1,234, which would be read as 1.234."""
    if not table.is_text:
        return ""
    cells = [trimmed(cell) for _, row in table.layout.sample for cell in row[1:]][:5000]
    for mark, decimal in (",.", ".,"):
        grouped = re.compile(rf"-?[1-9][0-9]{{0,2}}(?:[{mark}][0-9]{{3}})+(?:[{decimal}][0-9]+)?")
        numbers = [cell for cell in cells if re.fullmatch("-?[0-9][0-9.,]*", cell)]
        marked = [cell for cell in numbers if mark in cell]
        # With three decimals throughout, every cell would have the mark, and have it once.
        is_plain = len(marked) < 0.9 * len(numbers) or any(c.count(mark) > 1 for c in marked)
        if marked and is_plain and all(map(grouped.fullmatch, marked)):
            return mark
    return ""


# What the name of a row or a column of a data matrix says about it.

_STATISTIC = (
    r"(?:base ?|row ?)?(?:(?:mean|median|average|avg|ave)(?: .*)?|sum|total|sd|stdev|var|variance)"
    r"|cv|min|max|ave ?expr|log ?cpm|(?:log ?2? ?)?(?:fc|fold ?change)|lfc(?: ?se)?|stat|dispersion"
)
_ANNOTATION = re.compile(
    rf"{_STATISTIC}|(?:.* )?(?:ids?|index|length|position|mass|score)|len|pos|start|end|stop"
    r"|(?:ncbi ?)?(?:entrez ?)?(?:gene|probe|probe ?set|feature|protein|tax|row)? ?(?:id)?"
    r"|id ref|no|unnamed 0|(?:gene|exon|tx|eff|chrom) ?(?:length|start|end)(?: bp)?|width|strand"
    r"|chr|chrom|chromosome(?: name)?|seqnames?|bp|c ?m|gc(?: content)?|maf|qual|[eg]weight|gorder"
    r"|(?:row |average )?(?:m ?z|rt|retention time)(?: ?(?:min|max|med))?|npeaks|charge|mw(?: .*)?"
    r"|mol weight.*|(?:.* )?(?:peptides|psms|coverage)(?: .*)?|number of .*|.*detection.*"
)
_LABEL = re.compile(
    r"(?:sample|subject|patient|donor|individual|cell)? ?(?:id|name|type|no)?|unnamed 0|index"
    r"|class|label|group|condition|treatment|status|diagnosis|outcome|response|target|y|strain"
    r"|batch|plate|lane|run|site|rep|replicate|time|time ?point|day|dose|sex|gender|age|bmi"
    r"|tissue|cluster|fid|iid|pat|mat|pheno|phenotype|lib size|norm factors"
)
_OF_FEATURES = re.compile(
    r"(?:ensembl |entrez ?)?(?:gene|probe|probe ?set|protein|transcript|feature|snp|rs|marker"
    r"|metabolite|compound|peptide|otu|asv|cpg|peak)s? ?(?:ids?|names?|symbol)?|symbol|entrez"
    r"|id ref|chr|chrom|chromosome"
)
_OF_SAMPLES = re.compile(
    r"(?:sample|subject|patient|donor|individual)s? ?(?:id|name)?|iid|class|group|condition|strain"
    r"|batch|treatment|diagnosis"
)
# What HTSeq and STAR count beside the genes, and a spreadsheet's sums.
_TALLY = re.compile(
    r"__.*|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)|(?i:(?:grand )?totals?|sum)"
)
# Proteomics tools give several columns to each sample. The first kind that a file has is taken.
QUANTITIES = ("LFQ intensity ", "Reporter intensity corrected ", "Intensity ")


def is_annotation(name: str) -> bool:
    """Tell a column that describes the features from one that holds a sample."""
    return _matches(_ANNOTATION, name)


def is_label(name: str) -> bool:
    """Tell a row or column that describes the samples from one that holds a feature."""
    return _matches(_LABEL, name)


def is_tally(name: str) -> bool:
    return bool(_TALLY.fullmatch(name))


def names_features(name: str) -> bool:
    return _matches(_OF_FEATURES, name)


def names_samples(name: str) -> bool:
    return _matches(_OF_SAMPLES, name)


def _matches(pattern: re.Pattern[str], name: str) -> bool:
    words = words_of(name)
    return bool(words and pattern.fullmatch(words))
