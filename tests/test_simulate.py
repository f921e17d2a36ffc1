import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from skmultitest import (
    BHController,
    FWERController,
    MultipleTestingWarning,
    NSEController,
    simulate,
)
from tests.catalog import BY_THRESHOLD, method_of

pytestmark = pytest.mark.slow

RULES = {"NSE": NSEController(), "BH": BHController()}
MODEL = {"m": 1000, "pi0": 0.9, "mu": 1, "n_trials": 1200, "random_state": 0}


def test_the_measures_of_one_test_are_the_textbook_ones():
    table = simulate(
        {"one": BHController(0.1)}, m=1, pi0=0.5, mu=1, n_trials=1500, gamma=0.1, random_state=0
    )
    power = stats.norm.sf(stats.norm.isf(0.05), [np.sqrt(5), -np.sqrt(5)]).sum()
    expected = {
        "coverage": 0.95,
        "fdr": 0.05,
        "fwer": 0.05,
        "power": power,
        "n_rejected": 0.05 + power / 2,
    }
    expected["coverage_expected"] = 1 - expected["n_rejected"]
    row = table.loc["one"]
    for name, value in expected.items():
        assert row[name] == pytest.approx(value, abs=4 * row[f"{name}_se"]), name
    assert row["fwer_se"] == pytest.approx(np.sqrt(row["fwer"] * (1 - row["fwer"]) / 1499))
    assert row[["pi0_mean", "pi0_sd", "pi0_mean_se", "pi0_sd_se"]].tolist() == [1, 0, 0, 0]


def test_the_spread_of_storeys_estimate_is_binomial():
    row = simulate(RULES, m=1000, pi0=0.5, mu=9, n_trials=2000, random_state=0).loc["NSE"]
    sd = 2 * np.sqrt(0.25 * 0.75 / 1000)
    assert row["pi0_sd_se"] == pytest.approx(sd / np.sqrt(2 * 2000), rel=0.15)
    assert row["pi0_sd"] == pytest.approx(sd, abs=4 * row["pi0_sd_se"])


def test_what_is_undefined_is_nan():
    table = simulate(RULES, **{**MODEL, "pi0": 1})
    assert table["power"].isna().all()
    assert table["coverage"].isna().tolist() == [False, True]


def test_the_draws_depend_on_the_seed_alone():
    table = simulate(RULES, **MODEL)
    pd.testing.assert_frame_equal(simulate(RULES, n_jobs=2, **MODEL), table, check_exact=True)
    pd.testing.assert_frame_equal(simulate({"BH": BHController()}, **MODEL), table.loc[["BH"]])
    assert not simulate(RULES, **{**MODEL, "random_state": 1}).equals(table)
    assert not hasattr(RULES["NSE"], "threshold_")


@pytest.mark.parametrize(("block_size", "n_blocks"), [(None, 1), (25, 4)])
def test_perfect_correlation_leaves_one_test_a_block(block_size, n_blocks):
    rule = {"any": FWERController(0.5, method="bonferroni", k=20)}  # rejects where p <= 0.1
    row = simulate(rule, m=100, pi0=1, mu=0, rho=1, block_size=block_size, random_state=0).loc[
        "any"
    ]
    assert row["fwer"] == pytest.approx(1 - 0.9**n_blocks, abs=4 * row["fwer_se"])


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
def test_every_controller_can_be_simulated():
    table = simulate(
        dict(enumerate(BY_THRESHOLD)), m=100, pi0=0.7, mu=2, n_trials=20, random_state=0
    )
    assert (table["power"] > 0.25).all()
    permuting = [method_of(controller) == "permutation" for controller in BY_THRESHOLD]
    assert (table.loc[permuting, "coverage"] > 0.8).all()


def test_memory_does_not_grow_with_the_trials():
    def peak(n_trials):
        tracemalloc.start()
        simulate(RULES, **{**MODEL, "n_trials": n_trials})
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    assert peak(12_000) < 1.1 * peak(1200)


def test_warnings_of_all_the_trials_come_once():
    with pytest.warns(MultipleTestingWarning, match="In some trials of 'NSE'") as caught:
        simulate(RULES, m=5, pi0=0.5, mu=2, random_state=0)
    assert len(caught) == 1


@pytest.mark.parametrize(("progress", "shown"), [(True, True), (False, False), ("auto", False)])
def test_progress_shows_only_if_asked_for_or_watched(progress, shown, capsys):
    simulate(RULES, progress=progress, **MODEL)
    assert ("1200/1200" in capsys.readouterr().err) == shown


def test_a_long_run_in_a_terminal_shows_progress(capsys, monkeypatch):
    monkeypatch.setattr("skmultitest._shared.runtime._QUIET_SECONDS", 0)
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    simulate(RULES, **MODEL)
    assert "/1200" in capsys.readouterr().err


@pytest.mark.parametrize(
    "bad",
    [
        {"m": 0},
        {"pi0": 1.1},
        {"mu": np.nan},
        {"n": 0},
        {"rho": -0.1},
        {"block_size": 0},
        {"n_trials": 0},
        {"gamma": 2},
        {"progress": "yes"},
        {"controllers": [BHController()]},
        {"controllers": {"BH": BHController}},
    ],
    ids=lambda bad: next(iter(bad)),
)
def test_a_bad_argument_is_named(bad):
    with pytest.raises(ValueError, match=f"^{next(iter(bad))}"):
        simulate(**{"controllers": RULES, **MODEL, **bad})
