"""What a column of adjusted p-values shows about the raw ones beside it.

Throughout, p are the raw values, q the adjusted ones, and m the number of tests that were run.
"""

import math
import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from skmultitest._shared.types import Array
from skmultitest.io._columns.first_rows import LenientReader, rounding_error, sample_values
from skmultitest.io._formats.names import Kind, interpret, words_of
from skmultitest.io._formats.table import Table

# Agreement in fewer rows than this may be chance.
_FEWEST_ROWS = 3
# So many rows are needed to see that q / p falls with the rank.
_ROWS_FOR_A_TREND = 20
# To save time, so many adjusted columns are compared, and so many first ones searched for raw.
_MOST_COLUMNS = 4
_WIDEST_SEARCHED = 100
# Up to here a float holds every whole number.
_MOST_TESTS = 2.0**53
_PROCEDURES = ("BH", "Bonferroni", "Holm")
# Coarsely rounded values fit a wrong procedure too, but then only vaguely. A fit counts if its
# largest m is within this factor of its least.
_VAGUEST = 1.3
# Within this share of the number that Benjamini-Yekutieli implies, that is the explanation.
_BY_TOLERANCE = 0.01
# These are not a multiple of the p-value that the number of tests fixes.
_UNRELATED = re.compile(
    r"\b(?:by|yekutieli|l ?fdr|loc(?:al)?|s ?value|emp2|tukey|dunnett|scheff\w*)\b"
)
_PLAIN_BH = re.compile("benjamini|bh|fdr")
# Storey's q-values are BH's times pi0, so they imply only a least m.
_WITH_PI0 = re.compile(r"\bq(?: ?val(?:ue)?s?)?\b|storey")


class Implied(NamedTuple):
    """The numbers of tests at which a procedure gives the adjusted column, within its rounding."""

    # None if no procedure fits, and the numbers are only rough.
    procedure: str | None
    least: int
    likeliest: int
    most: float


def adjusted_columns(table: Table, position: int) -> list[int]:
    """Return the adjusted columns that may belong to this one, the nearest first."""
    log = interpret(table.labels[position]).log
    # Plain, or the same logarithm as this column; beside plain p-values, log10 too.
    allowed_logs = ("", log or "log10")
    found = [
        other
        for other, meaning in enumerate(map(interpret, table.labels))
        if other != position and meaning.kind is Kind.ADJUSTED and meaning.log in allowed_logs
    ]
    # Of two that are equally near, the one to the right comes first.
    return sorted(found, key=lambda other: (abs(other - position), -other))[:_MOST_COLUMNS]


def are_equal(pvalues: Array, adjusted: Array, is_whole: bool) -> bool:
    """Return whether the two are one column. `is_whole` says that they are all of one family."""
    both = ~np.isnan(pvalues + adjusted)
    p = pvalues[both]
    q = adjusted[both]
    if len(np.unique(p[(p > 0) & (p < 1)])) < _FEWEST_ROWS:
        return False
    if np.allclose(p, q, rtol=1e-6, atol=0):
        return True
    error = rounding_error(p) + rounding_error(q)
    if not is_whole or (np.abs(p - q) > error).any():
        return False
    # They differ by rounding alone. That tells only if the mildest adjustment would have shown.
    mildest = stats.false_discovery_control(p)
    would_show = mildest - q > error * (1 + mildest / p.clip(1e-300))
    return bool(would_show.sum() >= _FEWEST_ROWS)


def more_tests_than_rows(
    pvalues: Array, adjusted: Array, label: str, n_tests: int | None, slack: float = 0
) -> Implied | None:
    """Return the number of tests that the adjusted values imply, if fewer are counted."""
    words = words_of(label)
    if _UNRELATED.search(words):
        return None
    fits = _implied_tests(pvalues, adjusted, slack)
    if not fits:
        return None
    # Some tools count the rows without a p-value too.
    if any(fit.least <= max(len(pvalues), n_tests or 0) for fit in fits):
        return None
    # Benjamini-Yekutieli is BH with m times the m-th harmonic number for m.
    m = n_tests or np.count_nonzero(~np.isnan(pvalues))
    as_by = m * (special.digamma(m + 1) + np.euler_gamma)
    fit = _agreed(fits)
    if fit.procedure in ("BH", None) and abs(fit.likeliest / as_by - 1) < _BY_TOLERANCE:
        return None
    if fit.procedure == "BH" and _WITH_PI0.search(words) and not _PLAIN_BH.search(words):
        return fit._replace(most=math.inf)
    return fit


def _agreed(fits: list[Implied]) -> Implied:
    """Return the first fit, or only a least number if the fits are too far apart to advise one."""
    least = min(fit.least for fit in fits)
    most = max(fit.most for fit in fits)
    if len(fits) == 1 or most <= _VAGUEST * least:
        return fits[0]
    return Implied(None, least, least, math.inf)


