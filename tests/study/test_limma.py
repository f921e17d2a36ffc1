"""A study's tests equal limma's: with a least effect, as an F test, and with weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skmultitest._study import variances
from tests.study.studies import Quick, in_one_line, notes_of, quiet

STORED = Path(__file__).parents[1] / "data" / "study"
SHEET = pd.read_csv(STORED / "study.csv")
X, Y = SHEET.iloc[:, 4:], SHEET[["genotype", "drug"]]
LIMMA = pd.read_csv(STORED / "study_limma.csv")
PAIR = [("mutant:yes", "mutant:no")]


def fitted(X=X, **options):
    return Quick(**options).fit(X, Y, covariates=SHEET["age"])


def test_a_least_effect_gives_the_pvalues_of_treat():
    study = fitted(contrasts=PAIR, min_effect=0.7)
    assert_allclose(study.to_frame()["pvalue"], LIMMA["treat"], rtol=1e-8)
    assert study.results_["n_effects"].item() == study.count_effects()
    assert "McCarthy" in study.methods()
    assert "Uña" not in study.methods()


def test_any_difference_gets_limmas_f():
    study = fitted(contrasts="any")
    table = study.to_frame("any")
    assert_allclose(table["f"], LIMMA["f"], rtol=1e-8)
    assert_allclose(table["pvalue"], LIMMA["f_pvalue"], rtol=1e-8)
    assert_allclose(table["mean_wild:no"], X.iloc[[0, 2, 4]].mean())
    assert study.results_[["n_up", "n_down", "n_effects_up"]].isna().all(axis=None)
    assert "up" not in in_one_line(study.summary()).split()
    with pytest.raises(ValueError, match="size or a direction"):
        study.count_effects(direction="up")
    with pytest.raises(ValueError, match="Leave min_effect out"):
        fitted(contrasts="any", min_effect=1)


@pytest.mark.parametrize(
    ("reference", "sign", "meaning"),
    [
        ("wild:no", 1, "(mutant:yes - mutant:no) - (wild:yes - wild:no)"),
        (None, -1, "(wild:yes - wild:no) - (mutant:yes - mutant:no)"),
    ],
)
def test_an_interaction_gets_limmas_t_and_says_its_direction(reference, sign, meaning):
    study = fitted(contrasts="interaction", reference=reference)
    assert_allclose(sign * study.to_frame("interaction")["t"], LIMMA["interaction"], rtol=1e-8)
    assert meaning in in_one_line(study.summary())


@quiet
def test_weights_give_limmas_weighted_fit(monkeypatch):
    monkeypatch.setattr(variances, "sample_variances", lambda *_: 1 / SHEET["weight"].to_numpy())
    study = fitted(contrasts=PAIR, weigh_samples=True)
    assert "weighted" in notes_of(study)
    assert_allclose(study.to_frame()["effect"], LIMMA["weighted_effect"], rtol=1e-8)
    assert_allclose(study.to_frame()["pvalue"], LIMMA["weighted_pvalue"], rtol=1e-8)
    assert_allclose(study.to_frame()["mean"], X.mean())
    assert_allclose(study.samples_["weight"], SHEET["weight"])

    gappy = X.mask(np.arange(X.size).reshape(X.shape) % 17 == 0)
    table = fitted(gappy, contrasts=PAIR, weigh_samples=True).to_frame()
    assert_allclose(table["pvalue"], LIMMA["gappy_pvalue"], rtol=1e-8)
