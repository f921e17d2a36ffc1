"""Families that are too large to load: a file mapped into memory, or a Dask collection."""

import math
import mmap
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial, reduce
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from skmultitest._family.family import Estimate, Family
from skmultitest._family.order import Cells, Histogram, Values, first_histogram, rank_margin
from skmultitest._family.questions import (
    PassResult,
    Question,
    answer_in_one_pass,
    merge_passes,
    row_blocks,
)
from skmultitest._family.values import inspect_block, to_floats, working_dtype
from skmultitest._methods import beyond_memory
from skmultitest._shared.types import Array, Elementwise, PerFamily
from skmultitest._shared.warnings import spelled

_MERGE_FAN_IN = 8
# One chunk in this many is read ahead, to guess where the cut will lie.
_SAMPLED_CHUNKS = 32
# The pass that tests that guess also looks at one row in this many, for a better one.
_SAMPLED_ROWS = 127
# Chunks can differ by more than chance, so a range takes in this share of the family if it may.
_GUESSED_SHARE = 0.005


class _OutOfCoreFamily(Family):
    """A family in chunks, where each pass is costly."""

    _kind: str
    _how_to_load: str
    _chunks: Sequence[Any]
    _gather_limit = 2**20
    # The range that the first pass gathers, and the histogram of a sample that it makes.
    _first_guess: tuple[Values, Histogram] | None = None

    def _read(
        self, chunks: Sequence[Any], questions: Sequence[Question], validate: bool
    ) -> PassResult:
        raise NotImplementedError

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        return self._read(self._chunks, questions, validate)

    def in_memory(self, user: str) -> NoReturn:
        advice = spelled(
            f", and will not load {self._kind} unasked. If they fit, pass {self._how_to_load}. "
            f"Beyond memory you can fit {beyond_memory()}, and call nse_path.",
            ". Leave out --scheduler, or choose another method.",
        )
        raise ValueError(f"{user} needs all the p-values in memory{advice}")

    def plan_cut(self, ceiling: float, estimate: Estimate | None = None) -> None:
        columns = range(self.batch[0]) if self.batch else [None]
        histograms = [first_histogram(ceiling, self.dtype, column) for column in columns]
        if estimate is not None and not self.batch and self.n_tests is None:
            # If the sample is at fault, the whole family will say what is wrong.
            with suppress(ValueError):
                self._first_guess = self._guess_from_chunks(histograms[0], estimate)
        self._planned += self._first_guess or histograms

    def _guess_from_chunks(
        self, histogram: Histogram, estimate: Estimate
    ) -> tuple[Values, Histogram] | None:
        if (n_chunks := len(self._chunks)) < 2:
            return None
        step = n_chunks // math.ceil(n_chunks / _SAMPLED_CHUNKS)
        sample = _SomeChunks(self, self._chunks[step // 2 :: step])
        sample._planned.append(histogram)
        n, variance = sample._tried(estimate, histogram.high)
        affordable = self._gather_limit / 2 * len(sample._chunks) / n_chunks
        width = min(_GUESSED_SHARE * sample.n_listed, affordable)
        cells = histogram.cells_from_zero(sample.ask(histogram)[0], self.dtype)
        guess = self._around(cells, n, max(rank_margin(variance), width / 2), histogram.high)
        return guess, replace(histogram, stride=_SAMPLED_ROWS)

    def _guesses(self, n: int, ceiling: float) -> Iterator[Values]:
        if self._first_guess is None:
            return
        guess, sampled = self._first_guess
        yield guess
        cells = sampled.cells_from_zero(self.ask(sampled)[0], self.dtype)
        share = n / self.count(ceiling)
        rank = share * cells.through.max(initial=0)
        # Should this guess miss too, the search that follows needs no pass to begin.
        self._planned.append(replace(sampled, stride=1))
        yield self._around(cells, rank, rank_margin(rank * (1 - share)), ceiling)

    def _around(self, cells: Cells, rank: float, margin: float, ceiling: float) -> Values:
        return Values(*cells.around(rank, margin, ceiling), None, self._gather_limit)


class _SomeChunks(Family):
    """A sample of one family, which stays where the family is."""

    def __init__(self, whole: _OutOfCoreFamily, chunks: Sequence[Any]):
        super().__init__((np.nan,), whole.dtype, None, fitting=True)
        self._whole, self._chunks = whole, chunks

    def _make_pass(self, questions: Sequence[Question], validate: bool) -> PassResult:
        return self._whole._read(self._chunks, questions, validate)

    def in_memory(self, user: str) -> NoReturn:
        self._whole.in_memory(user)


class MemmapFamily(_OutOfCoreFamily):
    _kind = "a numpy.memmap"
    _how_to_load = "numpy.asarray(X)"

    def __init__(self, values: np.memmap, n_tests: Any, fitting: bool):
        super().__init__(values.shape, working_dtype(values.dtype), n_tests, fitting)
        self._chunks = [np.asarray(values[rows]) for rows in row_blocks(self.shape)]

    def _read(
        self, chunks: Sequence[Any], questions: Sequence[Question], validate: bool
    ) -> PassResult:
        parts = (answer_in_one_pass(questions, validate, chunk) for chunk in chunks)
        return reduce(partial(merge_passes, questions), parts)

    def mask(self, threshold: PerFamily) -> Array:
        cut = self._comparable(threshold)
        return self._written(lambda block: to_floats(block) <= cut, np.dtype(bool), "mask")

    def mapped(self, function: Elementwise) -> Array:
        return self._written(partial(_map_chunk, function, self.dtype), self.dtype, "result")

    def _written(self, on_block: Elementwise, dtype: np.dtype, what: str) -> Array:
        """Return the result in a temporary file of its own, which goes when the result does."""
        self.validate()
        try:
            with tempfile.TemporaryFile() as file:
                # Through a map, writing to a full disk would kill the process.
                for chunk in self._chunks:
                    file.write(on_block(chunk).tobytes())
                file.flush()
                # Not a numpy.memmap, which joblib would try to reopen by its name.
                return np.frombuffer(mmap.mmap(file.fileno(), 0), dtype=dtype).reshape(self.shape)
        except OSError as error:
            n_bytes = math.prod(self.shape) * dtype.itemsize
            raise OSError(
                error.errno,
                f"Cannot write the {what} of {n_bytes:,} bytes to {tempfile.gettempdir()} "
                f"({error.strerror}). Free some space, or set TMPDIR to a folder that has enough.",
            ) from error


class DaskFamily(_OutOfCoreFamily):
    """Chunks are read where they are, and only merged answers reach the client."""

    _kind = "a Dask collection"
    _how_to_load = "X.compute()"

    def __init__(self, collection: Any, n_tests: Any, fitting: bool):
        self._is_array = hasattr(collection, "chunks")
        if self._is_array:
            shape, dtypes = collection.shape, [collection.dtype]
        elif hasattr(collection, "columns") and collection.ndim == 2:
            shape, dtypes = (np.nan, len(collection.columns)), list(collection.dtypes)
        elif hasattr(collection, "map_partitions") and hasattr(collection, "dtype"):
            shape, dtypes = (np.nan,), [collection.dtype]
        else:
            raise ValueError(
                f"X is a Dask {type(collection).__name__}; pass a Dask array or Series."
            )
        super().__init__(shape, working_dtype(*dtypes), n_tests, fitting)
        if self._is_array and self.batch:
            collection = collection.rechunk({1: -1})
        self._collection = collection

    @cached_property
    def _chunks(self) -> Sequence[Any]:  # type: ignore[override]
        chunks = self._collection.to_delayed()
        return list(chunks.ravel()) if self._is_array else chunks

    def _read(
        self, chunks: Sequence[Any], questions: Sequence[Question], validate: bool
    ) -> PassResult:
        from dask import delayed

        scan = delayed(partial(_answer_chunk, questions, validate, self.dtype), name="answer")
        merge = delayed(partial(merge_passes, questions), name="merge")
        parts = list(map(scan, chunks))
        while len(parts) > 1:
            groups = range(0, len(parts), _MERGE_FAN_IN)
            parts = [merge(*parts[start : start + _MERGE_FAN_IN]) for start in groups]
        return parts[0].compute()

    def mask(self, threshold: PerFamily) -> Any:
        return self._lazily(partial(np.greater_equal, self._comparable(threshold)), np.dtype(bool))

    def mapped(self, function: Elementwise) -> Any:
        return self._lazily(function, self.dtype)

    def _lazily(self, function: Elementwise, dtype: np.dtype) -> Any:
        """Return a collection of the input's kind. It validates each chunk as it is computed."""
        on_chunk = partial(_map_chunk, function, self.dtype)
        if self._is_array:
            meta = np.empty((0,) * self._collection.ndim, dtype=dtype)
            return self._collection.map_blocks(on_chunk, meta=meta)
        if self.batch:
            layout: Any = dict.fromkeys(self._collection.columns, dtype)
        else:
            layout = (self._collection.name, dtype)
        return self._collection.map_partitions(on_chunk, meta=layout)


def _chunk_values(chunk: Any, dtype: np.dtype) -> Array:
    return to_floats(chunk).astype(dtype, copy=False)


def _answer_chunk(
    questions: Sequence[Question], validate: bool, dtype: np.dtype, chunk: Any
) -> PassResult:
    return answer_in_one_pass(questions, validate, _chunk_values(chunk, dtype))


def _map_chunk(function: Elementwise, dtype: np.dtype, chunk: Any) -> Any:
    validity, values = inspect_block(_chunk_values(chunk, dtype))
    validity.raise_if_invalid("A chunk of X")
    result = function(values)
    if isinstance(chunk, pd.Series):
        return pd.Series(result, index=chunk.index, name=chunk.name)
    if isinstance(chunk, pd.DataFrame):
        return pd.DataFrame(result, index=chunk.index, columns=chunk.columns)
    return result
