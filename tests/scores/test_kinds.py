"""Which columns each tool takes for classes, and which for numbers."""

import numpy as np
import pandas as pd
import pytest

from skmultitest import rms_correlation, scores
from skmultitest._data.kinds import Column

ROWS = np.arange(60)
POLICIES = (
    "f_linear",
    "t_contrast",
    "mixed",
    "rms_correlation",
    "log_cpm",
    "covariate",
    "study_y",
    "study_covariate",
)
# What release 0.3.0 answered, for each of the policies in turn: C for classes, and N for numbers.
ANSWERS = {
    "text": ("CCCCCCCC", np.array(["a", "b", "c"])[ROWS % 3]),
    "booleans": ("CCCCCCCC", ROWS % 2 == 0),
    "categorical fractions": ("CCCCCCCC", pd.Categorical(ROWS % 4 / 2)),
    "many numbers as text": ("CCCCCCCC", (ROWS % 25).astype(str)),
    "two integers": ("CCCCCNCC", ROWS % 2),
    "two whole floats": ("CCCCCNCC", ROWS % 2 * 1.0),
    "two fractions": ("NNNNNNCN", ROWS % 2 + 0.5),
    "four integers": ("CCCCCNCC", ROWS % 4),
    "four whole floats": ("CNCCCNCC", ROWS % 4 * 1.0),
    "four fractions": ("NNNNNNNN", ROWS % 4 / 2),
    "ten doses": ("CCCCCNCC", ROWS % 10 * 5 + 5),
    "eleven doses": ("CNCCNNNN", ROWS % 11 * 5 + 5),
    "twelve codes of five rows": ("CCCCCNCC", ROWS % 12),
    "fifteen codes of four rows": ("CNCCNNNC", ROWS % 15),
    "thirty numbers of two rows": ("CNCCNNNC", ROWS % 30 + 101),
    "thirty-one numbers": ("CNNNNNNN", ROWS % 31 + 101),
    "distinct integers": ("CNNNNNNN", ROWS**2),
}
# The same for a study's covariates alone, of which that release also read the names.
COVARIATES = {
    "platelets": ("N", ROWS**2),
    "age": ("C", ROWS % 4),
    "batches, of which two have one sample": ("C", [1, 1, 2, 2, 3, 4]),
    "the order of the runs": ("N", [1, 2, 3, 4, 5, 5]),
    "plates of unequal sizes": ("C", np.repeat(np.arange(101, 113), np.arange(2, 14))),
    "dates": ("C", np.repeat(20240101 + np.arange(12) ** 2, np.arange(2, 14))),
    "rounded to tens": ("N", np.repeat(np.arange(190, 310, 10), np.arange(2, 14))),
    "typed as amounts": ("N", pd.array(ROWS % 4, "Float64")),
}
X = np.random.default_rng(0).normal(size=(60, 4)) + np.sin(ROWS)[:, np.newaxis]
TOOLS = {
    "f_linear": lambda y: scores.f_linear(X, y)[1],
    "t_contrast": lambda y: scores.t_contrast(X, y)[1],
    "mixed": lambda y: scores.mixed(X, y)[1],
    "rms_correlation": lambda y: rms_correlation(X, y),
    "covariate": lambda column: scores.f_linear(X, np.cos(ROWS), covariates=column)[1],
}


@pytest.mark.parametrize("name", ANSWERS)
def test_each_policy_gives_the_released_answer(name):
    expected, values = ANSWERS[name]
    column = Column(pd.Series(values), name)
    assert "".join("C" if column.has_classes(policy) else "N" for policy in POLICIES) == expected


@pytest.mark.parametrize("name", COVARIATES)
def test_the_values_decide_what_a_covariate_is(name):
    expected, values = COVARIATES[name]
    assert Column(pd.Series(values), name).has_classes("study_covariate") == (expected == "C")


@pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
@pytest.mark.parametrize("name", ["four integers", "four whole floats", "thirty-one numbers"])
@pytest.mark.parametrize("policy", TOOLS)
def test_each_tool_follows_its_policy(policy, name):
    answers, values = ANSWERS[name]
    tool, has_classes = TOOLS[policy], answers[POLICIES.index(policy)] == "C"
    if has_classes and policy == "t_contrast":
        with pytest.raises(ValueError, match="give a contrast"):
            tool(values)
    else:
        unmistakable = pd.Categorical(values) if has_classes else values + 0.5
        assert tool(values) == pytest.approx(tool(unmistakable))
