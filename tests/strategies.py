"""Families for property tests: ties, zeros, ones, and values that lie on critical values."""

import numpy as np
from hypothesis import strategies as st

pvalue = st.one_of(
    st.floats(1e-300, 1),
    st.floats(1e-9, 0.06),
    st.integers(0, 60).map(lambda k: k / 1000),
    st.sampled_from([0.0, 1.0, 0.05, 0.5, 1e-300]),
)
alphas = st.sampled_from([0.01, 0.05, 0.1, 0.25])


def families(max_size=30):
    return st.lists(pvalue, min_size=1, max_size=max_size).map(np.array)
