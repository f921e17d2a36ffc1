import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultitest import FWERController
from skmultitest.datasets import make_pvalues

WY = FWERController(method="westfall-young")


def by_closed_testing(p, nulls):
    """The largest, over all the sets that hold a test, of the p-value of the set's minimum."""
    rows, m = np.vstack([p, nulls]), len(p)
    sets = (np.arange(1, 2**m)[:, np.newaxis] >> np.arange(m)) & 1 == 1
    of_sets = np.array([(rows[:, s].min(axis=1) <= p[s].min()).mean() for s in sets])
    return np.array([of_sets[sets[:, i]].max() for i in range(m)])


@pytest.mark.parametrize("decimals", [2, 12], ids=["ties", "distinct"])
@pytest.mark.parametrize("seed", range(5))
def test_it_is_closed_testing_of_the_least_pvalue(seed, decimals):
    rng = np.random.default_rng(seed)
    p, nulls = (rng.random(7) ** 4).round(decimals), rng.random((59, 7)).round(decimals)
    expected = by_closed_testing(p, nulls)
    assert_allclose(WY.adjust(p, null_pvalues=iter(nulls)), expected)
    fitted = FWERController(0.2, method="westfall-young").fit(p, null_pvalues=nulls)
    assert_array_equal(fitted.rejected_, expected <= 0.2)
    assert_allclose(fitted.adjust(p[::-1]), expected[::-1])


def test_columns_of_a_frame_of_permutations_are_matched_by_label():
    p = pd.Series([0.01, 0.3, 0.02], list("abc"))
    nulls = pd.DataFrame(np.random.default_rng(0).random((99, 3)) ** [1, 1, 5], columns=p.index)
    expected = by_closed_testing(p.to_numpy(), nulls)
    assert_allclose(WY.adjust(p, null_pvalues=nulls[["c", "a", "b"]]), expected)


def test_a_permutation_that_restates_the_data_ties_with_it():
    p = np.array([1e-5, 0.5])
    assert WY.adjust(p, null_pvalues=[p * (1 + 1e-13), [0.9, 0.9], [0.8, 0.9]])[0] == 0.5


def test_it_uses_its_level_under_dependence_where_holm_does_not():
    def draw(seed):
        p, _ = make_pvalues(40 * 3000, 1, 0, rho=0.9, block_size=40, random_state=seed)
        return p.reshape(3000, 40).T

    fitted = WY.fit(draw(0), null_pvalues=map(draw, range(1, 20)))
    assert (fitted.n_rejected_ > 0).mean() == pytest.approx(0.05, abs=3 * 0.004)
    assert (FWERController().fit(draw(0)).n_rejected_ > 0).mean() < 0.02


def test_too_few_permutations_and_a_partial_list_are_refused():
    with pytest.raises(ValueError, match="at least 19"):
        WY.fit([0.01, 0.5], null_pvalues=np.full((18, 2), 0.5))
    with pytest.raises(ValueError, match="leave n_tests out"):
        WY.fit([0.01, 0.5], n_tests=3, null_pvalues=np.full((19, 3), 0.5))
