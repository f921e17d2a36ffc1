"""Every fast path against the plain one: a full sort, and the formula."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import false_discovery_control

from skmultitest import BHController, FWERController, NSEController
from skmultitest._family import Family, MemoryFamily, family, order, questions
from skmultitest._rules import stepwise
from skmultitest._rules.bounds import Binomial
from skmultitest.datasets import make_pvalues
from tests.catalog import fit


def shapes(m, seed=0):
    rng = np.random.default_rng(seed)
    p = make_pvalues(m, 0.7, 1.5, random_state=seed)[0]
    i = np.arange(1, m + 1)
    return {
        "random": p,
        "sorted": np.sort(p),
        "reversed": np.sort(p)[::-1],
        "constant": np.full(m, 0.01),
        "zeros": np.where(p < 0.02, rng.choice([0.0, -0.0], m), p),
        "heavily tied": p.round(2),
        "lightly tied": p.round(5),
        "missing": np.where(rng.permutation(m) < m // 3, np.nan, p),
        "periodic": np.resize(p[:53], m),
        "tiny": p**40,
        "adjacent floats": 0.01 + np.spacing(0.01) * rng.integers(0, m, m),
        "two clusters": rng.choice([1e-200, 0.02], m) * (1 + 1e-13 * rng.integers(0, 300, m)),
        "on the BH line": rng.permutation(0.05 * i / m),
        "above the BH line": rng.permutation(0.05 * (i + 0.5) / m),
        "below Holm's curve": rng.permutation(0.05 / (m + 1.5 - i)),
        "float32": p.astype(np.float32),
        "tiny float32": (p**12).astype(np.float32),
    }


def assert_exact(make_family, p, rng):
    ordered = np.sort(p[~np.isnan(p)])
    m, rank = len(ordered), np.arange(1, len(ordered) + 1)

    def decision(n):
        return (ordered[n - 1] if n else -np.inf, n)

    S = (ordered <= 0.05).sum()
    for n in {0, min(1, S), S, *rng.integers(0, S + 1, 3)}:
        kept = (ordered < np.append(ordered, 2)[n]).sum()
        assert make_family(p).keep_smallest(np.int64(n), 0.05) == decision(kept)
    up, down = stepwise.benjamini_hochberg(m, 1), stepwise.holm(m)
    passed = up._passes(make_family(p), 0.05)(ordered, rank)
    assert up.decide(make_family(p), 0.05) == decision((rank * passed).max())
    passed = down._passes(make_family(p), 0.05)(ordered, rank)
    assert down.decide(make_family(p), 0.05) == decision(np.cumprod(passed).sum())


LARGE = shapes(200_000)


@pytest.mark.parametrize("shape", LARGE)
def test_narrowing_is_exact_on_a_large_family(shape):
    assert len(LARGE[shape]) > family._NARROW_FROM
    assert_exact(MemoryFamily, LARGE[shape], np.random.default_rng(0))


@pytest.mark.parametrize("shape", LARGE)
@pytest.mark.parametrize("bin_bits", [3, 6])
@pytest.mark.parametrize("samples", [False, True])
def test_narrowing_is_exact_when_it_must_go_deep(shape, bin_bits, samples, monkeypatch):
    monkeypatch.setattr(order, "_BIN_BITS", bin_bits)
    monkeypatch.setattr(family, "_NARROW_FROM", 1)
    monkeypatch.setattr(Family, "_gather_limit", 8)
    monkeypatch.setattr(questions, "_VECTOR_BLOCK", 150)
    if not samples:
        monkeypatch.setattr(MemoryFamily, "_guesses", Family._guesses)
    for seed, m in enumerate([2, 40, 400]):
        p = shapes(m, seed)[shape]
        assert_exact(MemoryFamily, p, np.random.default_rng(seed))


@pytest.mark.parametrize("shape", LARGE)
def test_packed_keys_sort_as_argsort_does(shape):
    p = LARGE[shape]
    ordered, rows = order.sort_with_order(p)
    assert_array_equal(ordered, np.sort(p))
    assert_array_equal(p[rows], ordered)
    assert_array_equal(np.sort(rows), np.arange(len(p)))


@pytest.mark.parametrize("shape", ["random", "heavily tied", "adjacent floats", "on the BH line"])
def test_large_adjusted_values_agree_with_scipy_and_with_the_mask(shape):
    p = LARGE[shape]
    adjusted = BHController().adjust(p)
    assert_allclose(adjusted, false_discovery_control(p), rtol=1e-14)
    assert_array_equal(BHController().fit_transform(p), adjusted <= 0.05)


@pytest.mark.parametrize("shape", ["random", "missing", "heavily tied", "float32"])
@pytest.mark.parametrize("pi0", ["storey", "dalmasso"])
def test_a_long_vector_and_a_column_give_the_same_fit(shape, pi0):
    p = LARGE[shape]
    vector, column = (fit(NSEController(pi0_estimator=pi0), X) for X in (p, p[:, np.newaxis]))
    assert (vector.n_effects_, vector.threshold_) == (column.n_effects_[0], column.threshold_[0])


def test_a_bad_value_in_a_late_block_is_counted_and_located():
    p = LARGE["random"].copy()
    p[[170_000, 199_999]] = [2, -1]
    with pytest.raises(ValueError, match=r"2 value\(s\).*2\.0, at position 170000"):
        NSEController().fit(p)


@pytest.mark.parametrize(
    "controller",
    [NSEController(), NSEController(pi0_estimator="dalmasso"), BHController(), FWERController()],
    ids=repr,
)
def test_fit_needs_under_half_the_memory_of_its_input(controller):
    p = make_pvalues(2_000_000, 0.9, 1.5, random_state=0)[0]
    tracemalloc.start()
    controller.fit_transform(p)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < p.nbytes / 2


@pytest.mark.parametrize("shape", LARGE)
@pytest.mark.parametrize("error", [0, -0.06, 0.06], ids=["good guess", "too low", "too high"])
def test_the_sieve_is_exact_whatever_the_guess(shape, error):
    p = LARGE[shape]
    n = (p <= 0.05).sum() * 3 // 4
    family = MemoryFamily(p)
    family.plan_cut(0.05, lambda sample: max(n / len(p) + error, 0) * sample.shape[0])
    decision = family.keep_smallest(n, 0.05)
    assert bool(family._ready_masks) == (error == 0) or shape != "random"
    expected = p < np.sort(p)[n]
    assert decision == (p[expected].max(initial=-np.inf), expected.sum())
    assert_array_equal(family.mask(decision.threshold), expected)


@pytest.mark.parametrize("m", [30, 3000, 10**5, 10**8])
def test_many_binomial_quantiles_at_once_are_scipys(m):
    rng = np.random.default_rng(0)
    chance = rng.random(5000) ** 3
    for alpha in (chance.clip(1e-9), rng.permutation(chance).clip(1e-9)):
        c = Binomial(None, m, chance).quantile(alpha, np.full(5000, m))
        assert (stats.binom.sf(c, m, chance) <= alpha).all()
        assert (stats.binom.sf(c - 1, m, chance) > alpha).all()
