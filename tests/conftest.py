import os
import sys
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
def golub(data_file):
    table = pd.read_csv(data_file("golub.csv.gz"))
    return table.drop(columns="class"), table["class"]
