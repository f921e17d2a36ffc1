"""What a study takes its values for, and that the advice on them works when it is followed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultitest import MultipleTestingWarning, Study
from skmultitest._study.preparing import prepared
from tests.study.studies import notes_of

RNG = np.random.default_rng(0)
Y = np.resize(["a", "b"], 8)
LOGS = RNG.normal(24, 2, 300) + RNG.normal(0, 0.4, (8, 300))
WITH_ZEROS = np.where(RNG.random(LOGS.shape) < 0.1, 0, LOGS)
SUBTRACTED = 2 ** (LOGS - 15) + RNG.normal(0, 300, LOGS.shape)
BULK = RNG.poisson(RNG.lognormal(4, 2, 300) * RNG.gamma(10, 0.1, (8, 300)))
CELLS = RNG.poisson(RNG.lognormal(-2, 1.5, 300), (8, 300))


def prepare(X, data="auto"):
    return prepared(X, Y, None, None, unused=None, data=data, layer=None, contrasts=None)[0]


def kinds(X, data="auto"):
    return [note.kind for note in prepare(X, data).notes]


def per(counts, total):
    return total * counts / counts.sum(axis=1, keepdims=True)


LOGGED = {
    "intensities": LOGS,
    "log10": LOGS * np.log10(2),
    "bulk": np.log2(BULK + 1),
    "cells": np.log1p(per(CELLS, 1e4)),
    "cells per million": np.log2(1 + per(CELLS, 1e6)),
    "centred": LOGS - 24,
}


@pytest.mark.parametrize("name", LOGGED)
def test_logs_are_not_doubted_and_get_no_second_log(name):
    X = LOGGED[name]
    assert kinds(X) == []
    assert kinds(X, "intensities") == ["logged_already"]
    assert_array_equal(prepare(X, "intensities").X, np.where(X == 0, np.nan, X))


def test_the_guess_of_logs_is_overruled_as_the_note_says():
    assert kinds(1000 * LOGS, "intensities") == []
    assert_allclose(prepare(1000 * LOGS, "intensities").X, np.log2(LOGS) + np.log2(1000))


@pytest.mark.parametrize(
    "X",
    [2**LOGS, per(2**LOGS, 1), per(2**LOGS, 100), 2 ** (LOGS - LOGS.mean(axis=0))],
    ids=["raw", "shares", "percentages", "ratios"],
)
def test_unlogged_intensities_are_logged_however_small(X):
    assert_allclose(prepare(X, "intensities").X, np.log2(X))


@pytest.mark.parametrize("X", [LOGS, WITH_ZEROS, LOGGED["bulk"], LOGGED["cells"]])
def test_logs_are_refused_as_counts(X):
    with pytest.raises(ValueError, match=r"not counts.*data='values'"):
        prepare(X, "counts")


@pytest.mark.parametrize("X", [0.93 * BULK, 0.93 * np.minimum(CELLS, 30)])
def test_estimated_counts_are_not_refused(X):
    assert_array_equal(prepare(X, "counts").X, X)


def test_zeros_among_logs_are_pointed_out_and_can_be_made_missing():
    with pytest.warns(MultipleTestingWarning, match="data='intensities'.*data='values'"):
        assert "zeros_as_missing" in notes_of(Study().fit(WITH_ZEROS, Y))
    assert kinds(WITH_ZEROS, "values") == []
    assert_array_equal(prepare(WITH_ZEROS, "intensities").X, np.where(WITH_ZEROS, LOGS, np.nan))


def test_unlogged_values_with_negatives_are_pointed_out_and_can_be_logged():
    assert kinds(SUBTRACTED) == ["unlogged_negatives"]
    assert kinds(SUBTRACTED, "values") == []
    assert kinds(SUBTRACTED, "intensities") == ["negatives_missing"]
    expected = np.log2(np.where(SUBTRACTED > 0, SUBTRACTED, np.nan))
    assert_allclose(prepare(SUBTRACTED, "intensities").X, expected)


def test_heavy_tails_around_zero_do_not_look_unlogged():
    X = np.random.default_rng(0).lognormal(0, 2, (8, 300)) - 1
    assert kinds(X) == []
    with pytest.raises(ValueError, match="cannot be negative"):
        prepare(X, "intensities")


def test_a_counters_summaries_are_left_out_and_named():
    genes = pd.DataFrame(BULK).add_prefix("g")
    samples = prepare(genes.assign(__no_feature=10**6, N_unmapped=10**5))
    assert_array_equal(samples.X, BULK)
    assert list(samples.features) == list(genes)
    [note] = samples.notes
    assert note.kind == "summary_features"
    assert "'__no_feature', 'N_unmapped'" in note


def test_a_measurement_may_be_called_total():
    assert "total" in prepare(pd.DataFrame(LOGS).rename(columns={0: "total"})).features
