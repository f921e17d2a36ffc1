import pandas as pd
import pytest


@pytest.fixture(scope="session")
def airway(data_file):
    table = pd.read_csv(data_file("airway_pvalue_basemean.csv.gz"))
    return table.rename(columns={"basemean": "baseMean"})


@pytest.fixture(scope="session")
def bottomly(data_file):
    return pd.read_csv(data_file("bottomly_pydeseq2.csv.gz"))
