"""The matrix that a study tests, of the several that an AnnData may hold."""

from typing import TYPE_CHECKING, TypeGuard

from skmultitest._shared.labels import is_anndata, some
from skmultitest._shared.types import MatrixLike
from skmultitest._shared.warnings import option

if TYPE_CHECKING:
    from anndata import AnnData


def _is_annotated(X: object) -> TypeGuard["AnnData"]:
    return is_anndata(X)


def with_layer(X: MatrixLike, layer: str) -> "AnnData":
    """Return an AnnData whose X is the named matrix."""
    if not _is_annotated(X):
        raise ValueError(f"Only an AnnData has layers. Leave out {option('layer')}.")
    if layer == "X":
        return X
    if layer in X.layers:
        return type(X)(X.layers[layer], obs=X.obs, var=X.var)
    if layer == "raw" and X.raw is not None:
        return type(X)(X.raw.X, obs=X.obs, var=X.raw.var)
    raise ValueError(f"There is no layer {layer!r}. The layers are {some(X.layers, 30)}.")
