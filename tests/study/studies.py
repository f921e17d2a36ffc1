"""Small simulated studies, and ways to read a fitted one, for the tests of `Study`."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from skmultitest import Study
from skmultitest._study.study import report_of

quiet = pytest.mark.filterwarnings("ignore::skmultitest.MultipleTestingWarning")
Quick = partial(Study, n_permutations=99)


def counts(n=16, m=200, n_classes=2):
    """Return counts in which class b has a fifth of the genes raised and a fifth lowered."""
    rng, names = np.random.default_rng(0), [f"s{i}" for i in range(n)]
    sheet = pd.DataFrame({"class": np.resize(list("abcd"[:n_classes]), n)}, names)
    sheet["batch"] = 1 + np.arange(n) * 2 // n
    logs = rng.normal(4, 1.3, m) + np.outer(sheet["class"] == "b", np.resize([1, -1, 0, 0, 0], m))
    return pd.DataFrame(rng.poisson(rng.gamma(10, np.exp(logs) / 10)), names).add_prefix("g"), sheet


def notes_of(study):
    """Return the text of a fitted study's notes, by their kinds."""
    return dict(report_of(study).facts["notes"])


def in_one_line(text):
    return " ".join(text.split())
