"""The design that was not given: a donor or a batch among the columns that a study does not use.

There are n samples, and the design leaves d residual degrees of freedom. A column that adds q to
the design explains a share of the residual variance, which by chance is q / d on average. The
column is named if its share is large, and beyond chance among all the columns that were tried.
The rate of false alarms is checked by simulation, and is not proved.
"""

from collections.abc import Iterator
from contextlib import suppress
from enum import IntEnum, auto
from shlex import quote
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse, stats

from skmultitest._data.kinds import Column, holds_numbers
from skmultitest._data.matrix import some_columns
from skmultitest._shared.labels import some
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note, spelled
from skmultitest._study.samples import Samples

# The chance of a false alarm that is allowed, for all the columns together.
_LEVEL = 0.005
# A few samples have few arrangements. The very best of them may have this chance.
_LEVEL_OF_BEST = 0.05
# Up to this many samples, shuffles decide, and this many are made for each column.
_MOST_SHUFFLED = 100
_SHUFFLES_PER_COLUMN = 400
_SHUFFLES_AT_ONCE = 100
_FEWEST_SHUFFLES = 2000
# A column matters if its mean F statistic is this large. To be worth adjusting for, it must also
# explain this share of the variance beyond chance.
_LEAST_F = 1.25
_LEAST_SHARE = 0.02
# With this many rows in each level and class, the rows may be the cells of donors. Two levels are
# more often sexes or batches, so they need more.
_MANY_ROWS = 10
_MANY_ROWS_OF_TWO = 100
# A column is passed over if this share is missing, or if it has this many levels for each sample.
_MOST_MISSING = 0.2
_MOST_LEVELS = 2 / 3
# Numbers restate the design if it explains this share of their ranks' variance.
_RESTATED = 0.9
# Fewer levels than this, each with its own amount of y, are labels of doses and not subjects.
_FEWEST_SUBJECTS = 6
# Fewer features cannot show a pattern.
_FEWEST_FEATURES = 10
# Many cells need few features, so only about this many values are taken.
_MOST_VALUES = 2**22
_FEWEST_TAKEN = 64
# Subjects are sought again without this many of the strongest columns, if those have few levels.
_MOST_SET_ASIDE = 3
_FEW_LEVELS = 50
_MOST_NAMED = 8
_ROUNDING = 1e-9


class _Role(IntEnum):
    """What a column may be. The first role that some column has is the one to mend first."""

    # Each of its levels has one class.
    NESTED = auto()
    # Many rows share a level and a class.
    CROWDED = auto()
    FACTOR = auto()
    NUMBER = auto()
    # It is nested, but some class has only one level. No option can mend that.
    CONFOUNDED = auto()


class _Candidate(NamedTuple):
    name: str
    role: _Role
    # Orthonormal columns that span it, of shape (n, levels), or (n, 1) for numbers.
    span: sparse.csr_array

    @property
    def is_subject(self) -> bool:
        return self.role in (_Role.NESTED, _Role.CROWDED)


class _Finding(NamedTuple):
    column: _Candidate
    # The share of the variance that it explains, and the degrees of freedom: added and in all.
    share: float
    added_df: int
    df: int

    @property
    def by_chance(self) -> float:
        return self.added_df / self.df

    @property
    def excess(self) -> float:
        return self.share - self.by_chance

    @property
    def matters(self) -> bool:
        """Among thousands of cells, donors that explain very little still void the test."""
        if not 0 < self.added_df < self.df:
            return False
        mean_square_left = (1 - self.share) / (self.df - self.added_df)
        has_large_f = self.share / self.added_df >= _LEAST_F * mean_square_left
        return has_large_f and (self.column.is_subject or self.excess >= _LEAST_SHARE)


