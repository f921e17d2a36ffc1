"""The correlation between the tests, for a controller that was given none."""

from typing import Any

import numpy as np
from scipy import sparse

from skmultitest._selection.calling import CalledTest
from skmultitest._tools.correlation import correlation_about
from skmultitest.scores._base import FeatureTest
from skmultitest.scores._design import covariate_terms, nuisance_basis
from skmultitest.scores._kruskal import KruskalTest, ranked_blocks
from skmultitest.scores._linear import LinearTest

# Ranks are a copy, so with more features than this they are of a fixed random choice.
_MOST_RANKED = 4096


def measure_correlation(test: FeatureTest | CalledTest, features: Any = None) -> float:
    """Measure X, or some features, as the test sees it, about the covariates.

    y is left out. Real effects then raise the result a little, where centring within small
    classes would hide the very correlation that misleads the tests.
    """
    n, X = test.X.shape[0], test.X if features is None else test.X[:, features]
    if isinstance(test, LinearTest):
        basis = test.design.basis[:, : test.design.n_nuisance]
    else:
        covariates = test.keywords.get("covariates") if isinstance(test, CalledTest) else None
        basis = nuisance_basis(n, *(term for _, term in covariate_terms(covariates, n)))
    return correlation_about(_ranks(X) if isinstance(test, KruskalTest) else X, basis)


def _ranks(X: Any) -> Any:
    chosen = np.flatnonzero(np.random.default_rng(0).permutation(X.shape[1]) < _MOST_RANKED)
    blocks = [ranks.astype(np.float32) for _, ranks in ranked_blocks(X[:, chosen])]
    if sparse.issparse(X):
        return sparse.hstack([sparse.csr_array(block) for block in blocks], format="csr")
    return np.hstack(blocks)
