"""Other libraries take an object for what its attributes suggest, so ours must suggest nothing.

`numpy.ma` takes anything that has `_mask` for a masked array, and a search keeps its parameters in
masked arrays. A controller with a method of that name was NaN in every table of results.
"""

import contextlib
import inspect

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.feature_selection import SelectorMixin
from sklearn.linear_model import RidgeClassifier
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

import skmultitest
from skmultitest import BHController, NSEController, SelectSignificant, StoreyPi0, plotting
from tests.catalog import CONTROLLERS, fit, mixture

_exports = [getattr(home, name) for home in (skmultitest, plotting) for name in home.__all__]
CLASSES = [export for export in _exports if isinstance(export, type)]
# The private hooks of scikit-learn and IPython that we define on purpose.
HOOKS = {"_get_support_mask", "_repr_html_", "_repr_mimebundle_"}

X = np.random.default_rng(0).normal(size=(40, 30))
Y = np.arange(40) % 2
X[:, :10] += 2 * Y[:, np.newaxis]


def as_a_search_stores(values):
    column = np.ma.MaskedArray(np.empty(len(values), dtype=object), mask=True)
    for row, value in enumerate(values):
        column[row] = value
    return column


# What NumPy and pandas do with an object in a table. Each of these hands the object back.
ROUND_TRIPS = [
    lambda item: np.array([item, item])[0],
    lambda item: np.asarray(item).item(),
    lambda item: np.ma.array([item, item]).tolist()[0],
    lambda item: np.ma.getdata(item).item(),
    lambda item: as_a_search_stores([item]).compressed()[0],
    lambda item: pd.DataFrame({"a": as_a_search_stores([item])}).dropna().iloc[0, 0],
    lambda item: pd.DataFrame([{"a": item}]).explode("a").iloc[0, 0],
    lambda item: pd.DataFrame({"b": [1]}).assign(a=item).iloc[0, 1],
    lambda item: pd.Series(item).iloc[0],
    lambda item: pd.Series([1.0]).groupby([item], sort=False).mean().index[0],
    lambda item: pd.Index([item]).unique()[0],
]


class Spy(TransformerMixin, BaseEstimator):
    """Notes each name that it is asked for and lacks."""

    asked = set()  # noqa: RUF012

    def __getattr__(self, name):
        Spy.asked.add(name)
        raise AttributeError(name)

    def fit(self, X, y=None):
        self.fitted_ = True
        return self

    def transform(self, X):
        return X


def probed_by_numpy_and_pandas():
    Spy.asked = set()
    for round_trip in ROUND_TRIPS:
        round_trip(Spy())
    return Spy.asked


def probed_by_scikit_learn():
    Spy.asked = set()
    pipeline = make_pipeline(Spy(), RidgeClassifier())
    GridSearchCV(pipeline, {"spy": [Spy()]}, cv=2).fit(X, Y)
    estimator_html_repr(clone(pipeline))
    with contextlib.suppress(ValueError):
        check_is_fitted(Spy())
    return Spy.asked


def our_names(kind):
    """Return what our own code adds to a class: members, declared attributes and parameters."""
    names = set()
    for base in kind.__mro__:
        if base.__module__.startswith("skmultitest."):
            names |= {*vars(base), *inspect.get_annotations(base)}
            if "__init__" in vars(base):
                names |= set(inspect.signature(base).parameters)
    return names


@pytest.fixture(scope="module")
def names_by_class():
    names = {kind: our_names(kind) for kind in CLASSES}
    for controller in CONTROLLERS:
        names.setdefault(type(controller), set()).update(vars(fit(controller, mixture())))
    return names


def clashes(names_by_class, taken):
    return {kind.__name__: names & taken for kind, names in names_by_class.items() if names & taken}


def test_no_class_has_a_name_that_numpy_or_pandas_asks_for(names_by_class):
    probed = probed_by_numpy_and_pandas()
    assert {"_mask", "_data", "_typ"} <= probed
    assert clashes(names_by_class, probed) == {}


def test_no_class_takes_a_private_name_of_scikit_learn_by_accident(names_by_class):
    class Plain(SelectorMixin, BaseEstimator): ...

    theirs = probed_by_scikit_learn() | set(dir(Plain))
    private = {name for name in theirs if name.startswith("_") and not name.startswith("__")}
    # Subclassing scikit-learn's classes puts the last two into every class.
    private -= {*HOOKS, "_sklearn_auto_wrap_output_keys", "_abc_impl"}
    assert "_validate_params" in private
    assert clashes(names_by_class, private) == {}


@pytest.mark.parametrize(
    "kind", [k for k in CLASSES if issubclass(k, BaseEstimator)], ids=lambda kind: kind.__name__
)
def test_every_estimator_comes_back_from_a_table_as_itself(kind):
    parameters = inspect.signature(kind).parameters.values()
    estimator = kind(*(None for parameter in parameters if parameter.default is parameter.empty))
    for round_trip in ROUND_TRIPS:
        assert round_trip(estimator) is estimator


@pytest.mark.filterwarnings("ignore:The selector drops features")
def test_the_table_of_a_search_shows_its_controllers():
    controllers = [NSEController(), BHController(0.1, StoreyPi0())]
    search = GridSearchCV(
        make_pipeline(SelectSignificant(), RidgeClassifier()),
        {"selectsignificant__controller": controllers, "ridgeclassifier__alpha": [1, 10]},
        cv=2,
    )
    table = pd.DataFrame(search.fit(X, Y).cv_results_)
    by_controller = table.groupby("param_selectsignificant__controller", sort=False).size()
    assert by_controller.to_dict() == {controllers[0]: 2, controllers[1]: 2}
