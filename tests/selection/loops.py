"""The fast draws, held against a loop over the public functions."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmultitest._selection import tested

CUTS = np.array([0.2, 1e-4, 0.01, 0.05, 0.7])
# Eight groups of 18 samples.
UNEQUAL = np.repeat(np.arange(8), [1, 2, 3, 4, 2, 2, 3, 1])


def permuted_pvalues(test, draws):
    """Return the shape (scorings, draws, features)."""
    rows = np.full((test.n_scorings, len(draws), test.X.shape[1]), np.nan)
    for first, columns, statistics, scoring in test.resampled(draws):
        rows[scoring][first : first + len(statistics.values), columns] = statistics.pvalues()
    return rows


def check_answers(score_func, X, y, form, groups, covariates, loop, rtol=1e-6):
    """`loop(draw)` gives one draw's p-values without the fast path. Return the caveats."""
    X = sparse.csr_array(X) if form == "sparse" else X
    given = {"groups": groups, "covariates": covariates, "n_permutations": 20, "random_state": 0}
    fast = tested.TestedFeatures(score_func, X, y, **given).stream
    observed, drawn = fast.observed, next(fast.test.scheme.draws(0, 20, 20))
    rows, looped = permuted_pvalues(fast.test, drawn), [loop(draw) for draw in drawn]
    assert_allclose(rows[0], looped, rtol=rtol, atol=1e-7)
    assert_allclose(np.vstack(list(fast.pvalues())), looped, rtol=rtol, atol=1e-7)
    rows[0] = looped
    counts = (rows[..., np.newaxis] <= CUTS).sum(axis=2).max(axis=0)
    assert_array_equal(fast.counts_below(CUTS), counts)
    ranked = np.argsort(observed, kind="stable")
    by_definition = [
        (rows[..., ranked[i:]] <= observed[j] * (1 + 1e-9)).any(axis=(0, 2)).sum()
        for i, j in enumerate(ranked)
    ]
    assert_array_equal(fast.step_down_counts(), by_definition)
    return " ".join(fast.test.caveats())
