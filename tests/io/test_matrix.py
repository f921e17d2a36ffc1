"""Data matrices, as omics tools save them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skmultitest.io._data_matrix import read_matrix

M, N = 80, 6
rng = np.random.default_rng(0)
GENES = pd.Index([f"g{i}" for i in range(M)])
SAMPLES = [f"s{i}" for i in range(N)]
LEVELS = rng.normal(5, 3, (M, 1))
LOGS = pd.DataFrame((5 + LEVELS + rng.normal(0, 0.4, (M, N))).round(3), GENES, SAMPLES)
COUNTS = pd.DataFrame(rng.poisson(2**LEVELS * rng.uniform(0.5, 2, N)), GENES, SAMPLES)
ENTREZ = rng.permutation(100_000)[:M]
LENGTHS = rng.integers(200, 5000, M)


def tsv(frame, **options):
    return frame.to_csv(sep="\t", lineterminator="\n", **options)


def beside(frame, **columns):
    return pd.concat([pd.DataFrame(columns, frame.index), frame], axis=1)


def log_cpm(counts):
    """limma's voom, by the formula in its paper."""
    logs = np.log2((counts + 0.5) / (counts.sum() + 1) * 1e6)
    return logs[counts.mean(axis=1) >= 10].T


@pytest.fixture
def read(tmp_path):
    def read(text, n_tests=M):
        (tmp_path / "matrix").write_text(text)
        X, notes = read_matrix(tmp_path / "matrix", n_tests)
        return X, " ".join(notes)

    return read


