"""The findings do not depend on what holds the p-values."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from skmultitest import diagnose
from skmultitest._family.out_of_core import DaskFamily
from tests.diagnose.listing import findings, inflated, linked, spearman

rng = np.random.default_rng(0)
UNIFORM = rng.random(3000)
FAULTY = {
    "few_tests": UNIFORM[:40],
    "filtered": np.append(UNIFORM / 20, 0.6),
    "symmetric": spearman(30, rng).ravel(),
    "zeros": np.triu(spearman(30, rng), 1).ravel(),
    "neighbours": np.where(UNIFORM < 0.1, np.nan, linked(3000, 0.9, rng)),
    "ties": np.where(rng.random(3000) < 0.2, UNIFORM.round(1), UNIFORM),
    "pile_up": rng.permutation(np.append(UNIFORM, 1 - UNIFORM[:400] / 20)),
    "inflation": inflated(50_000, 1.07, rng),
}


@pytest.mark.parametrize("name", FAULTY)
def test_every_container_gives_the_same_findings(name, tmp_path):
    p = FAULTY[name]
    expected = findings(p)
    assert name in expected
    np.save(tmp_path / "p.npy", p)
    sizes = (1, 0, 20, 3, *np.diff(np.linspace(24, len(p), 12).astype(int)).tolist())
    for held in (
        da.from_array(p, chunks=(sizes,)),
        dd.from_pandas(pd.DataFrame({"p": p}), npartitions=3),
        np.load(tmp_path / "p.npy", mmap_mode="r"),
        p[:, np.newaxis],
    ):
        assert findings(held) == expected
    assert list(findings(p.astype(np.float32))) == list(expected)


def test_the_share_of_ties_is_exact_among_many_distinct_values():
    _, sizes = np.unique(FAULTY["ties"][FAULTY["ties"] > 0], return_counts=True)
    share = sizes[sizes >= 15].sum() / 3000
    assert findings(da.from_array(FAULTY["ties"], chunks=700))["ties"].startswith(f"{share:.0%}")


def test_clean_data_takes_one_pass_and_no_fault_more_than_three(monkeypatch):
    passes, make_pass = [], DaskFamily._make_pass
    monkeypatch.setattr(DaskFamily, "_make_pass", lambda *a: passes.append(1) or make_pass(*a))
    assert diagnose(da.from_array(UNIFORM, chunks=1000)) == []
    assert len(passes) == 1
    for p in FAULTY.values():
        passes.clear()
        diagnose(da.from_array(p, chunks=len(p) // 2))
        assert len(passes) <= 3


def test_permutations_need_the_pvalues_in_memory():
    with pytest.raises(ValueError, match=r"X\.compute\(\)"):
        diagnose(da.from_array(UNIFORM), null_pvalues=[UNIFORM, UNIFORM])
