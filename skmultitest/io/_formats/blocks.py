"""Read blocks of regular lines quickly, and decline those that must be read cell by cell.

A parser returns None wherever its result might differ from that of `text.Splitter` and the cells'
readers. `codes` are a block's bytes as an array.
"""

import importlib.util
import io
import re
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from joblib import cpu_count

from skmultitest._shared.types import Array
from skmultitest.io._bytes.streams import TINY_NUMBER, Block
from skmultitest.io._cells import LEAST_NORMAL, MISSING_IN_ASCII

if TYPE_CHECKING:
    import pyarrow as pa

# As a delimiter, this stands for any run of spaces and tabs.
SPACES = " "


class Dialect(NamedTuple):
    delimiter: str
    width: int
    decimal: str


class Parsed(NamedTuple):
    """Columns with a row for each line."""

    numbers: list[Array]
    # For each column of text, each row's place in a list of the distinct cells, and that list.
    texts: list[tuple[Array, list[bytes]]]


_MOST_THREADS = 4
# A block that is declined is offered again in pieces of about this size.
_PIECE_BYTES = 2**17

_TAB = ord("\t")
_LINE_FEED = ord("\n")
_RETURN = ord("\r")
_SPACE = ord(" ")
_QUOTE = ord('"')

Reading = tuple[Block, Parsed | None]


class BlockReader:
    """Offers each block to Arrow, where it is installed, and then to pandas."""

    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        # A column that is wanted both as numbers and as text is parsed twice.
        is_twice = not set(numbers).isdisjoint(texts)
        wanted = [(numbers, ()), ((), texts)] if is_twice else [(numbers, texts)]
        kinds: list[type[ArrowParser | PandasParser]] = [PandasParser]
        if has_arrow():
            kinds.insert(0, ArrowParser)
        self._parsers = [[kind(dialect, *columns) for kind in kinds] for columns in wanted]
        # pandas' exact parser takes the GIL for each number: on a bare list threads only collide.
        collide = dialect.width == 1 and not has_arrow() and _exact_floats()
        self._n_threads = 1 if collide else min(_MOST_THREADS, cpu_count())
        # An empty row, a comment, or a rule of dashes.
        blanks = b' \t\r"-=_+:' + dialect.delimiter.encode() + bytes(range(128, 256))
        self._no_row = re.compile(rb"[%b]*+[\n#]" % re.escape(blanks))
        # For each byte, whether such a line can start with it.
        self._starts_no_row = np.isin(np.arange(256), list(blanks + b"\n#"))

    def read_all(self, blocks: Iterable[Block]) -> Generator[Reading, None, None]:
        """Yield the blocks in order, with their columns or None, while threads read a few ahead."""
        ahead: deque[Future[list[Reading]]] = deque()
        with ThreadPoolExecutor(self._n_threads) as pool:
            for block in blocks:
                ahead.append(pool.submit(self._read_or_split, block))
                if len(ahead) > 2 * self._n_threads:
                    yield from ahead.popleft().result()
            while ahead:
                yield from ahead.popleft().result()

    def _read_or_split(self, block: Block) -> list[Reading]:
        """One odd line sends only a small piece of its block to be read cell by cell."""
        parsed = self._read(block.data, block.n_lines)
        if parsed is not None or len(block.data) <= _PIECE_BYTES:
            return [(block, parsed)]
        readings = []
        start = 0
        line = block.line
        while start < len(block.data):
            end = block.data.find(b"\n", start + _PIECE_BYTES) + 1 or len(block.data)
            data = block.data[start:end]
            piece = Block(data, line, data.count(b"\n"))
            readings.append((piece, self._read(data, piece.n_lines)))
            start = end
            line += piece.n_lines
        return readings

    def _read(self, data: bytes, n_lines: int) -> Parsed | None:
        """Return the columns of these lines, or None if they must be read cell by cell."""
        # One byte is found far faster than several, so each search starts with that.
        has_perseus_annotation = b"#" in data and b"#!{" in data
        has_escaped_quote = b"\\" in data and b'\\"' in data
        if has_perseus_annotation or has_escaped_quote:
            return None
        numbers = []
        texts = []
        for parsers in self._parsers:
            parsed = next(filter(None, (parser.parse(data, n_lines) for parser in parsers)), None)
            if parsed is None:
                return None
            numbers += parsed.numbers
            texts += parsed.texts
        # A line without any number may be a comment, and a 0 may have been 1e-500.
        is_missing = np.ones(n_lines, bool)
        is_tiny = np.zeros(n_lines, bool)
        for values in numbers:
            is_missing &= np.isnan(values)
            is_tiny |= (values < LEAST_NORMAL) & (values > -LEAST_NORMAL)
        if is_missing.any() or is_tiny.any():
            codes = np.frombuffer(data, np.uint8)
            starts = np.concatenate([[0], np.flatnonzero(codes == _LINE_FEED) + 1])
            if self._has_no_row(data, starts[:-1][is_missing]) or _has_tiny(data, starts, is_tiny):
                return None
        return Parsed(numbers, texts)

    def _has_no_row(self, data: bytes, starts: Array) -> bool:
        """Tell whether any of the lines that start here may be no row."""
        codes = np.frombuffer(data, np.uint8)
        first = codes[starts + (codes[starts] == _QUOTE)]
        suspects = starts[self._starts_no_row[first]].tolist()
        return any(self._no_row.match(data, start) for start in suspects)


def has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _has_tiny(data: bytes, starts: Array, is_zero: Array) -> bool:
    """Tell whether a number that was parsed as 0, or nearly, may have been one such as 1e-500."""
    lines = np.flatnonzero(is_zero)
    # With many such lines, one search of the whole is quicker.
    if 20 * len(lines) > len(is_zero):
        return bool(TINY_NUMBER.search(data))
    spans = zip(starts[lines].tolist(), starts[lines + 1].tolist(), strict=True)
    return any(TINY_NUMBER.search(data, start, end) for start, end in spans)