GEO = '!Series_title\t"A study"\n\n!Sample_channel_count' + '\t"1"' * N + "\n"
LAYOUTS = {
    "names": tsv(LOGS, index_label="gene"),
    "no name over the names": LOGS.to_csv(),
    "R's short header": LOGS.to_csv(sep=" ", index_label=False),
    "R's short header over Entrez ids": tsv(LOGS.set_axis(ENTREZ), index_label=False),
    "no header": tsv(LOGS, header=False),
    "bare numbers": tsv(LOGS, header=False, index=False),
    "samples named by numbers": tsv(LOGS.set_axis([7, 3, 11, 5, 9, 2], axis=1), index_label="x"),
    "ids under any name": tsv(beside(LOGS, a=ENTREZ, b=GENES).assign(c=LENGTHS)),
    "masses under any name": tsv(beside(LOGS, a=LENGTHS + 0.5)),
    "statistics": tsv(LOGS.assign(mean=LOGS.mean(axis=1), logFC=0.5)),
    "decimal commas": LOGS.to_csv(sep=";", decimal=","),
    "GCT": f"#1.2\n{M}\t{N}\n" + tsv(beside(LOGS, Description="na"), index_label="Name"),
    "GCT 1.3": f"#1.3\n{M}\t{N}\t1\t2\n"
    + tsv(beside(LOGS, symbol=GENES), index_label="id").replace(
        "\ng0", "\ntissue\tna" + "\tliver" * N + "\ndose\tna" + "\t10" * N + "\ng0", 1
    ),
    "row of classes": tsv(LOGS).replace("\ng0", "\nLabel" + "\t0\t1" * (N // 2) + "\ng0", 1),
    "GEO": f"{GEO}!series_matrix_table_begin\n"
    + tsv(LOGS.set_axis(ENTREZ), index_label="ID_REF")
    + "!series_matrix_table_end\n",
    "samples in rows": LOGS.T.to_csv(),
    "labels": beside(LOGS.T, strain=list("aabbcc"), batch=[4, 6] * 3).assign(y=0.5).to_csv(),
    "labels under any name": beside(LOGS.T, arm=[0, 1] * 3).to_csv(index=False),
    "features named by numbers": LOGS.set_axis(ENTREZ).T.to_csv(index=False),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n_tests", [M, 50, None])
def test_only_the_data_are_taken(read, layout, n_tests):
    X, notes = read(LAYOUTS[layout], n_tests)
    assert_array_equal(X, LOGS.T)
    assert "80 features" in notes
    assert "6 samples" in notes
    assert "as they are" in notes


COUNT_LAYOUTS = {
    "plain": COUNTS.to_csv(),
    "samples in rows": beside(COUNTS.T, group=[1, 2] * 3).to_csv(),
    "Entrez ids": tsv(beside(COUNTS, EntrezGeneID=ENTREZ, Length=LENGTHS), index=False),
    "ids and lengths under any name": tsv(beside(COUNTS, a=ENTREZ, b=LENGTHS), index=False),
    "featureCounts": "# Program:featureCounts v2.0.1\n"
    + tsv(
        beside(COUNTS, Chr=[1] * 79 + ["X"], Start=ENTREZ, End=ENTREZ, Strand="+", Length=LENGTHS),
        index_label="Geneid",
    ),
    "HTSeq": tsv(COUNTS, header=False) + "__no_feature" + "\t900000" * N + "\n",
    "thousands with spaces": tsv(COUNTS.map("{:,}".format)).replace(",", "\xa0"),
    "thousands": tsv(COUNTS.map("{:,}".format)),
}


@pytest.mark.parametrize("layout", COUNT_LAYOUTS)
def test_counts_become_log_counts_per_million_of_the_expressed(read, layout):
    X, notes = read(COUNT_LAYOUTS[layout])
    assert_allclose(X, log_cpm(COUNTS))
    assert "log counts per million" in notes
    assert f"only the {X.shape[1]} features" in notes


def test_what_was_left_out_is_named(read):
    _, notes = read(COUNT_LAYOUTS["featureCounts"])
    assert "'Geneid', 'Chr', 'Start', 'End', 'Strand', 'Length'." in notes
    assert "'__no_feature'" in read(COUNT_LAYOUTS["HTSeq"])[1]


def test_estimated_counts_and_shares_are_logged_too(read):
    assert_allclose(read(tsv(COUNTS * 1.01))[0], log_cpm(COUNTS * 1.01))
    shares = COUNTS / COUNTS.sum()
    assert_allclose(read(tsv(shares))[0], log_cpm(shares * 1e6))


def test_few_features_are_not_divided_by_their_total(read):
    few = COUNTS[COUNTS.mean(axis=1) >= 10].head(12)
    assert_allclose(read(tsv(few), 12)[0], np.log2(few.T + 0.5))


def test_maxquant_gives_its_lfq_columns_with_zero_as_missing(read):
    lfq = (1e4 * 2**LOGS).round()
    lfq.iloc[3, 2] = 0
    X, _ = read(
        tsv(pd.concat([LOGS.add_prefix("iBAQ "), lfq.add_prefix("LFQ intensity ")], axis=1))
    )
    assert_allclose(X, log_cpm(lfq.replace(0, np.nan)))


@pytest.mark.parametrize(
    "values",
    [
        rng.beta(0.3, 2, (M, N)),
        100 * rng.beta(0.5, 0.5, (M, N)),
        rng.normal(500, 50, (M, N)),
        np.log2(COUNTS.to_numpy() + 1),
        rng.binomial(2, 0.02, (M, N)),
        rng.integers(1, 8, (M, N)),
    ],
    ids=["methylation", "percentages", "normal", "log counts", "rare alleles", "ratings"],
)
def test_other_values_are_not_counts(read, values):
    assert_array_equal(read(tsv(pd.DataFrame(values, GENES, SAMPLES)))[0], values.T)


def test_genotypes_with_more_subjects_than_snps(read):
    genotypes = np.random.default_rng(1).choice([0, 1, 2, -9], (200, 20), p=[0.5, 0.3, 0.15, 0.05])
    frame = beside(pd.DataFrame(genotypes).add_prefix("rs"), FID=range(200), SEX=1, PHENOTYPE=2)
    X, notes = read(frame.to_csv(sep=" ", index=False), 20)
    assert_array_equal(X, np.where(genotypes < 0, np.nan, genotypes))
    assert "genotypes, with -9" in notes


def test_number_of_tests_tells_which_way_the_matrix_lies(read):
    X, notes = read(LOGS.to_csv(), N)
    assert X.shape == (M, N)
    assert "head the column of names with 'gene'" in notes
    assert read(tsv(LOGS, index_label="gene"), N)[0].shape == (N, M)
    assert read(tsv(LOGS.T, index_label="sample"), N)[0].shape == (N, M)
    assert "There are 5,000 tests" in read(LOGS.to_csv(), 5000)[1]


@pytest.mark.parametrize("cell", ["", "NA", "-Inf", "Filtered"])
def test_missing_cells_are_nan(read, cell):
    holed = LOGS.copy()
    holed.iloc[::7, 1] = np.nan
    X, notes = read(tsv(holed, na_rep=cell))
    assert_array_equal(X, holed.T)
    assert "12 of its 480 values are missing" in notes


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (tsv(LOGS.assign(pvalue=0.5)), "table of results, with p-values in column 'pvalue'"),
        (tsv(LOGS.assign(LOG10P=3.5)), "table of results"),
        (tsv(LOGS * [1e-3, 1e-3, 1, 1, 1e3, 1e3]), "differ too much in scale"),
        (tsv(LOGS.T.corr()), "symmetric"),
        (tsv(LOGS.corr().where(np.tri(N) > 0)), "symmetric"),
        (tsv(LOGS.iloc[:, :2]), "2 sample"),
        (tsv(LOGS.astype(str).replace(str(LOGS.iloc[9, 2]), "1..2")), "Line 11 has '1..2'"),
        (tsv(pd.DataFrame(50 * np.eye(M, 20, dtype=int))), "only 0 of 80 features"),
        (f'{GEO}!series_matrix_table_begin\n"ID_REF"\t"GSM1"\n', "GEO series matrix without"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_no_data_matrix_is_refused_with_its_cause(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text)


def test_matrix_of_pvalues_is_pointed_out(read):
    pvalues = np.random.default_rng(2).random((M, 50))
    assert "as p-values are" in read(tsv(pd.DataFrame(pvalues, GENES)))[1]
    assert "as p-values are" not in read(tsv(pd.DataFrame(pvalues**4, GENES)))[1]


def test_typed_formats_and_the_only_sheet_with_a_matrix(tmp_path):
    LOGS.to_parquet(tmp_path / "a.parquet")
    assert_array_equal(read_matrix(tmp_path / "a.parquet", M).X, LOGS.T)
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        LOGS.assign(p=0.5).to_excel(book, sheet_name="results")
        LOGS.to_excel(book, sheet_name="data")
    X, notes = read_matrix(tmp_path / "a.xlsx", M)
    assert_array_equal(X, LOGS.T)
    assert "sheet 'data'" in notes[-1]


@pytest.mark.parametrize(("name", "n_labels"), [("golub", 1), ("bottomly_logcpm", 2)])
def test_real_matrices(data_file, name, n_labels):
    path = data_file(f"{name}.csv.gz")
    expected = pd.read_csv(path).iloc[:, n_labels:]
    assert_allclose(read_matrix(path, expected.shape[1]).X, expected, rtol=1e-12)