def _implied_tests(pvalues: Array, adjusted: Array, slack: float = 0) -> list[Implied]:
    """Solve BH, Holm and Bonferroni for m, taking the rows to be the smallest p-values.

    `slack` is the relative error of values that come from rounded logarithms.
    """
    listed = ~np.isnan(pvalues)
    order = np.lexsort((adjusted[listed], pvalues[listed]))
    p = pvalues[listed][order].astype(float)
    q = adjusted[listed][order].astype(float)
    # The largest value may be a cap at 1, or come from a row that is not listed.
    telling = (p > 1e-300) & (q > 0) & (q < np.fmax.reduce(q, initial=0))
    if telling.sum() < _FEWEST_ROWS or (q[telling] > 1).any():
        return []
    p_error = rounding_error(p) + slack * p
    q_error = rounding_error(q) + slack * q
    falls = q + q_error < np.fmax.accumulate(q - q_error)
    if falls[telling].mean() > 0.05:
        return []  # not a function of these p-values
    # If rounding has left the p-values all alike, any rising column looks like some procedure.
    if len(np.unique(p[telling])) >= _FEWEST_ROWS:
        # First take the p-values as exact, and then as rounded.
        for error in (1e-12 * p, p_error):
            fits = [_solve(name, p, error, q, q_error, telling) for name in _PROCEDURES]
            if found := [fit for fit in fits if fit]:
                return found
    least_factors = (q - q_error) / (p + p_error)
    return _without_a_formula(least_factors[telling], ranks=np.flatnonzero(telling) + 1)


def _without_a_formula(factors: Array, ranks: Array) -> list[Implied]:
    """Judge m from the factors by which the p-values were raised."""
    # Where rows were dropped for another reason than their p-value, BH still falls as 1 / rank.
    low, middle, high = np.quantile(factors * ranks, [0.1, 0.5, 0.9]).clip(0, _MOST_TESTS)
    first, last = np.quantile(ranks, [0.1, 0.9])
    if len(ranks) >= _ROWS_FOR_A_TREND and last > 4 * first and high < 3 * low:
        return [Implied(None, int(middle / 2), int(middle), math.inf)]
    # None raises a p-value more than Benjamini-Yekutieli. The largest factors may be from a floor.
    factor = float(np.clip(np.sort(factors)[-_FEWEST_ROWS], 1, _MOST_TESTS))
    return [Implied(None, int(factor / (1 + math.log(factor))), int(factor), math.inf)]


def _solve(
    procedure: str, p: Array, p_error: Array, q: Array, q_error: Array, rows: Array
) -> Implied | None:
    """Return the numbers of tests at which a procedure gives q from p, or None if there are none.

    All arrays are in the order of p, and `rows` marks those to go by. At rank i, Bonferroni has
    q = m p, Holm has q = (m - i + 1) p, and BH has q = m min(p[j] / j) over all j >= i.
    """
    ranks = np.arange(1, len(p) + 1)
    if procedure == "Holm":
        # Elsewhere the value is carried over from the row above.
        rows = rows & (np.diff(q, prepend=0) > 0)
        if rows.sum() < _FEWEST_ROWS:
            return None

    def m_at(p: Array, q: Array) -> Array:
        if procedure == "BH":
            p = np.minimum.accumulate((p / ranks)[::-1])[::-1]
        with np.errstate(divide="ignore", over="ignore"):
            m = q[rows] / p[rows]
        return m + (ranks[rows] - 1) if procedure == "Holm" else m

    least = np.ceil(m_at(p + p_error, q - q_error).max())
    most = np.floor(m_at((p - p_error).clip(0), q + q_error).min())
    if not least <= most <= min(_VAGUEST * least, _MOST_TESTS):
        return None
    likeliest = np.clip(np.median(m_at(p, q)).round(), least, most)
    return Implied(procedure, int(least), int(likeliest), float(most))


def is_adjustment_of(table: Table, position: int, raw: int) -> bool:
    """Tell whether a column is BH, Holm or Bonferroni of another, whatever its name."""
    q = sample_values(table, position)
    p = sample_values(table, raw)
    # The first rows rule out most columns, before the whole of them is read.
    if (q < p * 0.9).any() or np.count_nonzero(q > p * 1.5) < _FEWEST_ROWS:
        return False
    q, p = table.read([LenientReader(position), LenientReader(raw)]).numbers
    n_listed = np.count_nonzero(~np.isnan(p))
    return any(fit.procedure and fit.least <= n_listed <= fit.most for fit in _implied_tests(p, q))


def rank_agreement(one: Array, other: Array) -> float:
    """Return Spearman's correlation, or 0 if too few rows have both."""
    ranks = pd.DataFrame({"one": one, "other": other}).dropna().rank()
    is_telling = len(ranks) > _FEWEST_ROWS and ranks.nunique().min() > 1
    return float(ranks.corr().iloc[0, 1]) if is_telling else 0.0


def may_be_raw_of(table: Table, adjusted: list[int]) -> list[int]:
    """Return the columns that lie below an adjusted one, and rise with it, in the first rows."""
    adjusted_values = [sample_values(table, i) for i in adjusted[:_MOST_COLUMNS]]

    def may_be_raw(p: Array, q: Array) -> bool:
        is_outside = (p < 0) | (p > 1.05 * q)
        return not is_outside.any() and rank_agreement(p, q) > 0.9

    found = []
    for position in range(min(len(table.labels), _WIDEST_SEARCHED)):
        p = sample_values(table, position)
        if position not in adjusted and any(may_be_raw(p, q) for q in adjusted_values):
            found.append(position)
    return found


def is_bh_within(pvalues: Array, adjusted: Array, groups: Array) -> bool:
    """Tell whether the adjusted values are BH's of each group by itself."""
    both = ~np.isnan(pvalues + adjusted)
    p = pvalues[both]
    q = adjusted[both]
    own = pd.Series(p).groupby(groups[both]).transform(stats.false_discovery_control).to_numpy()
    error = rounding_error(q) + own * (1e-6 + rounding_error(p) / p.clip(1e-300))
    return bool(both.any() and (np.abs(own - q) <= error).all())