# Read a block of lines with Arrow, if it is one that every reader of csv splits alike.


class ArrowParser:
    """Arrow counts the cells of each line itself, also where it converts only some."""

    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        import pyarrow as pa
        from pyarrow import csv

        self._delimiter = dialect.delimiter
        self._numbers = list(map(str, numbers))
        self._texts = list(map(str, texts))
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
        """Return the columns of these lines, or None if Arrow may read them in another way."""
        import pyarrow as pa
        from pyarrow import csv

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
            values = table[name].to_numpy()
            numbers.append(values)
            # Arrow takes such text as "nan(1)" for a number.
            if np.count_nonzero(np.isnan(values)) != table[name].null_count:
                return None
        return Parsed(numbers, [_arrow_codes(table[name]) for name in self._texts])

    def _open_to_doubt(self, data: bytes, codes: Array) -> Array:
        """Return the lines in which an odd quote could change the result unseen.

        Unless a space comes before it, it changes only text, or else the number of rows. In the
        last line there are no rows left for it to swallow.
        """
        if self._texts:
            return codes
        if b" " in data and ((codes[:-1] == _SPACE) & (codes[1:] == _QUOTE)).any():
            return codes
        last_line_start = data.rfind(b"\n", 0, -1) + 1
        return codes[last_line_start:]

    def _has_plain_quotes(self, codes: Array) -> bool:
        """Tell whether quotes stand only around whole cells, and doubled within them."""
        quotes = np.flatnonzero(codes == _QUOTE)
        # Before the first byte comes the last, which is a line feed.
        outside = np.concatenate([codes[quotes[0::2] - 1], codes[quotes[1::2] + 1]])
        return len(quotes) % 2 == 0 and bool(self._beside_quote[outside].all())


def _is_padded(data: bytes, codes: Array) -> bool:
    """Return whether there is any white space but single spaces between the words."""
    blank = codes <= _SPACE
    return b"\t" in data or bool(blank[0] or (blank[1:] & blank[:-1]).any())


def _squeezed(codes: Array) -> Array:
    """Leave one space between the words of a line, and none at its ends."""
    blank = (codes == _SPACE) | (codes == _TAB) | (codes == _RETURN)
    keep = ~blank
    # Also keep the first blank after each word.
    keep[1:] |= keep[:-1] & (codes[:-1] != _LINE_FEED)
    text = codes[keep].tobytes().replace(b"\t", b" ").replace(b"\r", b" ")
    return np.frombuffer(text.replace(b" \n", b"\n"), np.uint8)


def _arrow_codes(column: "pa.ChunkedArray") -> tuple[Array, list[bytes]]:
    """Return each row's place in a list of the distinct cells, and that list."""
    coded = column.combine_chunks().dictionary_encode()
    return coded.indices.to_numpy(), coded.dictionary.to_numpy(zero_copy_only=False).tolist()


# Read a block of lines with pandas, if each has the table's number of cells.

_QUOTED = re.compile(rb'"[^"\n]*"')


class PandasParser:
    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        self._delimiter, self._width, self._decimal = dialect
        self._numbers = numbers
        self._texts = texts
        self._mark = dialect.delimiter.encode()
        # pandas would read "a"b as ab.
        mark = re.escape(self._mark)
        padding = b"" if dialect.delimiter == SPACES else b" *+"
        self._text_after_quote = re.compile(
            rb'"(?<![^%b\n]")(?:[^"\n]|"")*+"%b[^%b\r\n]' % (mark, padding, mark)
        )

    def parse(self, data: bytes, n_lines: int) -> Parsed | None:
        """Return the columns of these lines, or None if pandas may read them in another way."""
        if not self._is_regular(data, n_lines):
            return None
        numbers = self._numbers
        texts = self._texts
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
                **_exact_floats(),
            )
        except (ValueError, OverflowError):
            return None
        if len(frame) != n_lines or any(frame[i].dtype.kind not in "fi" for i in numbers):
            return None
        return Parsed(
            [frame[i].to_numpy(float) for i in numbers], [_pandas_codes(frame[i]) for i in texts]
        )

    def _is_regular(self, data: bytes, n_lines: int) -> bool:
        """Count the cells of each line, which pandas does not when it reads only some columns."""
        if self._delimiter == SPACES:
            marks = _ends_of_words(data)
            expected = self._mark * self._width
        elif self._mark in data or b'"' in data:
            marks = _marks(data, ord(self._mark))
            expected = self._mark * (self._width - 1)
        else:
            return self._width == 1
        if b'"' in marks:
            marks = _QUOTED.sub(b"", marks.replace(b'""', b""))
        if self._delimiter != SPACES and marks.startswith(expected + self._mark):
            # Some programs end every row with a delimiter.
            n_ended = data.count(self._mark + b"\n") + data.count(self._mark + b"\r\n")
            return n_ended == n_lines and marks == (expected + self._mark + b"\n") * n_lines
        return marks == (expected + b"\n") * n_lines


def _pandas_codes(column: pd.Series) -> tuple[Array, list[bytes]]:
    """Return each row's place in a list of the distinct cells, and that list."""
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
def _exact_floats() -> dict[str, str]:
    """Return the keywords that make this pandas read floats exactly.

    Older versions drop the digits after the 17th, zeros included, unless asked for exactness.
    """
    probes = ["0.00000000000000000001234", "0.016527635528529094", "0.9127555772777217"]
    read = pd.read_csv(io.StringIO("\n".join(probes)), header=None)[0].tolist()
    return {} if read == list(map(float, probes)) else {"float_precision": "round_trip"}
