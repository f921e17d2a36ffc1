"""The Simes bound and Hommel's procedure, against closed testing in exact arithmetic."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skmultitest import FWERController, NSEController, NSEGridController
from tests.catalog import fit

thousandths = st.lists(
    st.integers(0, 60) | st.sampled_from([10, 25, 50, 100, 1000]), min_size=1, max_size=7
)


def unrejected_sets(p, alpha):
    sets = (s for size in range(1, len(p) + 1) for s in combinations(range(len(p)), size))
    return [
        set(),
        *(
            set(s)
            for s in sets
            if all(len(s) * x > j * alpha for j, x in enumerate(sorted(p[i] for i in s), 1))
        ),
    ]


@settings(max_examples=200)
@given(p=thousandths, alpha=st.sampled_from([50, 100]), gamma=st.sampled_from([10, 50, 200]))
@pytest.mark.slow
def test_agreement_with_brute_force_closed_testing(p, alpha, gamma):
    could_be_null = unrejected_sets(p, Fraction(alpha))
    significant = {i for i, x in enumerate(p) if x <= gamma}
    bound = len(significant) - max(len(significant & s) for s in could_be_null)
    X = np.array(p) / 1000
    assert fit(NSEController(gamma / 1000, alpha / 1000, method="simes"), X).n_effects_ == bound
    grid = fit(NSEGridController([0.01, 0.05, 0.2], alpha / 1000, method="simes"), X)
    assert grid.path_.loc[gamma / 1000, "n_effects"] == bound
    rejected = [not any(i in s for s in could_be_null) for i in range(len(p))]
    assert FWERController(alpha / 1000, method="hommel").fit_transform(X).tolist() == rejected


def test_hedenfalk(hedenfalk):
    assert NSEController(method="simes").fit(hedenfalk).n_effects_ == 22


def test_subnormal_pvalues_are_adjusted():
    adjusted = FWERController(method="hommel").adjust([5e-324, 5e-324, 5e-324, 1e-320, 0.5])
    assert adjusted[:4].max() < 1e-318
    assert adjusted[4] == pytest.approx(0.5)
