"""A study points out a donor or a batch that it was not given, and no other column."""

import numpy as np
import pandas as pd
import pytest

from skmultitest._shared.warnings import speaking_to_the_command
from skmultitest._study.preparing import prepared
from skmultitest._study.study import fit_beside_sheet
from skmultitest._study.unused import unused_columns
from tests.study.studies import Quick, notes_of, quiet


def shifted(levels, size, m=60, seed=0):
    """Return noise in which each level moves each feature by a normal amount."""
    rng = np.random.default_rng(seed)
    return rng.normal(size=(len(levels), m)) + rng.normal(0, size, (max(levels) + 1, m))[levels]


def advice(X, y, **columns):
    """Return the note as the command words it, or ""."""
    options = {"data": "values", "layer": None, "contrasts": None}
    samples, _ = prepared(X, y, None, None, unused=pd.DataFrame(columns), **options)
    design = np.c_[np.ones(len(y)), y] if y.dtype == float else pd.get_dummies(y).to_numpy(float)
    basis = np.linalg.qr(design)[0]
    with speaking_to_the_command():
        return "".join(unused_columns(samples, X - basis @ (basis.T @ X), basis))


def note_of_study(X, y, sheet, covariates=None, subjects=None):
    given = {"covariates": covariates, "subjects": subjects}
    tables = {role: None if name is None else sheet[name] for role, name in given.items()}
    study = fit_beside_sheet(Quick(), X, y, unused=sheet, **tables)
    return notes_of(study).get("unused_column", "")


DONORS = np.arange(240) // 30
ILL = DONORS // 4


@quiet
def test_donors_are_named_until_they_are_given():
    X, sheet = shifted(DONORS, 0.3), pd.DataFrame({"donor": DONORS})
    assert "subjects='donor'" in note_of_study(X, ILL, sheet)
    assert note_of_study(X, ILL, sheet, subjects="donor") == ""


@quiet
def test_a_batch_is_named_until_it_is_adjusted_for():
    y, batch = np.arange(12) % 2, np.arange(12) // 4
    X, sheet = shifted(batch, 1), pd.DataFrame({"batch": batch})
    assert "covariates=['batch']" in note_of_study(X, y, sheet)
    assert note_of_study(X, y, sheet, covariates="batch") == ""


@quiet
@pytest.mark.parametrize("name", ["airway", "pasilla"])
def test_the_second_column_of_a_real_sheet_is_named(real_counts, name):
    X, sheet = real_counts(name)
    tested, other = sheet
    assert f"covariates=[{other!r}]" in note_of_study(X, sheet[tested], sheet)


def test_the_share_is_that_of_least_squares_with_the_donors_partly_inside_y():
    X = shifted(DONORS, 0.5, m=400)
    left, within = (X - pd.DataFrame(X).groupby(by).transform("mean") for by in (ILL, DONORS))
    share = 1 - ((within**2).sum() / (left**2).sum()).mean()
    note = advice(X, ILL, donor=DONORS)
    # The check also gives the samples equal weights, which changes little here.
    assert float(note.split("explains ")[1].split("%")[0]) == pytest.approx(100 * share, abs=0.2)
    assert f"would explain {(8 - 2) / (240 - 2):.2%}" in note


@pytest.mark.parametrize("ids", [DONORS.astype(str), DONORS**3 + 1000], ids=["text", "numbers"])
@pytest.mark.parametrize("y", [ILL, np.arange(240) % 2, DONORS + 0.5], ids=["in", "across", "age"])
def test_donors_come_before_the_depth_of_cells(y, ids):
    depth = np.random.default_rng(1).poisson(500, 240)
    X = shifted(DONORS, 0.3) + (depth[:, np.newaxis] - 500) / 10
    note = advice(X, y, total_counts=depth, donor=ids)
    assert "--subject donor" in note
    assert "--adjust total_counts" not in note


def test_numbers_are_adjusted_for():
    age = np.random.default_rng(1).normal(size=30)
    X = shifted([0] * 30, 0) + np.outer(age, np.linspace(-1, 1, 60))
    assert "--adjust age" in advice(X, np.arange(30) % 2, age=age)


def test_no_option_is_advised_if_a_class_has_only_one_level():
    donors = np.maximum(DONORS, 3)
    note = advice(shifted(donors, 0.5), ILL, donor=donors.astype(str))
    assert "'donor'" in note
    assert "--" not in note


def test_identifiers_and_columns_that_restate_y_are_passed_over():
    age = np.linspace(20, 80, 40)
    X = shifted([0] * 40, 0) + np.outer(np.sin(age / 10), np.linspace(-3, 3, 60))
    odd = {"id": np.arange(40).astype(str), "one": 1, "none": np.nan, "lists": [[1]] * 40}
    assert advice(X, age, log_age=np.log(age), decade=(age // 20).astype(str), **odd) == ""
    assert advice(X, age > 50, age=age, group=np.where(age > 50, "old", "young"), **odd) == ""


@pytest.mark.parametrize("n", [8, 20, 150])
@pytest.mark.slow
def test_noise_is_passed_over_beside_an_outlier_and_strong_hidden_groups(n):
    """Each of the 30 studies may have a false alarm with a chance of about 1%."""
    n_alarms = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = shifted(rng.integers(2, size=n), 2, seed=seed)
        X[0] *= 30
        noise = {f"factor{k}": rng.integers(k, size=n).astype(str) for k in (2, 3, n // 2)}
        noise |= {"rare": rng.permutation(n) < 2, "skewed": rng.lognormal(0, 3, n)}
        n_alarms += bool(advice(X, np.arange(n) % 2, **noise))
    assert n_alarms <= 2
