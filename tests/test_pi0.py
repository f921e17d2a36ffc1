import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone

import skmultitest
from skmultitest import (
    BHController,
    BootstrapPi0,
    DalmassoPi0,
    LeastSlopePi0,
    NSEController,
    NSEGridController,
    OraclePi0,
    Pi0Estimator,
    PoundsChengPi0,
    SmootherPi0,
    StoreyPi0,
    StratifiedNSEController,
    compare,
    simulate,
)
from skmultitest.datasets import make_pvalues
from tests.catalog import notes_of

P = make_pvalues(5000, 0.7, 2, random_state=0)[0]
ESTIMATORS = [
    getattr(skmultitest, name)()
    for name in skmultitest.__all__
    if name.endswith("Pi0") and name != "OraclePi0"
]


class CubicPi0(Pi0Estimator):
    def h(self, p):
        return 4 * p**3


class MedianPi0(Pi0Estimator):
    def fit(self, p, y=None):
        self.pi0_ = 0.5 / (1 - np.median(p))
        return self


@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
def test_estimates_are_near_the_truth_and_the_same_by_column(estimator):
    p = np.concatenate([np.zeros(3000), (np.arange(7000) + 0.5) / 7000])  # no sampling error
    pi0 = estimator.fit(p).pi0_
    assert type(pi0) is float
    assert pi0 == pytest.approx(1 if "Constant" in repr(estimator) else 0.7, abs=0.001)
    assert_allclose(estimator.fit(np.c_[p, p[::-1]]).pi0_, pi0)
    assert estimator.fit(p, n_tests=20_000).pi0_ == 1


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize("estimator", ESTIMATORS, ids=repr)
@pytest.mark.parametrize(
    "p", [[0], [1], [0.3], [0, 0], [0.01, 0.96], [0.2] * 5, P[P < 0.9]], ids=len
)
def test_no_list_makes_an_estimator_fail_or_give_zero(estimator, p):
    assert 0 < estimator.fit(p).pi0_ <= 1


@pytest.mark.parametrize("estimator", [SmootherPi0(), BootstrapPi0()], ids=repr)
def test_no_pvalue_above_095_gives_one_with_the_reason(estimator):
    with notes_of("no_pi0"):
        assert estimator.fit(P[P < 0.9]).pi0_ == 1


def test_values_worked_by_hand():
    p = [0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.07, 0.08, 0.6, 0.9]
    assert StoreyPi0(0.6).fit(p).pi0_ == pytest.approx(1 / (10 * 0.4))
    assert PoundsChengPi0().fit(p).pi0_ == pytest.approx(0.372)
    assert DalmassoPi0().fit([1 - np.exp(-0.2), 1 - np.exp(-1)]).pi0_ == pytest.approx(0.6)
    # The slopes rise to 0.92 / 3, and fall to 0.4 / 2: floor(1 / 0.2) + 1 = 6 nulls.
    assert LeastSlopePi0().fit(p).pi0_ == 0.6
    assert OraclePi0(0.3).fit(p, n_tests=99).pi0_ == 0.3


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_dalmassos_h_keeps_every_digit_at_both_ends(dtype):
    precision = np.finfo(dtype)
    small = np.geomspace(precision.tiny, 0.5, 5000)
    p = np.concatenate([[0], small, 1 - small[small > precision.eps]]).astype(dtype)
    expected = -np.log1p(-p.astype(np.float64))
    np.testing.assert_allclose(DalmassoPi0().h(p), expected, rtol=4 * precision.eps)


@pytest.mark.parametrize("estimator", [e for e in ESTIMATORS if hasattr(e, "h")], ids=repr)
@pytest.mark.parametrize("gamma", [0.05, 0.7])
def test_each_closed_form_is_the_integral_of_h(estimator, gamma):
    assert estimator.H(gamma) == pytest.approx(Pi0Estimator.H(estimator, gamma), abs=1e-8)


@pytest.mark.parametrize("gamma", [0.05, 0.6])
def test_a_users_mean_gets_its_variance_term(gamma):
    m, pi0 = len(P), np.mean(4 * P**3)
    sigma2 = gamma * pi0 + gamma**2 * np.mean(16 * P**6) - 2 * gamma * pi0 * gamma**4
    bound = (gamma >= P).sum() - m * gamma * pi0 - stats.norm.isf(0.05) * np.sqrt(m * sigma2)
    given = CubicPi0()
    fitted = NSEController(gamma, pi0_estimator=given).fit(P)
    assert fitted.n_effects_ == int(bound)
    assert fitted.pi0_estimator_.pi0_ == pytest.approx(pi0)
    assert not hasattr(given, "pi0_")


