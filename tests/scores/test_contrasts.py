"""t_contrast against limma, SciPy and statsmodels. tests/data/contrasts/make.R has R's calls."""

import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import sparse, stats

from skmultitest import LogCPM, reject
from skmultitest.scores import t_contrast

STORED = Path(__file__).parents[1] / "data" / "contrasts"
INTERACTION = {"mutant:yes": 1, "mutant:no": -1, "wild:yes": -1, "wild:no": 1}
LIMMA = {"effect": "logFC", "t": "t", "pvalue": "P.Value", "mean": "AveExpr"}
X = np.random.default_rng(0).normal(0.3, size=(18, 12))
Y = np.array(list("bca") * 6)


@pytest.mark.parametrize(
    ("case", "y", "contrast", "covariates"),
    [
        ("three_classes", "y", ("c", "a"), "batch"),
        ("missing", "y", ("c", "a"), "batch"),
        ("interaction", ["genotype", "drug"], INTERACTION, None),
        ("one_sample", None, None, None),
    ],
)
def test_stored_cases_of_limma(case, y, contrast, covariates):
    table, limma = (pd.read_csv(STORED / f"{case}{end}.csv") for end in ("", "_limma"))
    y, covariates = (None if name is None else table[name] for name in (y, covariates))
    options = {"covariates": covariates, "moderated": True, "trend": True}
    ours = t_contrast(table.filter(like="x."), y, contrast, **options).to_frame(0.9)
    assert list(ours) == ["effect", "se", "ci_low", "ci_high", "t", "df", "pvalue", "mean"]
    assert ours.index[0] == "x.1"
    for name, theirs in (LIMMA | {"ci_low": "CI.L", "ci_high": "CI.R"}).items():
        assert_allclose(ours[name], limma[theirs], rtol=1e-6, err_msg=name)


def from_counts(X, sheet, column, contrast, covariate):
    values = LogCPM().set_output(transform="pandas").fit_transform(X, sheet[column])
    options = {"covariates": sheet[covariate].astype(str), "moderated": True, "trend": True}
    return t_contrast(values, sheet[column], contrast, **options).to_frame()


def test_pasilla_equals_edger_and_limma(real_counts, data_file):
    ours = from_counts(*real_counts("pasilla"), "condition", ("treated", "untreated"), "type")
    limma = pd.read_csv(data_file("ref_limma_pasilla.csv.gz"), index_col=0)
    for name, theirs in LIMMA.items():
        assert_allclose(ours[name], limma.loc[ours.index, theirs], rtol=1e-6, err_msg=name)


@pytest.mark.parametrize(
    ("name", "design", "expected"),
    [
        ("airway", ("dex", None, "cell"), (15_926, 4_962, 2_507)),
        ("bottomly", ("strain", "DBA", "batch"), (8_413, 1_592, 759)),
    ],
)
def test_the_lists_of_edger_and_limma(real_counts, name, design, expected):
    table = from_counts(*real_counts(name), *design)
    found = table[reject(table["pvalue"], "bh")]
    assert (len(table), len(found), (found["effect"] > 0).sum()) == expected


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_plain_forms_are_scipys(alternative):
    side, dose = {"alternative": alternative}, np.sqrt(np.arange(18))
    lines = [stats.linregress(dose, x, **side) for x in X.T]
    cases = [
        ((), stats.ttest_1samp(X, 0, **side)),
        ((Y == "b",), stats.ttest_ind(X[Y == "b"], X[Y != "b"], **side)),
        ((Y, "c"), stats.ttest_ind(X[Y == "c"], X[Y != "c"], **side)),
        ((dose,), np.transpose([(line.slope / line.stderr, line.pvalue) for line in lines])),
    ]
    for arguments, (t, p) in cases:
        result = t_contrast(X, *arguments, **side)
        score = {"two-sided": np.abs(t), "greater": t, "less": -t}[alternative]
        assert_allclose(result, (score, p), rtol=1e-9)
        assert_allclose(result.to_frame()["t"], t, rtol=1e-9)
    assert_allclose(result.to_frame()["effect"], [line.slope for line in lines])


