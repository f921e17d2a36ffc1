"""Which matrix of an AnnData a study tests, and that it finds the same wherever that is stored."""

import tracemalloc

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skmultitest import MultipleTestingWarning, Study
from skmultitest._data.matrix import as_dense
from skmultitest._shared.warnings import speaking_to_the_command
from skmultitest._study import scale, stored
from skmultitest._study.preparing import prepared
from skmultitest._study.source import open_h5ad
from tests.study.studies import notes_of

FORMS = [np.asarray, sparse.csr_matrix, sparse.csc_matrix]


def cells(n=120, m=40):
    """Return the counts of shuffled cells of six donors, and what is known of each."""
    rng = np.random.default_rng(0)
    donors = rng.permutation(n) % 6
    obs = pd.DataFrame(
        {"donor": [f"d{d}" for d in donors], "state": np.where(donors < 3, "ill", "well")},
        [f"cell{i}" for i in range(n)],
    )
    obs["sex"], obs["depth"] = np.where(donors % 2, "f", "m"), rng.random(n)
    return rng.poisson(rng.lognormal(0, 1.5, m), (n, m)).astype(np.float32), obs


COUNTS, OBS = cells()
LOGS = np.log1p(1e4 * COUNTS / COUNTS.sum(axis=1, keepdims=True))


def by_donor(values, obs=OBS):
    return pd.DataFrame(values, dtype=float).groupby(obs["donor"].to_numpy(), sort=False)


def prepare(X, y="state", subjects="donor", data="auto", layer=None):
    return prepared(X, y, None, subjects, unused=None, data=data, layer=layer, contrasts=None)[0]


def kinds(samples):
    return [note.kind for note in samples.notes]


@pytest.fixture
def anndata():
    return pytest.importorskip("anndata")


@pytest.fixture
def usual(anndata):
    """Scanpy's usual layout, in which raw has more genes than X."""
    var = pd.DataFrame(index=[f"g{i}" for i in range(40)])
    data = anndata.AnnData(LOGS[:, :30], OBS.copy(), var[:30], layers={"counts": COUNTS[:, :30]})
    data.raw = anndata.AnnData(sparse.csr_matrix(COUNTS), OBS.copy(), var)
    return data


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(stored, "_VALUES_READ", 1000)


def written(data, folder):
    data.write_h5ad(folder / "cells.h5ad")
    return str(folder / "cells.h5ad")


# Which matrix


def test_counts_that_were_not_used_are_named_and_the_advice_silences_that(usual):
    with pytest.warns(MultipleTestingWarning, match="layer='counts'.*layer='X'"):
        study = Study().fit(usual, "state", subjects="donor")
    assert "unused_counts" in notes_of(study)
    assert kinds(prepare(usual, layer="counts")) == kinds(prepare(usual, layer="X")) == []


def test_counts_in_x_need_no_other(usual):
    usual.X = COUNTS[:, :30]
    assert kinds(prepare(usual)) == []


@pytest.mark.parametrize("place", ["memory", "backed", "file"])
def test_each_layer_is_the_matrix_of_that_name(anndata, usual, tmp_path, place):
    expected = {
        "X": by_donor(LOGS[:, :30]).mean(),
        "counts": by_donor(COUNTS[:, :30]).sum(),
        "raw": by_donor(COUNTS).sum(),
    }
    path = written(usual, tmp_path)
    data = anndata.read_h5ad(path, backed="r") if place == "backed" else usual
    for layer, values in expected.items():
        samples = prepare(open_h5ad(path, layer) if place == "file" else data, layer=layer)
        assert_allclose(as_dense(samples.X), values, rtol=1e-12)
        assert list(samples.features) == [f"g{i}" for i in values.columns]


def test_raw_itself_is_taken_with_its_obs(usual):
    assert_array_equal(as_dense(prepare(usual.raw).X), by_donor(COUNTS).sum())


def test_counts_are_refused_on_logs_and_the_layer_is_named(usual):
    with pytest.raises(ValueError, match=r"not counts.*layer='counts'"):
        prepare(usual, data="counts")
    assert kinds(prepare(usual, data="counts", layer="counts")) == []


def test_a_matrix_that_is_not_there_is_refused_with_those_that_are(usual, tmp_path):
    with pytest.raises(ValueError, match=r"no matrix 'count'.*'X', 'raw', 'counts'"):
        prepare(usual, layer="count")
    usual.X = None
    with pytest.raises(ValueError, match="layer='counts'"):
        prepare(usual)
    with speaking_to_the_command(), pytest.raises(ValueError, match="--layer counts"):
        open_h5ad(written(usual, tmp_path), None)


def test_only_an_anndata_has_layers():
    with pytest.raises(ValueError, match="Leave out layer"):
        Study(layer="counts").fit(COUNTS, OBS["state"])


# Beyond memory


@pytest.mark.parametrize("form", FORMS)
def test_a_file_is_pooled_and_loaded_in_tiles(anndata, tmp_path, small_tiles, form):
    path = written(anndata.AnnData(form(COUNTS), OBS.copy()), tmp_path)
    backed, rows = anndata.read_h5ad(path, backed="r"), np.arange(100, 10, -2)
    for data in (backed, open_h5ad(path, None)):
        assert_array_equal(as_dense(prepare(data).X), by_donor(COUNTS).sum())
    for part in (backed[rows], open_h5ad(path, None).take(rows)):
        assert_array_equal(as_dense(prepare(part).X), by_donor(COUNTS[rows], OBS.iloc[rows]).sum())
    loaded = prepare(open_h5ad(path, None).take(rows), subjects=None)
    assert_array_equal(as_dense(loaded.X), COUNTS[rows])
    assert list(loaded.names) == list(OBS.index[rows])


