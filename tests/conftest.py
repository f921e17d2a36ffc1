import os
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

os.environ["MPLBACKEND"] = "Agg"
# Workers inherit this. With a thread for each core in each of them, they would slow one another.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=40,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "data_file" in getattr(item, "fixturenames", ()):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def data_file():
    """Find a file of real data, which the project does not hold."""

    def find(name):
        home = os.environ.get("SKMULTITEST_DATA")
        if not home:
            pytest.skip("needs real data: set SKMULTITEST_DATA to the folder that holds it")
        path = Path(home, name).resolve()
        if not path.is_file():
            pytest.fail(f"SKMULTITEST_DATA is set, but {path} is missing")
        return path

    return find


@pytest.fixture(scope="session")
def hedenfalk(data_file):
    return np.loadtxt(data_file("Hedenfalk.txt.gz"), skiprows=1)


@pytest.fixture(scope="session")
def hedenfalk_permutations(data_file):
    return np.loadtxt(data_file("hedenfalk_permutations.csv.gz"), delimiter=",")


@pytest.fixture(scope="session")
def golub(real_matrix):
    return real_matrix("golub")


@pytest.fixture(scope="session")
def real_matrix(data_file):
    """Return X and the classes of a file that has those in its first column."""

    @cache
    def read(name):
        table = pd.read_csv(data_file(f"{name}.csv.gz")).drop(columns="batch", errors="ignore")
        return pd.DataFrame(table.iloc[:, 1:].to_numpy(), columns=table.columns[1:]), table.iloc[
            :, 0
        ]

    return read


@pytest.fixture(scope="session")
def real_counts(data_file):
    """Return the counts with a sample in each row, and the sample sheet."""

    def read(name):
        X = pd.read_csv(data_file(f"{name}_counts.csv.gz"), index_col=0).T
        return X, pd.read_csv(data_file(f"{name}_samples.csv"), index_col=0).loc[X.index]

    return read
