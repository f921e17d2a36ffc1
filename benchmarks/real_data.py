"""The real matrices, which the project does not hold. SKMULTITEST_DATA names their folder."""

import os
from pathlib import Path

import pandas as pd

MATRICES = {
    "Golub": "golub",
    "ALL": "leukaemia_all",
    "Bottomly": "bottomly_logcpm",
    "Colon": "colon",
}


def path_of(name):
    return Path(os.environ["SKMULTITEST_DATA"], name)


def matrix(name):
    """Return X and the classes."""
    table = pd.read_csv(path_of(f"{MATRICES[name]}.csv.gz"))
    y = table.pop(table.columns[0])
    table = table.drop(columns="batch", errors="ignore")
    return pd.DataFrame(table.to_numpy(), columns=table.columns), y


def counts(name):
    """Return the counts with a sample in each row, and the sample sheet."""
    X = pd.read_csv(path_of(f"{name}_counts.csv.gz"), index_col=0).T
    return X, pd.read_csv(path_of(f"{name}_samples.csv"), index_col=0).loc[X.index]