def test_a_users_mean_covers_where_the_plugin_rule_does_not():
    rules = {
        m: NSEController(0.2, pi0_estimator=CubicPi0(), method=m) for m in ("asymptotic", "plugin")
    }
    table = simulate(rules, m=1000, pi0=0.8, mu=2, n_trials=3000, random_state=0)
    assert table.loc["asymptotic", "coverage"] == pytest.approx(0.955, abs=0.015)
    assert table.loc["plugin", "coverage"] < 0.92


def test_a_users_fit_works_with_bh_and_plugin_and_is_refused_by_the_asymptotic_rule():
    X = np.c_[[*P, np.nan], [*P**2, 0.5]]
    expected = 0.5 / (1 - np.nanmedian(X, axis=0))
    assert_allclose(BHController(pi0_estimator=MedianPi0()).fit(X).pi0_, expected)
    assert_allclose(NSEController(pi0_estimator=MedianPi0(), method="plugin").fit(X).pi0_, expected)
    with pytest.raises(ValueError, match="MedianPi0 is not the mean"):
        NSEController(pi0_estimator=MedianPi0()).fit(P)


def test_a_subclass_that_changes_the_estimate_loses_the_inherited_variance_term():
    class Halved(StoreyPi0):
        def fit(self, p, y=None):
            self.pi0_ = super().fit(p).pi0_ / 2
            return self

    for method in ("asymptotic", "exact"):
        with pytest.raises(ValueError, match="Halved"):
            NSEController(pi0_estimator=Halved(), method=method).fit(P)


def test_an_h_that_underestimates_is_refused():
    class Unscaled(Pi0Estimator):
        def h(self, p):
            return p

    with pytest.raises(ValueError, match=r"integrates to 0\.5"):
        NSEController(pi0_estimator=Unscaled()).fit(P)


def test_an_h_that_is_negative_in_places_is_refused():
    class Tilted(Pi0Estimator):
        def h(self, p):
            return 6 * p - 2

    with pytest.raises(ValueError, match="negative in places"):
        BHController(pi0_estimator=Tilted()).fit(P)


@pytest.mark.parametrize("controller", [NSEController(), NSEGridController(method="asymptotic")])
def test_an_integral_that_contradicts_h_is_refused(controller):
    class Miscounted(CubicPi0):
        def H(self, gamma):
            return gamma

    class Inherited(PoundsChengPi0):
        h = CubicPi0.h

    class Mended(Inherited):
        H = Pi0Estimator.H

    for wrong in (Miscounted(), Inherited()):
        with pytest.raises(ValueError, match="but the integral of its h"):
            clone(controller).set_params(pi0_estimator=wrong).fit(P)
    assert NSEController(pi0_estimator=Mended()).fit(P).n_effects_ > 0


@pytest.mark.parametrize("built_in", [StoreyPi0, DalmassoPi0, PoundsChengPi0])
def test_a_right_integral_is_accepted_at_a_jump_and_at_tiny_gammas(built_in):
    own = type("Own", (built_in,), {"__module__": __name__})
    parameters = {"lam": 0.0999} if built_in is StoreyPi0 else {}
    one, other = (
        NSEGridController("geometric", 0.05, kind(**parameters), method="asymptotic").fit(P)
        for kind in (own, built_in)
    )
    assert one.path_.equals(other.path_)


@pytest.mark.parametrize(
    ("controller", "inputs", "rests_on_pi0"),
    [
        (BHController(), {}, True),
        (BHController(), {"weights": 1 + np.arange(len(P)) % 2}, True),
        (NSEController(), {}, True),
        (NSEController(target="expected"), {}, True),
        (NSEGridController([0.01, 0.05], method="asymptotic"), {}, True),
        (StratifiedNSEController("nse"), {"covariate": np.arange(len(P)) % 2}, True),
        (NSEController(method="simes"), {}, False),
    ],
)
def test_a_guarantee_that_rests_on_a_users_estimator_is_conditional(
    controller, inputs, rests_on_pi0
):
    nested = "controller__" if isinstance(controller, StratifiedNSEController) else ""
    for estimator, is_conditional in [(CubicPi0(), rests_on_pi0), (StoreyPi0(), False)]:
        own = clone(controller).set_params(**{f"{nested}pi0_estimator": estimator})
        label = compare(P, {"own": own}, **inputs).loc["own", "guarantee"]
        condition = f"only if {type(estimator).__name__}"
        assert (condition in label) == is_conditional
        assert (condition in own.fit(P, **inputs).summary()) == is_conditional


def test_an_estimator_with_its_own_fit_makes_the_fdr_conditional_too():
    assert "only if MedianPi0" in BHController(pi0_estimator=MedianPi0()).fit(P).summary()


def test_a_subclass_must_define_something():
    with pytest.raises(ValueError, match=r"define h\(p\), or override fit"):
        Pi0Estimator().fit(P)