@pytest.mark.parametrize("is_view", [False, True])
def test_a_backed_matrix_is_never_loaded(anndata, tmp_path, monkeypatch, is_view):
    monkeypatch.setattr(stored, "_VALUES_READ", 2**16)
    monkeypatch.setattr(scale, "_VALUES_JUDGED", 2**14)
    values = np.tile(COUNTS, (10, 50))
    obs = pd.concat([OBS] * 10).set_axis(np.arange(1200).astype(str))
    data = anndata.read_h5ad(written(anndata.AnnData(values, obs), tmp_path), backed="r")
    tracemalloc.start()
    prepare(data[10:] if is_view else data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes / 4


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("chunks", [(17, 40), (50, 15)])
def test_a_dask_array_is_pooled_by_the_users_scheduler(form, chunks):
    fetched = []

    def scheduler(graph, keys, **options):
        results = dask.get(graph, keys, **options)
        # Older versions of Dask put each result in a tuple of its own.
        fetched[:] = [part[0] if isinstance(part, tuple) else part for part in results]
        return results

    X = da.from_array(COUNTS, chunks).map_blocks(form, meta=form(COUNTS[:1]))
    state = OBS["state"].mask(np.arange(120) < 20)
    with dask.config.set(scheduler=scheduler):
        samples = prepare(X, state, OBS["donor"])
    assert_array_equal(as_dense(samples.X), by_donor(COUNTS[20:], OBS[20:]).sum())
    # What comes back from the scheduler is the sums of the six donors, and no cells.
    assert [part.shape for part in fetched] == [(6, width) for width in X.chunks[1]]


def test_intensities_on_dask_are_logged_before_their_mean_is_taken():
    values = 1000 * COUNTS.astype(float)
    samples = prepare(da.from_array(values, (25, 30)), OBS["state"], OBS["donor"], "intensities")
    expected = by_donor(np.log2(np.where(values > 0, values, np.nan))).mean()
    assert np.isnan(expected).any(axis=None)
    assert_allclose(samples.X, expected, rtol=1e-12)


def test_a_study_on_dask_equals_that_in_memory(anndata):
    lazy, whole = (anndata.AnnData(X, OBS.copy()) for X in (da.from_array(COUNTS, 30), COUNTS))
    found = [Study().fit(X, "state", subjects="donor").to_frame() for X in (lazy, whole)]
    pd.testing.assert_frame_equal(*found, check_exact=True)


def test_without_subjects_python_loads_nothing_unasked():
    with pytest.raises(ValueError, match=r"Give subjects.*X.compute\(\)"):
        Study().fit(da.from_array(COUNTS), OBS["state"])


def test_many_small_pools_of_a_sparse_matrix_stay_sparse():
    X = sparse.random_array((120, 500), density=0.01, format="csr", random_state=0)
    pairs = OBS["donor"] + (OBS.groupby("donor").cumcount() // 2).astype(str)
    samples = prepare(X, OBS["state"], pairs)
    assert sparse.issparse(samples.X)
    assert_allclose(samples.X.toarray(), by_donor(X.toarray(), OBS.assign(donor=pairs)).mean())


def test_unused_columns_are_pooled_where_they_are_constant(usual):
    usual.obs["lists"] = [[i] for i in range(120)]
    samples = prepare(usual)
    assert list(samples.unused) == ["sex"]
    assert list(samples.unused["sex"]) == list(OBS.groupby("donor", sort=False)["sex"].first())


# Files that cannot be read


@pytest.mark.parametrize("fault", ["cut", "text", "new obs", "new X", "index", "shape"])
def test_a_damaged_or_too_new_file_is_called_so(anndata, tmp_path, fault):
    import h5py

    path = written(anndata.AnnData(sparse.csr_matrix(COUNTS), OBS.copy()), tmp_path)
    with h5py.File(path, "r+") as file:
        if fault == "new obs":
            file["obs/donor"].attrs["encoding-version"] = "9.0.0"
        elif fault == "new X":
            file["X"].attrs["encoding-type"] = "tiled_matrix"
        elif fault == "index":
            file["X/indices"][500] = 10**9
        elif fault == "shape":
            file["X"].attrs["shape"] = (120, 41)
    if fault in ("cut", "text"):
        content = (tmp_path / "cells.h5ad").read_bytes()[:5000] if fault == "cut" else b"a,b\n"
        (tmp_path / "cells.h5ad").write_bytes(content)
    with pytest.raises(ValueError, match=r"cells.h5ad is damaged.*too new"):
        prepare(open_h5ad(path, None))


def test_only_the_needed_parts_of_a_file_are_read(usual, tmp_path):
    import h5py

    usual.uns["settings"] = {"seed": 1}
    path = written(usual, tmp_path)
    with h5py.File(path, "r+") as file:
        for key in ("uns/settings", "raw/X"):
            file[key].attrs["encoding-type"] = "unheard_of"
    assert kinds(prepare(open_h5ad(path, None))) == ["unused_counts"]