@pytest.mark.parametrize("container", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_batches", [2, 9])
def test_any_weights_with_covariates_and_gaps_are_statsmodels(container, n_batches):
    rng, y = np.random.default_rng(1), np.resize(Y, 45)
    values = rng.normal(size=(45, 12)) * (rng.random((45, 12)) < np.linspace(0.4, 1, 12))
    values[rng.random(values.shape) < np.resize([0, 0.05, 0.3], 12)] = np.nan
    covariates = pd.DataFrame(
        {"age": rng.normal(size=45), "batch": np.arange(45) * n_batches // 45}
    )
    covariates["batch"] = covariates["batch"].astype("category")
    weights = {"a": 2, "b": -0.5, "c": -1.5}
    ours = t_contrast(container(values), y, weights, covariates=covariates).to_frame()
    model = np.c_[pd.get_dummies(y), pd.get_dummies(covariates, drop_first=True)].astype(float)
    for x, (_, row) in zip(values.T, ours.iterrows(), strict=True):
        fitted = sm.OLS(x, model, missing="drop").fit()
        test = fitted.t_test([*weights.values(), *[0] * n_batches])
        expected = [test.effect, test.sd, test.conf_int(), test.tvalue, test.df_denom, test.pvalue]
        assert_allclose(row[:-1], np.concatenate(list(map(np.ravel, expected))), rtol=1e-8)


def test_two_classes_are_the_second_less_the_first():
    difference = X[Y == "b"].mean(axis=0) - X[Y != "b"].mean(axis=0)
    text = np.where(Y == "b", "treated", "control")
    ordered = pd.Categorical(text, ["unused", "treated", "control"])
    for y, sign in [(text, 1), (ordered, -1), (10 * (Y == "b"), 1), (Y != "b", -1)]:
        assert_allclose(t_contrast(X, y).to_frame()["effect"], sign * difference)


def test_one_sample_far_from_zero_and_with_a_covariate():
    assert_allclose(t_contrast(X + 1e6)[0], stats.ttest_1samp(X + 1e6, 0).statistic, rtol=1e-7)
    assert np.isnan(t_contrast(np.c_[np.ones(18), np.zeros(18)])).all()
    age = np.sqrt(np.arange(18))
    theirs = sm.OLS(X[:, 0], np.c_[np.ones(18), age - age.mean()]).fit()
    assert t_contrast(X, covariates=age)[1][0] == pytest.approx(theirs.pvalues[0])


def test_the_result_can_be_pickled():
    result = t_contrast(pd.DataFrame(X).add_prefix("g"), Y, "a")
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(result)).to_frame(), result.to_frame())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"contrast": ("a", "z")}, "no class 'z'.*classes are 'a', 'b', 'c'"),
        ({"contrast": "z"}, "no class 'z'"),
        ({}, "3 classes, so give a contrast.*classes are 'a', 'b', 'c'"),
        ({"y": np.arange(18) % 3}, "For a slope, give y as floats"),
        ({"contrast": ("a", "a")}, "two different classes"),
        ({"contrast": {"a": 1, "b": 1}}, "add to 0"),
        ({"contrast": {"a": 0}}, "add to 0"),
        ({"contrast": ("a", "b"), "covariates": Y == "a"}, "a vs b cannot be estimated.*'c'"),
        ({"y": None, "contrast": "a"}, "y is None"),
        ({"contrast": "a", "trend": True}, "moderated=True"),
        ({"contrast": "a", "alternative": "up"}, "alternative must be"),
    ],
)
def test_a_bad_contrast_names_the_cause(arguments, message):
    with pytest.raises(ValueError, match=message):
        t_contrast(**{"X": X, "y": Y, **arguments})
