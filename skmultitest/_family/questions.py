"""Questions about p-values whose answers for separate blocks merge.

Any number of them share one pass over the data, in blocks that fit the processor's cache. The
same pass serves an array in memory and each chunk on a cluster.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from skmultitest._family.values import Validity, bits, count_true, inspect_block, to_floats
from skmultitest._shared.types import Array, Elementwise

# A block's masks stay under 128 KiB, from which size Dask's workers map fresh pages for each one.
_VECTOR_BLOCK = 120_000
_MATRIX_BLOCK = 2**20
_MIXER = np.uint64(0x9E3779B97F4A7C15)


@dataclass(frozen=True)
class Constant:
    """The function h(x) = value. A family knows its means without reading the data."""

    value: float

    def __call__(self, p: Array) -> Array:
        return np.full(np.shape(p), self.value)


@dataclass(frozen=True)
class Step:
    """The function h(x) = 1{x > at} / (1 - at). A family gets its means from counts."""

    at: float

    def __call__(self, p: Array) -> Array:
        return (np.asarray(p) > self.at) / (1 - self.at)


class Question:
    """Subclasses are frozen dataclasses, so that a family can remember their answers."""

    def answer(self, block: Array) -> Any:
        raise NotImplementedError

    def merge(self, first: Any, second: Any) -> Any:
        return first + second


@dataclass(frozen=True)
class Count(Question):
    """The number of p-values at or below a cut."""

    cut: float

    def answer(self, block: Array) -> Any:
        return count_true(block <= self.cut)


@dataclass(frozen=True)
class Sums(Question):
    """The sums of h(p) and of its square."""

    h: Elementwise

    def answer(self, block: Array) -> Any:
        missing = np.isnan(block)
        if missing.any():
            terms = np.where(missing, 0, _evaluate(self.h, np.where(missing, 0.5, block)))
        else:
            terms = _evaluate(self.h, block)
        return np.array([terms.sum(axis=0), np.einsum("i...,i...->...", terms, terms)])


@dataclass(frozen=True)
class SumsBelow(Question):
    """At each of some rising cuts, the sum of h(p) over p <= cut; without h, the count."""

    cuts: tuple[float, ...]
    h: Elementwise | None = None

    def answer(self, block: Array) -> Any:
        cuts = np.array(self.cuts, dtype=block.dtype)
        if block.ndim == 1 and self.h is None:
            return np.searchsorted(np.sort(np.compress(block <= cuts[-1], block)), cuts, "right")
        where = np.nonzero(block <= cuts[-1])
        width = math.prod(block.shape[1:])
        cell = np.searchsorted(cuts, block[where]) * width + (where[1] if block.ndim == 2 else 0)
        weights = None if self.h is None else _evaluate(self.h, block[where])
        sums = np.bincount(cell, weights, minlength=len(cuts) * width)
        return sums.reshape(len(cuts), *block.shape[1:]).cumsum(axis=0)


@dataclass(frozen=True)
class Checksum(Question):
    """A number that depends on the p-values, but not on their order or on missing ones."""

    def answer(self, block: Array) -> Any:
        mixed = (bits(np.abs(block)).astype(np.uint64) + np.uint64(1)) * _MIXER
        return np.where(np.isnan(block), np.uint64(0), mixed ^ (mixed >> np.uint64(32))).sum(axis=0)

    def merge(self, first: Any, second: Any) -> Any:
        return np.add(first, second)  # wraps around without a warning


@dataclass(frozen=True)
class Largest(Question):
    """The largest listed p-value of each family."""

    def answer(self, block: Array) -> Any:
        return np.fmax.reduce(block, axis=0, initial=0)

    def merge(self, first: Any, second: Any) -> Any:
        return np.maximum(first, second)


@dataclass(frozen=True)
class CountFrom(Question):
    """The number of p-values at or above a floor, where each family has its own."""

    floors: tuple[float, ...]

    def answer(self, block: Array) -> Any:
        return count_true(block >= np.array(self.floors))


@dataclass(frozen=True)
class ShortList(Question):
    """All the rows, or None if there are more than `limit`."""

    limit: int

    def answer(self, block: Array) -> Any:
        return block.flatten() if len(block) <= self.limit else None

    def merge(self, first: Any, second: Any) -> Any:
        return None if first is None or second is None else self.answer(np.append(first, second))


def _evaluate(h: Elementwise, p: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.broadcast_to(np.asarray(h(p), dtype=np.float64), p.shape)


class PassResult(NamedTuple):
    """The outcome of a pass over a run of rows."""

    validity: Validity
    answers: list[Any]


def row_blocks(shape: tuple[int, ...]) -> Iterator[slice]:
    size = _VECTOR_BLOCK if len(shape) == 1 else max(1, _MATRIX_BLOCK // shape[1])
    return (slice(start, start + size) for start in range(0, max(shape[0], 1), size))


def answer_in_one_pass(questions: Sequence[Question], validate: bool, values: Array) -> PassResult:
    """Answer all the questions in one pass, validating on the way if asked to."""

    def answer_block(rows: slice) -> PassResult:
        block = to_floats(np.asarray(values[rows]))
        validity, block = inspect_block(block) if validate else (Validity(len(block)), block)
        return PassResult(validity, [question.answer(block) for question in questions])

    return reduce(
        lambda first, second: merge_passes(questions, first, second),
        map(answer_block, row_blocks(values.shape)),
    )


def merge_passes(
    questions: Sequence[Question], first: PassResult, *later: PassResult
) -> PassResult:
    validity, answers = first
    for other in later:
        validity = validity.then(other.validity)
        answers = [q.merge(a, b) for q, a, b in zip(questions, answers, other.answers, strict=True)]
    return PassResult(validity, answers)
