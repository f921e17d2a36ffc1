import numpy as np
import pytest
from sklearn.base import clone

from skmultitest import BHController, NSEController, SGoFController, nse_path
from tests.catalog import CONTROLLERS, each, extra_input, fit, method_of, mixture

P = np.append(mixture(300), [0.01, 0.05, np.nan])
WITH_A_PATH = [
    c
    for c in CONTROLLERS
    if hasattr(c, "gamma") and method_of(c) not in ("discrete", "beta-binomial")
]


@each(WITH_A_PATH)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_the_path_equals_a_fit_at_each_gamma(controller, dtype):
    X = np.c_[P, P[::-1] ** 2].astype(dtype)
    both = nse_path(X, [0.05, 1e-9, 0.4, 0.01, 0.05], controller, **extra_input(controller, X))
    for column, p in enumerate(X.T):
        path = nse_path(p, [0.05, 1e-9, 0.4, 0.01], controller, **extra_input(controller, p))
        assert path.index.tolist() == [1e-9, 0.01, 0.05, 0.4]
        assert path["n_effects"].equals(both.loc[column, "n_effects"])
        for gamma, row in path.iterrows():
            fitted = fit(clone(controller).set_params(gamma=gamma), p)
            assert row.tolist() == pytest.approx(
                [fitted.n_significant_, fitted.n_effects_, fitted.pi0_]
            )


@pytest.mark.parametrize(
    ("gammas", "controller", "message"),
    [
        ([], None, "one or more"),
        ([0.1, np.nan], None, "Each of gammas"),
        ([0.1], BHController(), "NSEController or an SGoFController"),
        ([0.1], SGoFController(method="discrete"), "For a path"),
        ([0.1, 0.6], NSEController(method="exact"), "gamma <= lam"),
    ],
)
def test_bad_input_names_the_cause(gammas, controller, message):
    with pytest.raises(ValueError, match=message):
        nse_path(P, gammas, controller)
