"""Read a block of lines with pandas, if each has the table's number of cells."""

import io
import re
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import MISSING_IN_ASCII
from skmultitest.io._formats.dialect import Dialect, Parsed
from skmultitest.io._formats.records import SPACES

_QUOTED = re.compile(rb'"[^"\n]*"')
_LINE_FEED, _QUOTE = b'\n"'


class PandasParser:
    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        self._delimiter, self._width, self._decimal = dialect
        self._numbers, self._texts = numbers, texts
        self._mark = dialect.delimiter.encode()
        # pandas would read "a"b as ab.
        mark = re.escape(self._mark)
        self._text_after_quote = re.compile(
            rb'"(?<![^%b\n]")(?:[^"\n]|"")*+"%b[^%b\r\n]'
            % (mark, b"" if dialect.delimiter == SPACES else b" *+", mark)
        )

    def parse(self, data: bytes, n_lines: int) -> Parsed | None:
        if not self._is_regular(data, n_lines):
            return None
        numbers, texts = self._numbers, self._texts
        if texts and self._text_after_quote.search(data):
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if self._delimiter == SPACES else self._delimiter,
                header=None,
                usecols=sorted({*numbers, *texts}),
                dtype=dict.fromkeys(texts, object),
                na_values=dict.fromkeys(numbers, MISSING_IN_ASCII),
                keep_default_na=False,
                decimal=self._decimal,
                skipinitialspace=self._delimiter != SPACES and b" " in data,
                encoding="utf-8" if data.isascii() else "latin-1",
                low_memory=False,
                **exact_floats(),
            )
        except (ValueError, OverflowError):
            return None
        if len(frame) != n_lines or any(frame[i].dtype.kind not in "fi" for i in numbers):
            return None
        return Parsed(
            [frame[i].to_numpy(float) for i in numbers], [_coded(frame[i]) for i in texts]
        )

    def _is_regular(self, data: bytes, n_lines: int) -> bool:
        """Count the cells of each line, which pandas does not when it reads only some columns."""
        if self._delimiter == SPACES:
            marks, expected = _ends_of_words(data), self._mark * self._width
        elif self._mark in data or b'"' in data:
            marks, expected = _marks(data, ord(self._mark)), self._mark * (self._width - 1)
        else:
            return self._width == 1
        if b'"' in marks:
            marks = _QUOTED.sub(b"", marks.replace(b'""', b""))
        if self._delimiter != SPACES and marks.startswith(expected + self._mark):
            # Some programs end every row with a delimiter.
            n_ended = data.count(self._mark + b"\n") + data.count(self._mark + b"\r\n")
            return n_ended == n_lines and marks == (expected + self._mark + b"\n") * n_lines
        return marks == (expected + b"\n") * n_lines


def _coded(column: pd.Series) -> tuple[Array, list[bytes]]:
    codes, distinct = pd.factorize(column.to_numpy())
    # The code of a missing cell is -1.
    return codes, [*(cell.encode("latin-1") for cell in distinct), b""]


def _marks(data: bytes, delimiter: int) -> bytes:
    """Reduce lines to their quotes, their line feeds and their delimiters."""
    codes = np.frombuffer(data, np.uint8)
    keep = codes == delimiter
    keep |= codes == _LINE_FEED
    if b'"' in data:
        keep |= codes == _QUOTE
    return codes.take(np.flatnonzero(keep)).tobytes()


def _ends_of_words(data: bytes) -> bytes:
    """Reduce lines to their quotes, their line feeds, and a space for the end of each word."""
    codes = np.frombuffer(data.replace(b"\n", b" \n"), np.uint8)
    blank = codes <= ord(" ")
    keep = codes == _LINE_FEED
    if b'"' in data:
        keep |= codes == _QUOTE
    keep[1:] |= blank[1:] > blank[:-1]
    return codes.take(np.flatnonzero(keep)).tobytes().translate(bytes.maketrans(b"\t\r", b"  "))


@cache
def exact_floats() -> dict[str, str]:
    """Older pandas drops the digits after the 17th, zeros included, unless asked for exactness."""
    probes = ["0.00000000000000000001234", "0.016527635528529094", "0.9127555772777217"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == list(map(float, probes)) else {"float_precision": "round_trip"}
