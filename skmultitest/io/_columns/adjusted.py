"""What a column of adjusted p-values shows about the raw ones beside it."""

import math
import re
from typing import NamedTuple

import numpy as np
from scipy import special

from skmultitest._shared.types import Array
from skmultitest.io._columns.names import Kind, interpret, words_of
from skmultitest.io._columns.sampling import LenientReader, rounding_error, values_of
from skmultitest.io._formats.table import Table

_FEWEST_ROWS = 3
_MOST_COLUMNS = 4
# These are not a multiple of the p-value that the number of tests fixes.
_UNRELATED = re.compile(
    r"\b(?:by|yekutieli|l ?fdr|loc(?:al)?|s ?value|emp2|tukey|dunnett|scheff\w*)\b"
)
_WITH_PI0 = re.compile(r"\bq(?: ?val(?:ue)?s?)?\b|storey")


class Implied(NamedTuple):
    """The numbers of tests at which a procedure gives the adjusted column, within its rounding."""

    # None if no procedure fits, and `least` is all that is known.
    procedure: str | None
    least: int
    likeliest: int
    most: float


def adjusted_columns(table: Table, position: int) -> list[int]:
    """Return the plain adjusted columns that may belong to this one, the nearest first."""
    meanings = map(interpret, table.labels)
    found = [
        other
        for other, meaning in enumerate(meanings)
        if meaning.kind is Kind.ADJUSTED and not meaning.log and other != position
    ]
    return sorted(found, key=lambda other: (abs(other - position), -other))[:_MOST_COLUMNS]


def are_equal(pvalues: Array, adjusted: Array) -> bool:
    """Tell whether the two are one column. An adjustment leaves only the largest p-values alone."""
    both = ~np.isnan(pvalues + adjusted)
    p, q = pvalues[both], adjusted[both]
    is_equal = np.allclose(p, q, rtol=1e-6, atol=0)
    return bool(is_equal and len(np.unique(p[(p > 0) & (p < 1)])) >= _FEWEST_ROWS)


def more_tests_than_rows(pvalues: Array, adjusted: Array, label: str) -> Implied | None:
    """Return the number of tests that the adjusted values imply, if the rows are fewer."""
    if _UNRELATED.search(words_of(label)):
        return None
    fits = implied_tests(pvalues, adjusted)
    n_listed = np.count_nonzero(~np.isnan(pvalues))
    # Benjamini-Yekutieli is BH with m times the m-th harmonic number for m.
    as_by = n_listed * (special.digamma(n_listed + 1) + np.euler_gamma)
    for fit in fits:
        is_by = fit.least - 1 <= as_by <= fit.most + 1 and fit.procedure in ("BH", None)
        if fit.least <= len(pvalues) or (is_by and (fit.procedure or fit.least <= as_by + 1)):
            return None
    if fits and _WITH_PI0.search(words_of(label)) and fits[0].procedure == "BH":
        is_plain_bh = re.search("benjamini|bh|fdr", label, re.IGNORECASE)
        return fits[0] if is_plain_bh else fits[0]._replace(most=math.inf)
    return fits[0] if fits else None


def implied_tests(pvalues: Array, adjusted: Array) -> list[Implied]:
    """Solve BH, Holm and Bonferroni for m, taking the rows to be the smallest p-values."""
    listed = ~np.isnan(pvalues)
    order = np.lexsort((adjusted[listed], pvalues[listed]))
    p, q = pvalues[listed][order].astype(float), adjusted[listed][order].astype(float)
    # The largest value may be a cap at 1, or come from a row that is not listed.
    telling = (p > 1e-300) & (q > 0) & (q < np.fmax.reduce(q, initial=0))
    if telling.sum() < _FEWEST_ROWS or (q[telling] > 1).any():
        return []
    q_error = rounding_error(q)
    if (q + q_error < np.fmax.accumulate(q - q_error))[telling].mean() > 0.05:
        return []  # not a function of these p-values
    p_error = rounding_error(p)
    for error in (1e-12 * p, p_error):
        fits = [
            _solve(name, p, error, q, q_error, telling) for name in ("BH", "Bonferroni", "Holm")
        ]
        if found := [fit for fit in fits if fit]:
            return found
    # None of the three multiplies a p-value by more than m. The least value may be a floor.
    factors = ((q - q_error) / (p + p_error))[telling & (q > q[telling].min())]
    least = math.ceil(min(factors.max(initial=0), 2.0**53))
    return [Implied(None, least, least, math.inf)]


def _solve(
    procedure: str, p: Array, p_error: Array, q: Array, q_error: Array, rows: Array
) -> Implied | None:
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
            return q[rows] / p[rows] + (ranks[rows] - 1 if procedure == "Holm" else 0)

    least = np.ceil(m_at(p + p_error, q - q_error).max())
    most = np.floor(m_at((p - p_error).clip(0), q + q_error).min())
    if not least <= min(most, 2.0**53):
        return None
    likeliest = np.clip(np.median(m_at(p, q)).round(), least, min(most, 2.0**53))
    return Implied(procedure, int(least), int(likeliest), float(most))


def is_adjustment_of(table: Table, position: int, raw: int) -> bool:
    """Tell whether a column is BH, Holm or Bonferroni of another, whatever its name."""
    q, p = values_of(table.sample(position)), values_of(table.sample(raw))
    if len(p) != len(q) or (q < p * 0.9).any() or np.count_nonzero(q > p * 1.5) < _FEWEST_ROWS:
        return False
    q, p = table.read([LenientReader(position), LenientReader(raw)]).numbers
    n_listed = np.count_nonzero(~np.isnan(p))
    return any(fit.procedure and fit.least <= n_listed <= fit.most for fit in implied_tests(p, q))
