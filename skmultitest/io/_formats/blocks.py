"""Read blocks of regular lines quickly, and decline those that must be read cell by cell."""

import importlib.util
import re
from collections import deque
from collections.abc import Generator, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import numpy as np
from joblib import cpu_count

from skmultitest._shared.types import Array
from skmultitest.io._columns.scales import LEAST_NORMAL
from skmultitest.io._formats.dialect import Dialect, Parsed
from skmultitest.io._formats.pandas_csv import PandasParser, exact_floats
from skmultitest.io._formats.source import TINY_NUMBER, Block

_MOST_THREADS = 4
_PIECE_BYTES = 2**17
_LINE_FEED, _QUOTE = b'\n"'

Reading = tuple[Block, Parsed | None]


class BlockReader:
    """Offers each block to Arrow, where it is installed, and then to pandas."""

    def __init__(self, dialect: Dialect, numbers: Sequence[int], texts: Sequence[int]):
        # A column that is wanted both as numbers and as text is parsed twice.
        is_twice = not set(numbers).isdisjoint(texts)
        wanted = [(numbers, ()), ((), texts)] if is_twice else [(numbers, texts)]
        kinds: list[Any] = [PandasParser]
        if has_arrow():
            from skmultitest.io._formats.arrow_csv import ArrowParser

            kinds.insert(0, ArrowParser)
        self._parsers = [[kind(dialect, *columns) for kind in kinds] for columns in wanted]
        # pandas' exact parser takes the GIL for each number: on a bare list threads only collide.
        collide = dialect.width == 1 and not has_arrow() and exact_floats()
        self._n_threads = 1 if collide else min(_MOST_THREADS, cpu_count())
        # An empty row, a comment, or a rule of dashes.
        blanks = b' \t\r"-=_+:' + dialect.delimiter.encode() + bytes(range(128, 256))
        self._filler = re.compile(rb"[%b]*+[\n#]" % re.escape(blanks))
        self._starts_filler = np.isin(np.arange(256), list(blanks + b"\n#"))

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
        start, line = 0, block.line
        while start < len(block.data):
            end = block.data.find(b"\n", start + _PIECE_BYTES) + 1 or len(block.data)
            data = block.data[start:end]
            piece = Block(data, line, data.count(b"\n"))
            readings.append((piece, self._read(data, piece.n_lines)))
            start, line = end, line + piece.n_lines
        return readings

    def _read(self, data: bytes, n_lines: int) -> Parsed | None:
        if (b"#" in data and b"#!{" in data) or (b"\\" in data and b'\\"' in data):
            return None
        numbers, texts = [], []
        for parsers in self._parsers:
            parsed = next(filter(None, (parser.parse(data, n_lines) for parser in parsers)), None)
            if parsed is None:
                return None
            numbers += parsed.numbers
            texts += parsed.texts
        is_missing = np.ones(n_lines, bool)
        is_tiny = np.zeros(n_lines, bool)
        for values in numbers:
            is_missing &= np.isnan(values)
            is_tiny |= (values < LEAST_NORMAL) & (values > -LEAST_NORMAL)
        if is_missing.any() or is_tiny.any():
            codes = np.frombuffer(data, np.uint8)
            starts = np.concatenate([[0], np.flatnonzero(codes == _LINE_FEED) + 1])
            if self._has_filler(data, starts[:-1][is_missing]) or _has_tiny(data, starts, is_tiny):
                return None
        return Parsed(numbers, texts)

    def _has_filler(self, data: bytes, starts: Array) -> bool:
        """Tell whether any of the lines that start here may be no row."""
        codes = np.frombuffer(data, np.uint8)
        first = codes[starts + (codes[starts] == _QUOTE)]
        suspects = starts[self._starts_filler[first]].tolist()
        return any(self._filler.match(data, start) for start in suspects)


def has_arrow() -> bool:
    return importlib.util.find_spec("pyarrow") is not None


def _has_tiny(data: bytes, starts: Array, is_zero: Array) -> bool:
    """Tell whether a number that was parsed as 0, or nearly, may have been one such as 1e-500."""
    lines = np.flatnonzero(is_zero)
    if 20 * len(lines) > len(is_zero):
        return bool(TINY_NUMBER.search(data))
    spans = zip(starts[lines].tolist(), starts[lines + 1].tolist(), strict=True)
    return any(TINY_NUMBER.search(data, start, end) for start, end in spans)
