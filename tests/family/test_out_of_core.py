"""Dask collections and mapped files give the answers of arrays in memory."""

import pickle
import time
from functools import partial
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import sklearn
from distributed import Client, LocalCluster, get_worker
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.feature_selection import f_classif

from skmultitest import (
    BHController,
    BYController,
    FWERController,
    GenomicControl,
    NSEController,
    NSEGridController,
    PostHocController,
    SelectSignificant,
    SGoFController,
    TwoStageBHController,
    compare,
    nse_path,
    simulate,
)
from skmultitest._family import make_family, out_of_core, questions
from skmultitest.datasets import make_pvalues
from tests.catalog import CONTROLLERS, each, extra_input, fit, method_of, numbers, row_input
from tests.family.test_fast_paths import LARGE, assert_exact

pytestmark = pytest.mark.slow


def streams(controller):
    if row_input(controller):
        return False
    if isinstance(controller, PostHocController):
        return False
    if isinstance(controller, BHController):
        return controller.pi0_estimator != "least-slope"
    methods = (
        "asymptotic",
        "plugin",
        "exact",
        "correlated",
        "binomial",
        "conservative",
        "bonferroni",
        "holm",
    )
    return isinstance(controller, BYController) or method_of(controller) in methods


STREAMING = [c for c in CONTROLLERS if streams(c)]
MAIN_KINDS = [NSEController(), NSEGridController(), BHController(), FWERController()]
P = make_pvalues(6000, 0.7, 1.5, random_state=0)[0]
P[::7] = P[::7].round(3) * 0.999
P[1000:1500] = np.nan


def assert_same_fit(controller, lazy, values=P, **params):
    expected, fitted = fit(controller, values, **params), fit(controller, lazy, **params)
    for name, value in numbers(expected).items():
        rtol = 1e-12 if name in ("pi0_", "fdr_", "power_") else 0
        assert_allclose(getattr(fitted, name), value, rtol=rtol, err_msg=name)
    assert_array_equal(fitted.n_missing_, expected.n_missing_)
    assert_array_equal(dask.compute(fitted.rejected_)[0], expected.rejected_)


def mapped(folder, values=P):
    np.save(folder / "p.npy", values)
    return np.load(folder / "p.npy", mmap_mode="r")


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with Client(cluster) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture
def passes(monkeypatch):
    """Record what each pass sends to the client, in bytes."""
    sizes, answer_in_one_pass = [], out_of_core.DaskFamily._make_pass

    def recorded(self, *args):
        result = answer_in_one_pass(self, *args)
        sizes.append(len(pickle.dumps(result)))
        return result

    monkeypatch.setattr(out_of_core.DaskFamily, "_make_pass", recorded)
    return sizes


@each(MAIN_KINDS)
def test_a_cluster_gives_the_answer_in_memory(client, controller):
    assert_same_fit(controller, da.from_array(P, chunks=((1, 999, 500, 0, 4500),)))


@each(STREAMING)
def test_any_chunking_and_a_mapped_file_give_the_answer_in_memory(controller, tmp_path):
    uneven = da.from_array(P, chunks=((1, 999, 500, 0, *[500] * 9),))
    for lazy in (da.from_array(P, chunks=-1), uneven, mapped(tmp_path)):
        assert_same_fit(controller, lazy)


@each(MAIN_KINDS)
def test_columns_float32_and_n_tests(controller):
    X = np.c_[P, P**2].astype(np.float32)
    assert_same_fit(controller, da.from_array(X, chunks=(2500, 1)), X)
    assert_same_fit(controller, da.from_array(P, chunks=2500), n_tests=7000)


@pytest.mark.parametrize("shape", LARGE)
def test_the_threshold_is_exact_on_awkward_shapes(shape):
    assert_exact(
        lambda p: make_family(da.from_array(p, chunks=70_001, name=False)),
        LARGE[shape],
        np.random.default_rng(0),
    )


@pytest.mark.parametrize("shape", LARGE)
def test_a_guessed_cut_is_exact_on_awkward_shapes(shape, tmp_path, monkeypatch):
    monkeypatch.setattr(out_of_core._OutOfCoreFamily, "_gather_limit", 2000)
    monkeypatch.setattr(questions, "_VECTOR_BLOCK", 20_000)
    p, rule = LARGE[shape], NSEController(pi0_estimator="constant")
    assert_same_fit(rule, mapped(tmp_path, p), p)


@pytest.mark.parametrize(
    ("arrange", "n_passes"),
    [(np.array, 1), (partial(np.round, decimals=3), 1), (np.sort, 2), (lambda p: -np.sort(-p), 2)],
    ids=["random", "tied", "sorted", "reversed"],
)
def test_nse_takes_one_pass_and_two_if_its_sample_misleads(passes, arrange, n_passes, monkeypatch):
    monkeypatch.setattr(out_of_core._OutOfCoreFamily, "_gather_limit", 40_000)
    p = arrange(make_pvalues(500_000, 0.8, 1.5, random_state=0)[0])
    fitted = fit(NSEController(), da.from_array(p, chunks=50_000, name=False))
    assert len(passes) == n_passes
    assert fitted.threshold_ == fit(NSEController(), p).threshold_


def test_chunks_of_unknown_size_from_parquet(client, tmp_path):
    dd.from_pandas(pd.DataFrame({"p": P, "q": P**2}), npartitions=4).to_parquet(tmp_path)
    table = dd.read_parquet(tmp_path)
    assert_same_fit(NSEController(), table["p"])
    assert_same_fit(BHController(), table["p"].to_dask_array())
    assert_same_fit(BHController(), table, np.c_[P, P**2])
    assert_same_fit(BHController(), table["p"][table["p"] > 0.001], P[P > 0.001])
    assert isinstance(NSEController().fit_transform(table["p"]), dd.Series)


