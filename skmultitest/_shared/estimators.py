"""What all our estimators share: scikit-learn's bases with types, whole fits and old pickles."""
# mypy: disable-error-code="empty-body"

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.utils.validation import validate_data

from skmultitest._shared.labels import is_anndata
from skmultitest._shared.types import Array

# To mypy, scikit-learn is untyped, and a subclass of its classes has every attribute, misspelt ones
# too. So mypy, which alone takes this name for true, is shown their public members.
MYPY = False
if MYPY:

    class BaseEstimator:
        n_features_in_: int
        feature_names_in_: NDArray[np.object_]

        def get_params(self, deep: bool = True) -> dict[str, Any]: ...
        def set_params(self, **params: object) -> Self: ...
        def get_metadata_routing(self) -> Any: ...
        def set_fit_request(self, **requests: bool | str | None) -> Self: ...
        def set_predict_request(self, **requests: bool | str | None) -> Self: ...
        def set_transform_request(self, **requests: bool | str | None) -> Self: ...
        def set_score_request(self, **requests: bool | str | None) -> Self: ...
        def __sklearn_tags__(self) -> Any: ...
        def __getstate__(self) -> dict[str, Any]: ...
        def __setstate__(self, state: dict[str, Any]) -> None: ...

    class MetaEstimatorMixin: ...

    class OneToOneFeatureMixin:
        def get_feature_names_out(self, input_features: Any = None) -> NDArray[np.object_]: ...

    class TransformerMixin:
        def fit_transform(self, X: Any, y: Any = None, **fit_params: Any) -> Any: ...
        def set_output(self, *, transform: str | None = None) -> Self: ...

    class SelectorMixin(OneToOneFeatureMixin, TransformerMixin):
        def get_support(self, indices: bool = False) -> Array: ...
        def transform(self, X: Any) -> Any: ...
        def inverse_transform(self, X: Any) -> Any: ...

else:
    from sklearn.base import BaseEstimator as BaseEstimator
    from sklearn.base import MetaEstimatorMixin as MetaEstimatorMixin
    from sklearn.base import OneToOneFeatureMixin as OneToOneFeatureMixin
    from sklearn.base import TransformerMixin as TransformerMixin
    from sklearn.feature_selection import SelectorMixin as SelectorMixin

# A fitted number is a Python scalar for one family, and a vector for several. Only the caller knows
# which, and a union would refuse both uses, so its type allows both.
if TYPE_CHECKING:
    _Number = TypeVar("_Number", int, float)

    class _OrVector(Generic[_Number]):
        shape: tuple[int]

        def __array__(self) -> Array: ...
        def __getitem__(self, index: object) -> Any: ...
        def __iter__(self) -> Iterator[_Number]: ...
        def __len__(self) -> int: ...
        def tolist(self) -> list[_Number]: ...
        def min(self) -> _Number: ...
        def max(self) -> _Number: ...
        def sum(self) -> _Number: ...
        def mean(self) -> float: ...

    class IntPerFamily(int, _OrVector[int]): ...

    class FloatPerFamily(float, _OrVector[float]): ...

else:
    IntPerFamily, FloatPerFamily = int | np.ndarray, float | np.ndarray


def check_features(estimator: object, X: Any, reset: bool) -> None:
    """Record the number and the names of X's columns, or hold X to those that were fitted."""
    if is_anndata(X):
        X = pd.DataFrame(np.empty((0, X.shape[1])), columns=_distinct(X.var_names))
    validate_data(estimator, X, reset=reset, skip_check_array=True)


def with_names_of(X: Any, values: Any, kept: Any) -> Any:
    """Return some columns' values. Those of an AnnData keep its names, unless they are sparse."""
    if is_anndata(X) and isinstance(values, np.ndarray):
        return pd.DataFrame(values, X.obs_names, _distinct(X.var_names)[kept], copy=False)
    return values


def _distinct(var_names: pd.Index) -> pd.Index:
    """Give an AnnData's repeated names its usual suffixes, as scikit-learn refuses repeats."""
    from anndata.utils import make_index_unique

    return make_index_unique(var_names)


@contextmanager
def all_or_nothing(estimator: object) -> Iterator[None]:
    """Put the estimator's attributes back if the block fails, even by a warning made an error."""
    before = dict(vars(estimator))
    try:
        yield
    except BaseException:
        vars(estimator).clear()
        vars(estimator).update(before)
        raise


class StorableEstimator(BaseEstimator):
    """A pickle from before a parameter was added opens with that parameter's default."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        parameters = inspect.signature(type(self)).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.default is not p.empty}
        super().__setstate__(defaults | state)
