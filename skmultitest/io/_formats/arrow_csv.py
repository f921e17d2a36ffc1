"""Read a block of lines with Arrow, if it is one that every reader of csv splits alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import MISSING_IN_ASCII
from skmultitest.io._formats.dialect import Dialect, Parsed
from skmultitest.io._formats.records import SPACES

_TAB, _LINE_FEED, _RETURN, _SPACE, _QUOTE = b'\t\n\r "'


class ArrowParser:
    """Arrow counts the cells of each line itself, also where it converts only some."""

    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        self._delimiter = dialect.delimiter
        self._numbers, self._texts = list(map(str, numbers)), list(map(str, texts))
        self._names = list(map(str, range(dialect.width)))
        types = dict.fromkeys(self._numbers, pa.float64()) | dict.fromkeys(self._texts, pa.binary())
        self._parsing = csv.ParseOptions(delimiter=dialect.delimiter)
        self._converting = csv.ConvertOptions(
            column_types=types,
            include_columns=list(types),
            null_values=MISSING_IN_ASCII,
            decimal_point=dialect.decimal,
        )
        self._beside_quote = np.isin(np.arange(256), list(f'{dialect.delimiter}\r\n"'.encode()))

    def parse(self, data: bytes, n_lines: int) -> Parsed | None:
        codes = np.frombuffer(data, np.uint8)
        # Arrow would end a row at a carriage return.
        if b"\r" in data and ((codes[:-1] == _RETURN) & (codes[1:] != _LINE_FEED)).any():
            return None
        if b'"' in data and not self._has_plain_quotes(self._open_to_doubt(data, codes)):
            return None
        if self._delimiter == SPACES and _is_padded(data, codes):
            if b'"' in data:
                return None
            codes = _squeezed(codes)
        reading = csv.ReadOptions(
            column_names=self._names, use_threads=False, block_size=len(codes) + 1
        )
        try:
            table = csv.read_csv(pa.py_buffer(codes), reading, self._parsing, self._converting)
        except pa.ArrowInvalid:
            return None
        if table.num_rows != n_lines:
            return None
        numbers = []
        for name in self._numbers:
            numbers.append(values := table[name].to_numpy())
            # Arrow takes such text as "nan(1)" for a number.
            if np.count_nonzero(np.isnan(values)) != table[name].null_count:
                return None
        return Parsed(numbers, [_coded(table[name]) for name in self._texts])

    def _open_to_doubt(self, data: bytes, codes: Array) -> Array:
        """Return the lines in which an odd quote could change the result unseen.

        Unless a space comes before it, it changes only text, or else the number of rows. In the
        last line there are no rows left for it to swallow.
        """
        if self._texts or (b" " in data and ((codes[:-1] == _SPACE) & (codes[1:] == _QUOTE)).any()):
            return codes
        return codes[data.rfind(b"\n", 0, -1) + 1 :]

    def _has_plain_quotes(self, codes: Array) -> bool:
        """Tell whether quotes stand only around whole cells, and doubled within them."""
        quotes = np.flatnonzero(codes == _QUOTE)
        # Before the first byte comes the last, which is a line feed.
        outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
        return len(quotes) % 2 == 0 and bool(self._beside_quote[outside].all())


def _is_padded(data: bytes, codes: Array) -> bool:
    blank = codes <= _SPACE
    return b"\t" in data or bool(blank[0] or (blank[1:] & blank[:-1]).any())


def _squeezed(codes: Array) -> Array:
    """Leave one space between the words of a line, and none at its ends."""
    blank = (codes == _SPACE) | (codes == _TAB) | (codes == _RETURN)
    keep = ~blank
    keep[1:] |= keep[:-1] & (codes[:-1] != _LINE_FEED)
    text = codes[keep].tobytes().replace(b"\t", b" ").replace(b"\r", b" ")
    return np.frombuffer(text.replace(b" \n", b"\n"), np.uint8)


def _coded(column: Any) -> tuple[Array, list[bytes]]:
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False).tolist()
