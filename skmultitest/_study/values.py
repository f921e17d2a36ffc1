"""The values that are tested: the features filtered, and the samples scaled."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._counts import DEFAULT_MIN_COUNT, LogCounts, learn_scaling, scaling_by
from skmultitest._data.matrix import (
    Derived,
    Features,
    Matrix,
    as_dense,
    check_finite,
    column_blocks,
    column_means,
    some_columns,
    take_columns,
)
from skmultitest._shared.labels import as_text, plain_ids, some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, option, warn
from skmultitest._study.record import Kind, ScaledBy
from skmultitest._study.samples import Samples

NormalizeWord: TypeAlias = Literal["auto", "mode", "scale", "none"]
# A word, or the features by which alone to scale.
Normalize: TypeAlias = NormalizeWord | Iterable[Hashable]

# Samples with a lower mean count than this are as shallow as single cells, and get a lower filter.
_SHALLOW_MEAN = 3
_SHALLOW_MIN_COUNT = 1
# Up to this many values are held as a dense array, which is the fastest to test.
_MOST_DENSE_VALUES = 2**22
# With fewer features, a sample's median log ratio is no measure of its loading.
_FEWEST_TO_SCALE_BY = 20
# The checks look at this many features. With many samples they take only as many as have
# `_PROBED_VALUES` values, but at least `_LEAST_PROBED`.
_MOST_PROBED = 2048
_PROBED_VALUES = 2**20
_LEAST_PROBED = 256


class Probe(NamedTuple):
    """A fixed choice of the features, held dense, at which the checks look."""

    # Shape (samples, chosen features), with NaN in a missing cell.
    values: Array
    # Marks the features in which most samples have a value that is not 0 and not the lowest. The
    # others, such as rare genes, cannot show how noisy one sample is.
    is_informative: Array


@dataclass(frozen=True)
class TestedValues:
    """A matrix, with what turns it into the values that are tested."""

    kind: Kind
    # Shape (samples, all the features): counts, or logarithms, or values.
    source: Matrix
    # The positions of the features that the filter kept.
    kept: Array
    # What is taken from each sample. For counts it is log2 of its size over `mean_size`.
    offsets: Array
    scaled_by: ScaledBy = "nothing"
    # Of counts only: each sample's total in the kept features, the mean size, and the filter.
    depths: Array | None = None
    mean_size: float = 1.0
    min_count: float | None = None

    @cached_property
    def X(self) -> Features:
        """The values less `level`, of shape (samples, kept features). If large, made as read."""
        if self.kind == "counts":
            logs = self._log_counts()
            return logs.dense_above_zero() if self._is_small else logs.above_zero()
        if not self.offsets.any():
            return as_dense(self.source) if self._is_small else self.source
        subtract = partial(_less, self.offsets)
        if self._is_small:
            return subtract(as_dense(self.source))
        return Derived(self.source, subtract)

    @property
    def _is_small(self) -> bool:
        return self.source.shape[0] * len(self.kept) <= _MOST_DENSE_VALUES

    @property
    def level(self) -> float:
        """What is taken from all the values, so that counts stay sparse. No contrast sees it."""
        return self._log_counts().level_of_zero() if self.kind == "counts" else 0.0

    def _log_counts(self) -> LogCounts:
        sizes = self.mean_size * np.exp2(self.offsets)
        return LogCounts(self.source, self.kept, sizes, self.mean_size)

    @cached_property
    def means(self) -> Array:
        return column_means(self.X) + self.level

    @property
    def scales(self) -> Array:
        """What each sample was divided by. For counts, that is beyond its total."""
        with np.errstate(over="ignore"):
            scales = np.exp2(self.offsets)
        return scales if self.depths is None else scales * self.mean_size / self.depths

    def lowered_by(self, offsets: Array) -> Self:
        """Take an amount from all the values of each sample.

        Counts get a larger library instead. That lowers a high count by just as much, and leaves
        a 0 where it is, so that no effect arises in a gene that neither class has.
        """
        return replace(self, offsets=self.offsets + offsets)

    def times(self, factors: Array) -> Features:
        """Return `X` with each sample multiplied by its factor."""
        multiply = partial(_times, factors)
        if self._is_small and isinstance(self.X, np.ndarray):
            return multiply(self.X)
        return Derived(self.X, multiply)

    def of_samples(self, rows: Array) -> Self:
        depths = None if self.depths is None else self.depths[rows]
        return replace(self, source=self.source[rows], offsets=self.offsets[rows], depths=depths)

    @cached_property
    def probe(self) -> Probe:
        """Prefer the informative features, and among those the ones without missing cells."""
        n_samples, n_features = self.X.shape
        n_telling, has_gaps = np.empty(n_features), np.zeros(n_features, dtype=bool)
        for columns, block in column_blocks(self.X):
            if isinstance(block, np.ndarray):
                check_finite(block)
                is_telling = (block > np.fmin.reduce(block)) & (block != 0)
                n_telling[columns] = np.count_nonzero(is_telling, axis=0)
                has_gaps[columns] = np.isnan(block).any(axis=0)
            else:
                n_telling[columns] = np.bincount(block.indices, block.data != 0, len(columns))
        is_informative = n_telling > n_samples / 2

        for is_candidate in (is_informative & ~has_gaps, is_informative):
            if np.count_nonzero(is_candidate) >= _LEAST_PROBED:
                most = int(np.clip(_PROBED_VALUES // n_samples, _LEAST_PROBED, _MOST_PROBED))
                candidates = np.flatnonzero(is_candidate)
                chosen = candidates[some_columns(len(candidates), most)]
                break
        else:
            chosen = np.sort(np.argsort(-n_telling, kind="stable")[:_LEAST_PROBED])
        values = as_dense(take_columns(self.X, chosen)).astype(np.float64)
        return Probe(values, is_informative[chosen])


def _times(factors: Array, block: Matrix) -> Matrix:
    """Multiply each row of a dense or a CSR block by its factor."""
    if isinstance(block, np.ndarray):
        return block * factors[:, np.newaxis]
    return sparse.csr_array(sparse.diags_array(factors) @ block)


def _less(offsets: Array, block: Matrix) -> Matrix:
    """Take each row's offset from a dense or a CSR block, but leave a feature's floor where it is.

    A floor is a 0, or the lowest value, that half the samples or more have. It stands for "not
    seen", and moving it would make an effect in a feature that neither class has.
    """
    if not isinstance(block, np.ndarray):
        # Every column of a sparse block is at least half zeros.
        offset_of_entry = np.repeat(offsets, np.diff(block.indptr))
        lowered = np.where(block.data == 0, 0, block.data - offset_of_entry)
        return sparse.csr_array((lowered, block.indices, block.indptr), block.shape)
    n_for_a_floor = max(len(block) / 2, 2)
    is_mostly_zero = np.count_nonzero(block == 0, axis=0) >= n_for_a_floor
    is_lowest = block == np.where(is_mostly_zero, 0, np.fmin.reduce(block))
    is_floor = is_lowest & (np.count_nonzero(is_lowest, axis=0) >= n_for_a_floor)
    return np.where(is_floor, block, block - offsets[:, np.newaxis])


def values_of(
    samples: Samples, kind: Kind, normalize: Normalize, min_count: float | Literal["auto"]
) -> TestedValues:
    """Filter and scale the pooled samples. Intensities have been logged before they were pooled."""
    controls = None if isinstance(normalize, str) else _named(normalize, samples.features)
    if kind == "counts":
        by_totals = controls is None and normalize == "none"
        return _of_counts(samples, by_totals, controls, min_count)
    if min_count != "auto":
        raise ValueError(
            f"{option('min_count')} filters counts, and these data are taken for {kind}. Leave it "
            f"out, or give {option('data', 'counts')}."
        )

    n_samples, n_features = samples.X.shape
    values = TestedValues(kind, samples.X, np.arange(n_features), np.zeros(n_samples))
    if controls is not None:
        offsets = _median_ratios(samples.X[:, np.flatnonzero(controls)], samples.names)
        return replace(values, offsets=offsets, scaled_by="features")
    if kind == "intensities" and normalize != "none" and n_features >= _FEWEST_TO_SCALE_BY:
        offsets = _median_ratios(samples.X, samples.names)
        return replace(values, offsets=offsets, scaled_by="median ratio")
    return values


def _named(controls: Iterable[Hashable], features: pd.Index) -> Array:
    """Return the mask of the features that `normalize` names."""
    wanted = as_text(plain_ids(list(controls)))
    names = pd.Index(as_text(plain_ids(features)))
    is_absent = ~pd.Index(wanted).isin(names)
    if is_absent.all():
        raise ValueError(
            f"None of the features to scale by is in the matrix. {option('normalize')} has "
            f"{some(wanted, 3) or 'none'}, and the matrix has {some(names, 3)}. Name them alike."
        )
    if is_absent.any():
        text = f"Some features to scale by are not in the matrix: {some(wanted[is_absent])}."
        warn(Note("controls_absent", text))
    return names.isin(wanted)


def _median_ratios(logs: Matrix, names: pd.Index) -> Array:
    """Return each sample's median log ratio to the features' means."""
    dense = as_dense(logs)
    means = column_means(dense)
    is_empty = np.isnan(dense).all(axis=1)
    if is_empty.any():
        raise ValueError(
            f"{some(names[is_empty])} cannot be scaled, as no feature to scale by has a value "
            f"there. Leave such a sample out, or give {option('normalize', 'none')}."
        )
    return np.array([np.nanmedian(row - means) for row in dense])


def _of_counts(
    samples: Samples, by_totals: bool, controls: Array | None, min_count: float | Literal["auto"]
) -> TestedValues:
    """Scale by TMM; by the totals alone; or by the features in the mask `controls`."""
    counts, names = samples.X, (samples.names, samples.features)
    n_samples, n_features = counts.shape
    if min_count == "auto":
        is_shallow = np.median(np.ravel(counts.sum(axis=1))) < _SHALLOW_MEAN * n_features
        min_count = _SHALLOW_MIN_COUNT if is_shallow else DEFAULT_MIN_COUNT
    scaling = learn_scaling(counts, samples.y, names, min_count)
    kept = np.flatnonzero(scaling.support)
    if not len(kept):
        raise ValueError(
            f"None of the {n_features:,} features has {min_count:g} or more counts in enough of "
            f"the {n_samples:,} samples. Lower {option('min_count')}, or if these are not raw "
            f"counts, give {option('data', 'values')}."
        )

    depths = scaling.totals
    scaled_by: ScaledBy
    if controls is not None:
        by_controls = scaling_by(counts, controls, names).sizes
        # The sizes keep the libraries' geometric mean, and so the values stay counts per million.
        sizes = by_controls * np.exp(np.log(depths / by_controls).mean())
        scaled_by = "features"
    elif by_totals:
        sizes, scaled_by = depths, "library size"
    else:
        sizes, scaled_by = scaling.sizes, "TMM"
    mean_size = float(sizes.mean())
    offsets = np.log2(sizes / mean_size)
    return TestedValues("counts", counts, kept, offsets, scaled_by, depths, mean_size, min_count)
