import math
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from skmultitest import NSEController, NSEGridController
from skmultitest.datasets import make_pvalues
from tests.catalog import mixture, notes_of

P = mixture()
NULLS = np.random.default_rng(0).random((99, len(P)))


def test_hedenfalk(hedenfalk, hedenfalk_permutations):
    fitted = NSEController(method="permutation").fit(hedenfalk, null_pvalues=hedenfalk_permutations)
    assert fitted.n_effects_ == 268
    assert "permuting" in fitted.summary()


@pytest.mark.parametrize("B", [19, 20, 39, 58, 99])
@pytest.mark.parametrize("percent", [5, 7, 29])
def test_the_bound_subtracts_an_order_statistic_of_the_counts(B, percent):
    nulls, S = NULLS[:B] ** np.linspace(0.5, 2, B)[:, np.newaxis], (P <= 0.05).sum()
    counts = sorted([S, *(nulls <= 0.05).sum(axis=1)])
    c = counts[math.ceil((100 - percent) * (B + 1) / 100) - 1]
    fitted = NSEController(alpha=percent / 100, method="permutation").fit(P, null_pvalues=nulls)
    assert fitted.n_effects_ == max(S - c, 0)


@pytest.mark.parametrize("convert", [iter, pd.DataFrame, np.ndarray.tolist])
def test_rows_may_come_in_any_container(convert):
    expected = NSEController(method="permutation").fit(P, null_pvalues=NULLS)
    fitted = NSEController(method="permutation").fit(P, null_pvalues=convert(NULLS))
    assert fitted.n_effects_ == expected.n_effects_
    assert_array_equal(fitted.adjust(P), expected.adjust(P, null_pvalues=NULLS))


def test_rows_are_streamed():
    p, rng = make_pvalues(20_000, 0.9, 1.5, random_state=0)[0], np.random.default_rng(1)
    tracemalloc.start()
    NSEGridController(method="permutation").fit(
        p, null_pvalues=(rng.random(len(p)) for _ in range(199))
    )
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * p.nbytes


@pytest.mark.parametrize("kind", [NSEController, NSEGridController])
@pytest.mark.parametrize(
    ("nulls", "message"),
    [
        (NULLS[:18], "18 permutations are too few.*at least 19"),
        (NULLS.T, "transpose"),
        (NULLS * 2, "Row 0 of null_pvalues must hold p-values"),
        (iter([]), "no rows"),
        (np.full((20, len(P)), np.nan), "only missing"),
        (999, "iterable"),
    ],
)
def test_bad_permutations_are_refused(kind, nulls, message):
    with pytest.raises(ValueError, match=message):
        kind(method="permutation").fit(P, null_pvalues=nulls)


def test_another_family_is_not_adjusted_with_the_fitted_permutations():
    fitted = NSEController(method="permutation").fit(P, null_pvalues=NULLS)
    with pytest.raises(ValueError, match="needs null_pvalues"):
        fitted.adjust(NULLS[0])
    assert "adjusted" not in fitted.to_frame(NULLS[0])


def test_missing_permuted_pvalues_of_real_tests_warn_once():
    gappy = np.where(np.arange(len(P)) < 30, np.nan, NULLS)
    with notes_of("gaps_in_permutations", "no_pi0"):
        NSEController(method="permutation").fit(P * 0.4, null_pvalues=gappy)
