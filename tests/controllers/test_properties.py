"""What holds for every controller, on any family."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from skmultitest import NSEController, SGoFController, StratifiedNSEController, TwoStageBHController
from tests.catalog import (
    BY_THRESHOLD,
    CONTROLLERS,
    adjust,
    each,
    fit,
    method_of,
    numbers,
    permutes,
    row_input,
)
from tests.strategies import alphas, families, pvalue

pytestmark = pytest.mark.slow

few = settings(max_examples=15)


@each([c for c in BY_THRESHOLD if method_of(c) not in ("beta-binomial", "westfall-young")])
@few
@given(p=families(), random=st.randoms())
def test_order_does_not_matter(controller, p, random):
    order = random.sample(range(len(p)), len(p))
    assert_array_equal(fit(controller, p[order]).rejected_, fit(controller, p).rejected_[order])


@each(BY_THRESHOLD)
@few
@given(p=families())
def test_the_mask_is_a_threshold_and_the_bound_is_at_most_s(controller, p):
    fitted = fit(controller, p)
    assert_array_equal(fitted.transform(p), fitted.rejected_)
    assert_array_equal(fitted.predict(p), p <= fitted.threshold_)
    assert fitted.n_rejected_ == fitted.rejected_.sum()
    assert 0 < fitted.pi0_ <= 1
    if hasattr(fitted, "n_significant_"):
        gamma = getattr(fitted, "best_gamma_", None) or fitted.gamma
        assert 0 <= fitted.n_effects_ <= fitted.n_significant_ == (p <= gamma).sum()
        kept = (p < np.append(np.sort(p), 2)[fitted.n_effects_]) | (p == 0)
        assert fitted.n_rejected_ == (kept.sum() if fitted.n_effects_ else 0)


@each([c for c in CONTROLLERS if hasattr(c, "alpha")])
@few
@given(p=families())
def test_rejections_do_not_fall_as_alpha_grows(controller, p):
    fits = [fit(clone(controller).set_params(alpha=a), p) for a in (0.01, 0.05, 0.2)]
    counts = [getattr(fitted, "n_effects_", fitted.n_rejected_) for fitted in fits]
    assert counts == sorted(counts)


rows = st.tuples(pvalue, pvalue | st.just(np.nan), pvalue | st.just(np.nan))


@each(CONTROLLERS)
@few
@given(
    first=st.tuples(pvalue, pvalue, pvalue),
    rest=st.lists(rows, min_size=1, max_size=25),
    says_m=st.booleans(),
)
def test_columns_equal_separate_fits(controller, first, rest, says_m):
    X = np.array([first, *rest])
    params = (
        {"n_tests": len(X)}
        if says_m and not (permutes(controller) or row_input(controller))
        else {}
    )
    together = fit(controller, X, **params)
    for column, p in enumerate(X.T):
        alone = fit(controller, p, **params)
        assert_array_equal(together.rejected_[:, column], alone.rejected_)
        for name, value in numbers(alone).items():
            assert_allclose(
                getattr(together, name)[column], value, rtol=1e-9, atol=1e-12, err_msg=name
            )
        if hasattr(controller, "adjust"):
            adjusted = adjust(controller, X, **params)[:, column]
            assert_allclose(adjusted, adjust(controller, p, **params), rtol=1e-9)


ADJUSTED_DECIDES = [
    c for c in CONTROLLERS if hasattr(c, "adjust") and not isinstance(c, SGoFController)
]


def at_level(controller, level):
    names = controller._keywords()
    return clone(controller).set_params(**{names.get("alpha", "level"): level})


@each(ADJUSTED_DECIDES)
@given(p=families(), alpha=alphas, dtype=st.sampled_from([np.float64, np.float32]))
def test_the_mask_equals_adjusted_at_most_alpha(controller, p, alpha, dtype):
    controller, p = at_level(controller, alpha), p.astype(dtype)
    assert_array_equal(fit(controller, p).rejected_, adjust(controller, p) <= alpha)


@each([c for c in ADJUSTED_DECIDES if not isinstance(c, TwoStageBHController)])
@few
@given(p=families(12))
def test_an_adjusted_value_is_the_least_alpha_that_rejects(controller, p):
    adjusted = adjust(controller, p)
    is_normal = isinstance(controller, StratifiedNSEController) or (
        isinstance(controller, NSEController) and controller.method in ("asymptotic", "plugin")
    )
    for test in np.flatnonzero((adjusted > 0.011) & (adjusted < 0.9)):
        at = adjusted[test]
        below = at * (1 - 1e-9) if is_normal else np.nextafter(at, 0)
        assert fit(at_level(controller, at), p).rejected_[test]
        assert not fit(at_level(controller, below), p).rejected_[test]
