"""Read blocks of regular lines with pandas, and decline those that must be read cell by cell."""

import io
import re
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache

import numpy as np
import pandas as pd
from joblib import cpu_count

from skmultitest._shared.types import Array
from skmultitest.io._formats.cells import MISSING_IN_ASCII
from skmultitest.io._formats.records import SPACES
from skmultitest.io._formats.source import Block

_MOST_THREADS = 4
_QUOTED = re.compile(rb'"[^"\n]*"')
_LINE_FEED, _QUOTE = b'\n"'


class BlockReader:
    """Reads columns of numbers, and of text in Latin-1, with a row for each line."""

    def __init__(
        self, delimiter: str, width: int, decimal: str, numbers: Sequence[int], text: Sequence[int]
    ):
        self._delimiter, self._width, self._decimal = delimiter, width, decimal
        self._numbers, self._text = numbers, text
        self._mark = delimiter.encode()
        blanks = b' \t\r"' + self._mark + bytes(range(128, 256))
        self._filler = re.compile(rb"[%b]*+[\n#]" % re.escape(blanks))
        self._starts_filler = np.isin(np.arange(256), list(blanks + b"\n#"))

    def read_all(
        self, blocks: Iterable[Block]
    ) -> Generator[tuple[Block, pd.DataFrame | None], None, None]:
        """Yield each block in order, with its columns or None, while threads read a few ahead."""
        # The exact parser takes the GIL for each number, so on a bare list threads only collide.
        n_threads = 1 if self._width == 1 and _exact_floats() else min(_MOST_THREADS, cpu_count())
        ahead: deque[tuple[Block, Future[pd.DataFrame | None]]] = deque()
        with ThreadPoolExecutor(n_threads) as pool:
            for block in blocks:
                ahead.append((block, pool.submit(self._read, block.data, block.n_lines)))
                if len(ahead) > 2 * n_threads:
                    block, reading = ahead.popleft()
                    yield block, reading.result()
            for block, reading in ahead:
                yield block, reading.result()

    def _read(self, data: bytes, n_lines: int) -> pd.DataFrame | None:
        if not self._is_regular(data, n_lines):
            return None
        numbers, text = self._numbers, self._text
        try:
            frame = pd.read_csv(
                io.BytesIO(data),
                sep=r"\s+" if self._delimiter == SPACES else self._delimiter,
                header=None,
                usecols=sorted({*numbers, *text}),
                dtype=dict.fromkeys(text, object),
                na_values=dict.fromkeys(numbers, MISSING_IN_ASCII),
                keep_default_na=False,
                decimal=self._decimal,
                skipinitialspace=self._delimiter != SPACES and b" " in data,
                encoding="utf-8" if data.isascii() else "latin-1",
                low_memory=False,
                **_exact_floats(),
            )
        except ValueError:
            return None
        if len(frame) != n_lines or any(frame[i].dtype.kind not in "fi" for i in numbers):
            return None
        missing = np.flatnonzero(np.isnan(frame[list(numbers)].to_numpy(float)).all(axis=1))
        return None if len(missing) and self._has_filler(data, missing) else frame

    def _has_filler(self, data: bytes, rows: Array) -> bool:
        """Tell whether any of these rows may be empty or a comment."""
        codes = np.frombuffer(data, np.uint8)
        ends = np.flatnonzero(codes == _LINE_FEED)
        starts = np.where(rows > 0, ends[rows - 1] + 1, 0)
        first = codes[starts + (codes[starts] == _QUOTE)]
        suspects = starts[self._starts_filler[first]].tolist()
        return any(self._filler.match(data, start) for start in suspects)

    def _is_regular(self, data: bytes, n_lines: int) -> bool:
        """Count the cells of each line, which pandas does not when it reads only some columns."""
        if (b"#" in data and b"#!{" in data) or (b"\\" in data and b'\\"' in data):
            return False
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
def _exact_floats() -> dict[str, str]:
    """Older pandas drops the digits after the 17th, zeros included, unless asked for exactness."""
    probes = ["0.00000000000000000001234", "0.016527635528529094", "0.9127555772777217"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == list(map(float, probes)) else {"float_precision": "round_trip"}