def test_masks_are_lazy():
    fitted, reads = NSEController().fit(da.from_array(P)), []
    watched = da.from_array(P).map_blocks(lambda block: reads.append(1) or block, meta=P[:0])
    mask = fitted.transform(watched)
    assert isinstance(fitted.rejected_, da.Array)
    assert not reads
    assert mask.sum().compute() == fitted.n_rejected_


@pytest.mark.parametrize("shape", ["random", "heavily tied"])
@each(
    [
        NSEController(),
        NSEController(method="exact"),
        NSEGridController([0.01, 0.05]),
        BHController(),
    ]
)
def test_few_passes_send_far_less_than_the_significant_pvalues(passes, controller, shape):
    p = make_pvalues(2_000_000, 0.5, 2, random_state=0)[0]
    p = p if shape == "random" else p.round(3)
    fitted = fit(controller, da.from_array(p, chunks=500_000, name=False))
    assert len(passes) <= 3
    assert sum(passes) < 8 * fitted.n_rejected_ / 10


@each(
    [
        NSEController(),
        NSEController(pi0_estimator="dalmasso", target="expected"),
        NSEController(method="exact"),
        SGoFController(),
    ]
)
def test_a_path_takes_one_pass(passes, controller):
    path = nse_path(da.from_array(P, chunks=999), [0.01, 0.02, 0.05], controller)
    pd.testing.assert_frame_equal(path, nse_path(P, [0.01, 0.02, 0.05], controller))
    assert len(passes) == 1


def test_a_bad_value_in_one_chunk_gives_the_usual_error(client):
    bad = P.copy()
    bad[[4321, 5000]] = 7
    with pytest.raises(ValueError, match=r"2 value\(s\) outside.*7\.0, at position 4321"):
        NSEController().fit(da.from_array(bad, chunks=1000))
    with pytest.raises(ValueError, match="outside"):
        NSEController().fit(P).transform(da.from_array(bad, chunks=1000)).compute()


@each([c for c in CONTROLLERS if not streams(c)])
def test_other_procedures_refuse_before_reading(controller, tmp_path):
    unreadable = da.from_delayed(dask.delayed(lambda: 1 / 0)(), P.shape, float)
    for X in (unreadable, mapped(tmp_path)):
        with pytest.raises(ValueError, match="needs all the p-values in memory"):
            clone(controller).fit(X, **extra_input(controller, P))


def test_nothing_else_loads_silently():
    lazy, fitted = da.from_array(P), BHController().fit(P)
    framed = BHController().set_output(transform="pandas").fit(P)
    for call in (
        fitted.adjust,
        fitted.to_frame,
        fitted.score,
        compare,
        framed.transform,
        framed.fit_transform,
    ):
        with pytest.raises(ValueError, match=r"X\.compute\(\)"):
            call(lazy)
    with (
        sklearn.config_context(transform_output="pandas"),
        pytest.raises(ValueError, match="set_output"),
    ):
        fitted.transform(lazy)
    with pytest.raises(ValueError, match=r"X\.compute\(\)"):
        SelectSignificant(BHController()).fit(da.ones((4, 2)), [0, 1, 0, 1])


def test_simulations_and_permutations_run_on_a_cluster(client):
    def on_a_worker_if_permuted(X, labels):
        assert np.array_equal(labels, y) or get_worker()
        return f_classif(X, labels)

    y = np.arange(20) % 2
    X = np.random.default_rng(0).normal(size=(20, 100)) + np.outer(y, np.arange(100) < 30) * 2
    selector = SelectSignificant(
        NSEController(method="permutation"), n_permutations=39, random_state=0
    )
    model = {"m": 2000, "pi0": 0.9, "mu": 1, "n_trials": 600, "random_state": 0}
    with joblib.parallel_config(backend="dask"):
        table = simulate({"NSE": NSEController()}, n_jobs=-1, **model)
        remote = clone(selector).set_params(score_func=on_a_worker_if_permuted, n_jobs=-1).fit(X, y)
    pd.testing.assert_frame_equal(table, simulate({"NSE": NSEController()}, **model))
    assert_array_equal(remote.get_support(), selector.fit(X, y).get_support())


def test_a_worker_lost_during_a_fit_changes_nothing(client, tmp_path):
    marker = str(tmp_path / "lost")

    def die_once(block, block_id=None):
        import os

        if block_id == (4,) and not os.path.exists(marker):
            os.mkdir(marker)
            os._exit(1)
        time.sleep(0.01)
        return block

    assert_same_fit(NSEController(), da.from_array(P, chunks=500).map_blocks(die_once, meta=P[:0]))
    assert (tmp_path / "lost").exists()


def test_joblib_can_pass_arrays_in_and_masks_out(tmp_path):
    def in_a_worker(controller, X):
        return controller.fit_transform(X)

    jobs = [(TwoStageBHController(), P), (BHController(), mapped(tmp_path))]
    masks = joblib.Parallel(2, max_nbytes=1000)(joblib.delayed(in_a_worker)(*job) for job in jobs)
    assert_array_equal(masks, [controller.fit_transform(P) for controller, _ in jobs])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_disk_is_an_error_that_names_the_fix(tmp_path, monkeypatch):
    monkeypatch.setattr(out_of_core.tempfile, "TemporaryFile", partial(open, "/dev/full", "wb"))
    with pytest.raises(OSError, match=r"No space.*TMPDIR"):
        NSEController().fit(mapped(tmp_path))
    with pytest.raises(OSError, match=r"No space.*TMPDIR"):
        GenomicControl(1.1).fit_transform(mapped(tmp_path))