def unused_columns(samples: Samples, residuals: Array, basis: Array) -> Iterator[Note]:
    """Point out the unused columns that explain far more of the residuals than chance would.

    `residuals` has the shape (n, some features), with 0 in gaps. `basis` is an orthonormal basis of
    the whole design, of shape (n, parameters).
    """
    candidates = [
        candidate
        for name, column in samples.unused.items()
        if (candidate := _candidate(str(name), column, samples, basis)) is not None
    ]
    if not candidates:
        return
    n, n_features = residuals.shape
    taken = some_columns(n_features, max(_MOST_VALUES // n, _FEWEST_TAKEN))
    variation = _Variation(residuals[:, taken], basis)
    if variation.values.shape[1] < _FEWEST_FEATURES:
        return
    found = variation.findings(candidates, len(candidates))
    found += _masked_subjects(variation, candidates, found)
    if found:
        found.sort(key=lambda finding: (finding.column.role, -finding.excess))
        yield Note("unused_column", _wording(found, samples))


def _masked_subjects(
    variation: "_Variation", candidates: list[_Candidate], found: list[_Finding]
) -> list[_Finding]:
    """Look for subjects again without the strongest columns, such as the depth or type of cells."""
    names = {finding.column.name for finding in found}
    hidden = [column for column in candidates if column.is_subject and column.name not in names]
    strongest = sorted(found, key=lambda finding: -finding.excess)[:_MOST_SET_ASIDE]
    spans = [f.column.span.toarray() for f in strongest if f.column.span.shape[1] <= _FEW_LEVELS]
    if not (hidden and spans):
        return []
    basis = linalg.orth(np.hstack([variation.basis, *spans]))
    rest = _Variation(variation.values - basis @ (basis.T @ variation.values), basis)
    return [variation.share_of(each.column) for each in rest.findings(hidden, len(candidates))]


# What each column may be


def _candidate(name: str, column: pd.Series, samples: Samples, basis: Array) -> _Candidate | None:
    """Return None for an identifier, a constant, or a column that restates the design."""
    if column.isna().mean() > _MOST_MISSING:
        return None
    try:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
    except TypeError:  # it holds lists
        return None
    if len(distinct) < 2:
        return None
    numbers = _numbers(pd.Series(distinct), codes)
    if numbers is not None:
        span = _span_of_numbers(numbers, samples.y, basis)
        return None if span is None else _Candidate(name, _Role.NUMBER, span)

    n, sizes = len(codes), np.bincount(codes)
    role = _role_of_levels(codes, samples) if len(sizes) <= _MOST_LEVELS * n else None
    if role is None:
        return None
    return _Candidate(name, role, sparse.csr_array((sizes[codes] ** -0.5, (np.arange(n), codes))))


def _numbers(distinct: pd.Series, codes: Array) -> pd.Series | None:
    """Return each row's number, or None if the distinct values are labels."""
    if not isinstance(distinct.dtype, pd.CategoricalDtype) and distinct.dtype.kind == "O":
        with suppress(ValueError, TypeError):
            distinct = pd.to_numeric(distinct)
    if not holds_numbers(distinct):
        return None
    numbers = distinct.iloc[codes]
    present = Column(numbers.dropna())
    # A measurement has rare values in its tails, however many cells there are. Donors have none.
    are_ids = present.is_whole and np.bincount(codes).min() >= _MANY_ROWS
    return None if are_ids or present.has_classes("study_covariate") else numbers


def _span_of_numbers(
    numbers: pd.Series, y: pd.Series | None, basis: Array
) -> sparse.csr_array | None:
    """Take the ranks, so that one extreme value cannot explain one odd sample."""
    ranks = numbers.rank().to_numpy(np.float64, na_value=np.nan)
    centred = np.nan_to_num(ranks - np.nanmean(ranks))
    if not centred.any():
        return None
    unit = centred / np.linalg.norm(centred)
    if np.sum((basis.T @ unit) ** 2) > _RESTATED:
        return None
    if y is not None and not holds_numbers(y) and _are_bins(pd.factorize(y)[0], ranks):
        return None
    return sparse.csr_array(unit[:, np.newaxis])


def _are_bins(codes: Array, numbers: Array) -> bool:
    """Whether the levels cut the numbers into ranges that do not overlap."""
    ranges = pd.Series(numbers).groupby(codes).agg(["min", "max"]).dropna().sort_values("min")
    return bool((ranges["max"].to_numpy()[:-1] < ranges["min"].to_numpy()[1:]).all())


def _role_of_levels(codes: Array, samples: Samples) -> _Role | None:
    y, n_levels = samples.y, codes.max() + 1
    classes = np.zeros_like(codes) if y is None else pd.factorize(y)[0]
    # The class of each pair of a level and a class that occurs.
    class_of_pairs = np.unique(classes * n_levels + codes) // n_levels
    is_nested = len(class_of_pairs) == n_levels
    levels_per_class = np.bincount(class_of_pairs)

    if y is not None and holds_numbers(y):
        if is_nested and n_levels >= _FEWEST_SUBJECTS:
            return _Role.NESTED
        if _are_bins(codes, y.to_numpy()):
            return None
    elif y is not None and is_nested:
        if levels_per_class.max() == 1:
            return None
        return _Role.NESTED if levels_per_class.min() > 1 else _Role.CONFOUNDED
    elif y is None and n_levels >= _FEWEST_SUBJECTS:
        return _Role.NESTED
    many = _MANY_ROWS if n_levels > 2 else _MANY_ROWS_OF_TWO
    is_crowded = samples.subjects is None and len(codes) >= many * len(class_of_pairs)
    return _Role.CROWDED if is_crowded else _Role.FACTOR


# Whether it explains more than chance


class _Variation:
    """The residuals, scaled to a total of 1, so that no feature or sample outweighs the rest."""

    def __init__(self, residuals: Array, basis: Array):
        n, n_features = residuals.shape
        self.basis, self.df = basis, n - basis.shape[1]
        lengths = np.linalg.norm(residuals, axis=0)
        varies = lengths > _ROUNDING * lengths.max(initial=0)
        # A sparse product would copy the values each time, unless they are stored by row.
        values = np.divide(residuals[:, varies], lengths[varies], order="C")
        # A sample that the design fits exactly has only rounding left, which must stay small.
        values /= np.maximum(np.linalg.norm(values, axis=1, keepdims=True), np.sqrt(_ROUNDING))
        values -= basis @ (basis.T @ values)
        self.values = values / (np.linalg.norm(values) or 1)

        # It is 1 if all the features are alike, and near 1 / d if they are many and independent.
        products = self.values @ self.values.T if n < n_features else self.values.T @ self.values
        self.concentration = float(np.sum(products**2))

    def findings(self, columns: list[_Candidate], n_tried: int) -> list[_Finding]:
        shares = map(self.share_of, columns)
        return [each for each in shares if each.matters and self._is_beyond_chance(each, n_tried)]

    def _is_beyond_chance(self, finding: _Finding, n_tried: int) -> bool:
        chance = n_tried * self._pvalue(finding.share, finding.added_df)
        if len(self.values) > _MOST_SHUFFLED:
            return chance <= _LEVEL
        return chance <= _LEVEL_OF_BEST and self._beats_shuffles(finding.column.span, n_tried)

    def share_of(self, column: _Candidate) -> _Finding:
        """Find the share that a column explains, and the degrees of freedom that it adds.

        Only its part outside the design counts. A direction at an angle θ to the design keeps
        sin² θ of its squared length there. One with θ = 0, as y is among nested donors, adds none.
        """
        span = column.span
        coordinates = span.T @ self.values
        directions, cosines, _ = np.linalg.svd(span.T @ self.basis, full_matrices=False)
        squared_sines = 1 - cosines**2
        is_outside = squared_sines > _ROUNDING
        along = np.sum((directions.T @ coordinates)[is_outside] ** 2, axis=1)
        share = np.sum(coordinates**2) + along @ (1 / squared_sines[is_outside] - 1)
        added_df = span.shape[1] - int(np.count_nonzero(~is_outside))
        return _Finding(column, float(share), added_df, self.df)

    def _pvalue(self, share: float, added_df: int) -> float:
        """Approximate the chance that a subspace of random directions explains as much.

        One feature's share has a beta law, and that of many has the same mean and less variance,
        which is known. The tail is the longer of that law's and the normal one.
        """
        a, b = added_df / 2, (self.df - added_df) / 2
        mean = a / (a + b)
        deviation_of_one = np.sqrt(mean * (1 - mean) / (a + b + 1))
        variance_ratio = (self.df * self.concentration - 1) / (self.df - 1)
        excess = (share - mean) / np.sqrt(max(variance_ratio, _ROUNDING))
        tails = stats.beta.sf(mean + excess, a, b), stats.norm.sf(excess / deviation_of_one)
        return float(max(tails))

    def _beats_shuffles(self, span: sparse.csr_array, n_tried: int) -> bool:
        """Among few samples, a column of noise can hit an odd sample or a hidden group by chance.

        A shuffle's score is how much more alike than chance the samples are that it joins.
        """
        n = len(self.values)
        outside = np.eye(n) - self.basis @ self.basis.T
        likeness = (self.values @ self.values.T - outside / self.df).ravel()
        joins = (span @ span.T).toarray()
        observed = joins.ravel() @ likeness

        n_shuffles = max(_SHUFFLES_PER_COLUMN * n_tried, _FEWEST_SHUFFLES)
        rng, n_better, n_as_good = np.random.default_rng(0), 0, 0
        for _ in range(n_shuffles // _SHUFFLES_AT_ONCE):
            orders = rng.permuted(np.tile(np.arange(n), (_SHUFFLES_AT_ONCE, 1)), axis=1)
            shuffled = joins[orders[:, :, np.newaxis], orders[:, np.newaxis, :]]
            scores = shuffled.reshape(_SHUFFLES_AT_ONCE, n * n) @ likeness
            n_better += int(np.sum(scores > observed + _ROUNDING))
            n_as_good += int(np.sum(scores > observed - _ROUNDING))
            level = _LEVEL if n_better else _LEVEL_OF_BEST
            if n_as_good > level / n_tried * n_shuffles:
                return False
        return True


# What to tell the user


def _wording(found: list[_Finding], samples: Samples) -> str:
    first, *others = found
    text = (
        f"The column {first.column.name!r} was not used, but explains {first.share:.1%} of the "
        f"variation that the design leaves, where chance would explain {first.by_chance:.2%}."
    )
    if others:
        names = some([other.column.name for other in others], _MOST_NAMED)
        text += f" {names} also explain{'s' if len(others) == 1 else ''} more than chance."
    alike = [finding.column.name for finding in found if finding.column.role is first.column.role]
    return f"{text} {_advice(first.column.role, alike[:_MOST_NAMED], samples)}"


def _advice(role: _Role, names: list[str], samples: Samples) -> str:
    """`names` are the columns with this role, the strongest first."""
    name = names[0]
    dependent = (
        f"The rows of one {name!r} are then not independent, as the cells of one donor are not, "
        "and the count and the list may be far too high."
    )
    if role is _Role.NESTED:
        instead = "" if samples.subjects is None else f" in place of {samples.subjects.name!r}"
        return f"{dependent} Give {_as_subject(name)}{instead}."
    if role is _Role.CONFOUNDED:
        return (
            f"{dependent} Some class has only one {name!r}, so its effect cannot be told from it."
        )
    if role is _Role.CROWDED:
        return (
            "If the rows are cells or replicates of donors, they are not independent, and the "
            "count and the list may be far too high. Give the column of the donors: "
            f"{' or '.join(map(_as_subject, names))}. If each row is a donor of its own, give "
            f"{_as_covariate(name, samples)}."
        )
    return (
        "Left out, it can hide effects, or pass for them. Unless it is itself a result of what is "
        f"tested, give {_as_covariate(name, samples)}."
    )


def _as_subject(name: str) -> str:
    return spelled(f"subjects={name!r}", f"--subject {quote(name)}")


def _as_covariate(name: str, samples: Samples) -> str:
    return spelled(f"covariates={[*samples.covariates, name]!r}", f"--adjust {quote(name)}")
