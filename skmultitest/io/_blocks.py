"""Read a block of regular lines with pandas, or decline so that it is read cell by cell."""

import io
import re
from functools import cache

import numpy as np
import pandas as pd

from skmultitest.io._cells import MISSING_IN_ASCII
from skmultitest.io._records import SPACES

_QUOTED = re.compile(rb'"[^"\n]*"')


class BlockReader:
    """pandas does not count the cells of a row when it reads a few columns, so this does."""

    def __init__(self, delimiter: str, width: int, decimal: str):
        self._delimiter, self._width, self._decimal = delimiter, width, decimal
        self._mark = delimiter.encode()
        self._unmarked = bytes(set(range(256)) - set(self._mark + b'"\n'))
        self._filler = re.compile(rb'\n[ \t\r"\x80-\xff%b]*+[\n#]' % re.escape(self._mark))

    def read(
        self, block: bytes, n_lines: int, numbers: int, text: int | None
    ) -> pd.DataFrame | None:
        """Return a column of numbers, and one of text in Latin-1, with a row for each line."""
        if not self._is_regular(block, n_lines):
            return None
        try:
            frame = pd.read_csv(
                io.BytesIO(block),
                sep=r"\s+" if self._delimiter == SPACES else self._delimiter,
                header=None,
                usecols=[numbers] if text is None else [numbers, text],
                dtype=None if text is None else {text: "category"},
                na_values={numbers: MISSING_IN_ASCII},
                keep_default_na=False,
                decimal=self._decimal,
                skipinitialspace=True,
                encoding="latin-1",
                low_memory=False,
                **_exact_floats(),
            )
        except ValueError:
            return None
        if len(frame) != n_lines or frame[numbers].dtype.kind not in "fi":
            return None
        if frame[numbers].hasnans and self._filler.search(b"\n" + block):
            return None
        return frame

    def _is_regular(self, block: bytes, n_lines: int) -> bool:
        """Tell whether each line has the header's number of cells."""
        if b"#" in block and (block.startswith(b"#!{") or b"\n#!{" in block):
            return False
        if self._delimiter == SPACES:
            marks, expected = _ends_of_words(block), self._mark * self._width
        else:
            marks, expected = block.translate(None, self._unmarked), self._mark * (self._width - 1)
        if b'"' in marks:
            if b'\\"' in block:
                return False
            marks = _QUOTED.sub(b"", marks.replace(b'""', b""))
        if self._delimiter != SPACES and marks.startswith(expected + self._mark):
            return marks == (expected + self._mark + b"\n") * n_lines and n_lines == (
                block.count(self._mark + b"\n") + block.count(self._mark + b"\r\n")
            )
        return marks == (expected + b"\n") * n_lines


def _ends_of_words(block: bytes) -> bytes:
    """Reduce lines to their quotes, their line feeds, and a space for the end of each word."""
    codes = np.frombuffer(block.replace(b"\n", b" \n"), np.uint8)
    blank = codes <= ord(" ")
    keep = (codes == ord("\n")) | (codes == ord('"'))
    keep[1:] |= blank[1:] > blank[:-1]
    return codes[np.flatnonzero(keep)].tobytes().translate(bytes.maketrans(b"\t\r", b"  "))


@cache
def _exact_floats() -> dict[str, str]:
    """Older pandas drops the digits after the 17th, zeros included, unless asked for exactness."""
    probes = ["0.00000000000000000001234", "0.016527635528529094", "0.9127555772777217"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == list(map(float, probes)) else {"float_precision": "round_trip"}
