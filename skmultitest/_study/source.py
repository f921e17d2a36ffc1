"""The matrix that a study tests, of the several that an AnnData or an h5ad file may hold."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Self, TypeAlias, TypeGuard

import numpy as np
import pandas as pd
from scipy import sparse

from skmultitest._shared.labels import is_anndata, some
from skmultitest._shared.runtime import require
from skmultitest._shared.types import Array, MatrixLike
from skmultitest._shared.warnings import option, spelled
from skmultitest._study.scale import Glimpse
from skmultitest._study.stored import Store, Stored

if TYPE_CHECKING:
    import h5py
    from anndata import AnnData, Raw

# By the name that `layer` gives it, a way to open each matrix.
_Openers: TypeAlias = Mapping[str, Callable[[], Stored]]


@dataclass(frozen=True)
class Annotated:
    """One matrix of an AnnData, which may still be on disk, with its `obs` and `var`."""

    X: Stored
    obs: pd.DataFrame
    var: pd.DataFrame
    # The matrix that was asked for. With None it is X, for want of a choice.
    layer: str | None
    # If there was no choice, it names the other matrices that look like counts, by a few rows.
    counts_elsewhere: Callable[[], list[str]]

    @property
    def shape(self) -> tuple[int, int]:
        return self.X.shape

    @property
    def obs_names(self) -> pd.Index:
        return self.obs.index

    @property
    def var_names(self) -> pd.Index:
        return self.var.index

    def take(self, rows: Array) -> Self:
        """Choose some rows, by position or by mask. No value is read."""
        rows = np.asarray(rows)
        return replace(self, X=self.X.take(rows), obs=self.obs.iloc[rows])


def as_annotated(X: MatrixLike, layer: str | None) -> Annotated | None:
    """Take the layer of an AnnData, or its `raw` itself. Return None for any other matrix."""
    if isinstance(X, Annotated):
        return X
    if _is_anndata(X):
        return _of_anndata(X, layer)
    if _is_raw(X) and layer in (None, "raw"):
        return _of_raw(X)
    if layer is not None:
        whole = spelled("an AnnData", "an h5ad file")
        raise ValueError(f"Only {whole} has layers to choose from. Leave out {option('layer')}.")
    return None


def _chosen(
    openers: _Openers, layer: str | None, obs: pd.DataFrame, var_of: Callable[[bool], pd.DataFrame]
) -> Annotated:
    """Open the matrix that `layer` names. `var_of(True)` is the `var` of raw, which has its own."""
    name = "X" if layer is None else layer
    if not isinstance(name, str):
        raise ValueError(f"layer must be the name of a layer, 'raw' or 'X'; got {layer!r}.")
    others = {other: opener for other, opener in openers.items() if other != name}
    counts_elsewhere = cache(partial(_holding_counts, others))
    if name not in openers:
        whole = spelled("The AnnData", "The file")
        if not others:
            raise ValueError(f"{whole} has no matrix: neither X, nor a layer, nor raw.")
        example = (counts_elsewhere() or list(others))[0]
        raise ValueError(
            f"{whole} has no matrix {name!r}. It has {some(others, 30)}. Choose one, as in "
            f"{option('layer', example)}."
        )
    X, var = openers[name](), var_of(name == "raw")
    return Annotated(X, obs, var, layer, counts_elsewhere if layer is None else list)


def _holding_counts(openers: _Openers) -> list[str]:
    """Name the matrices that look like counts, first those that are called so."""
    names = []
    for name, opener in openers.items():
        # A matrix that cannot be read is no reason to stop the study of another.
        with suppress(ValueError):
            if Glimpse(opener()).looks_like_counts:
                names.append(name)
    return sorted(names, key=lambda name: "count" not in name.lower())


# An AnnData


def _is_anndata(X: object) -> TypeGuard["AnnData"]:
    return is_anndata(X)


def _is_raw(X: object) -> TypeGuard["Raw"]:
    return "anndata" in sys.modules and isinstance(X, sys.modules["anndata"].Raw)


def _of_anndata(data: "AnnData", layer: str | None) -> Annotated:
    # A view copies a matrix when it is touched, so each is touched only as it is opened.
    def open_layer(name: str) -> Stored:
        return _stored(data.layers[name])

    def var_of(is_raw: bool) -> pd.DataFrame:
        return _in_memory(data.raw.var if is_raw and "raw" not in data.layers else data.var)

    openers: dict[str, Callable[[], Stored]] = {}
    if data.isbacked:
        if "X" in _file_of(data):
            openers["X"] = partial(_backed, data, is_raw=False)
    elif data.X is not None:
        openers["X"] = lambda: _stored(data.X)
    if data.raw is not None:
        in_memory = not data.isbacked or "raw/X" not in _file_of(data)
        openers["raw"] = (
            (lambda: _stored(data.raw.X)) if in_memory else partial(_backed, data, True)
        )
    openers |= {name: partial(open_layer, name) for name in data.layers if name not in (None, "X")}
    return _chosen(openers, layer, _in_memory(data.obs), var_of)


def _of_raw(raw: "Raw") -> Annotated:
    try:
        # This is the one public way to its obs. Without columns it copies no values.
        obs = raw[:, :0].to_adata().obs
    except ValueError as error:
        raise ValueError(
            "The raw of a backed AnnData cannot be taken alone. Pass the AnnData, with layer='raw'."
        ) from error
    return Annotated(_stored(raw.X), obs, raw.var, "raw", counts_elsewhere=list)


def _stored(store: Store) -> Stored:
    if isinstance(store, np.ndarray) or sparse.issparse(store):
        return Stored.in_memory(store)
    return Stored.whole(store)


def _in_memory(table: pd.DataFrame) -> pd.DataFrame:
    """An AnnData that was read lazily has tables of its own kind."""
    return table if isinstance(table, pd.DataFrame) else table.to_memory()


def _file_of(data: "AnnData") -> "h5py.Group":
    if not data.file.is_open:
        data.file.open()
    return data.file["/"]


def _backed(data: "AnnData", is_raw: bool) -> Stored:
    """Open X, or that of raw. Asking a view for it would load it, so its place is found by name."""
    part = data.raw if is_raw else data
    if data.is_view:
        file, prefix = _file_of(data), "raw/" if is_raw else ""
        rows = _places(data.obs_names, file["obs"])
        columns = _places(part.var_names, file[f"{prefix}var"])
        if rows is not None and columns is not None:
            return _in_file(file, f"{prefix}X", str(data.filename)).take(rows, columns)
    return _stored(part.X)


def _places(names: pd.Index, table: "h5py.Group") -> Array | None:
    """Find names in a table of the file. Return None if they repeat there, or were changed."""
    if "_index" not in table.attrs:
        return None
    stored = pd.Index(sys.modules["anndata"].io.read_elem(table[table.attrs["_index"]]))
    if not stored.is_unique:
        return None
    places = stored.get_indexer(names)
    return places if (places >= 0).all() else None


# An h5ad file


def open_h5ad(path: str, layer: str | None) -> Annotated:
    """Read `obs` and `var`, and open the matrix that `layer` names, which stays on disk."""
    anndata = require("anndata", "anndata", "Reading h5ad")
    h5py = require("h5py", "anndata", "Reading h5ad")
    place = Path(path).expanduser()
    place.open("rb").close()  # a missing or forbidden file gets the usual error

    with _reading(path):
        file = h5py.File(place, "r")
        # Before anndata 0.7 the parts of a file did not say what they are, so it is read whole.
        old = anndata.read_h5ad(place) if isinstance(file["obs"], h5py.Dataset) else None
        keys = {name: key for name, key in {"X": "X", "raw": "raw/X"}.items() if _has(file, key)}
        keys |= {name: f"layers/{name}" for name in file.get("layers", ()) if name != "X"}
    if old is not None:
        return _of_anndata(old, layer)

    def table(key: str) -> pd.DataFrame:
        with _reading(path):
            frame = anndata.io.read_elem(file[key])
            if not isinstance(frame, pd.DataFrame):
                raise ValueError(f"its {key} is no table")
        return frame

    def var_of(is_raw: bool) -> pd.DataFrame:
        return table("raw/var" if is_raw and keys["raw"] == "raw/X" else "var")

    openers = {name: partial(_in_file, file, key, path) for name, key in keys.items()}
    data = _chosen(openers, layer, table("obs"), var_of)
    with _reading(path):
        if data.shape != (len(data.obs), len(data.var)):
            raise ValueError(f"obs and var do not fit its matrix, of shape {data.shape}")
    return data


def _has(file: "h5py.Group", key: str) -> bool:
    return key in file and file[key].attrs.get("encoding-type") != "null"


def _in_file(file: "h5py.Group", key: str, path: str) -> Stored:
    with _reading(path):
        element = file[key]
        is_dense = hasattr(element, "shape")
        store = element if is_dense else sys.modules["anndata"].io.sparse_dataset(element)
        return replace(Stored.whole(store), reading=partial(_reading, path))


@contextmanager
def _reading(path: str) -> Iterator[None]:
    """Blame the file for whatever goes wrong. anndata and h5py raise errors of many classes."""
    try:
        yield
    except MemoryError:
        raise
    except BlockingIOError as error:
        raise ValueError(f"Another program has {path} open for writing. Close it there.") from error
    except Exception as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__
        raise ValueError(
            f"{path} is damaged, is no h5ad file, or is too new for anndata {version('anndata')}: "
            f"{reason}. Copy or write it again, or upgrade anndata."
        ) from error
