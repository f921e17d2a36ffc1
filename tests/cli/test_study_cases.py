"""Small simulated studies, each like a real one that went wrong, and what must come of them."""

from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

from skmultitest._study.design import is_factor

STUDIES = Path(__file__).parents[1] / "data" / "studies"


def arguments(line):
    """Take "MATRIX SHEET options", or "FILE.h5ad options"."""
    matrix, *rest = line.split()
    if matrix.endswith(".h5ad"):
        pytest.importorskip("anndata")
    else:
        rest[:1] = "--samples", STUDIES / rest[0]
    return STUDIES / matrix, *rest, "--permutations", 99


@pytest.fixture
def run(command):
    """Return a function that gives the JSON's first contrast, with all the notes as one text."""

    def run(line, *more):
        report = command.json(*arguments(line), *more)
        first = next(iter(report["contrasts"].values()))
        return report | first | {"said": " ".join(report["notes"])}

    return run


def written(run, line, *more):
    run(line, *more, "--output", "out.csv")
    return pd.read_csv("out.csv", index_col="feature")


def test_the_clean_case_has_no_note(run):
    found = run("counts8.csv sheet8.csv --test group")
    assert (found["n_rejected"], found["odd_samples"]) == (60, {})
    assert [note for note in found["notes"] if "scaled" not in note] == []


@pytest.mark.parametrize(
    ("line", "phrases"),
    [
        ("layers_only.h5ad --test condition", ["'counts'", "--layer counts"]),
        ("null_depth.h5ad --test condition --subject donor --data counts", ["--layer counts"]),
        ("copies.tsv copies_sheet.csv --test c", ["are copies"]),
        ("counts8.csv sheet_transposed.tsv --test PC1", ["in its header", "in its rows"]),
        ("counts8.csv sheet_transposed.tsv --test PC2", ["in its header", "in its rows"]),
        ("numbered_counts.csv sheet_rownumbers.csv --test group", ["'ctl1'", "'con_2'"]),
        ("pg_matrix.tsv pg_sheet.csv --test Group --data intensities", ["'40_1'", "40_Slot2"]),
        ("counts12.csv sheet12_case.csv --test condition", ["'Control'", "only in case"]),
        ("empty_cell.csv sheet12.csv --test condition", ["'G1'", "'S01'"]),
    ],
)
def test_what_is_refused(command, line, phrases):
    message = command.error(*arguments(line))
    assert [phrase for phrase in phrases if phrase not in message] == []
    assert "--sample-id" not in message


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        ("null_depth.h5ad --test condition --subject donor", "--layer counts"),
        ("null_donors.h5ad --test condition --layer counts", "--subject donor"),
        ("log2_zeros.csv sheet8.csv --test group", "--data intensities"),
        ("unlogged_negatives.tsv sheet8.csv --test group", "unlogged"),
    ],
)
def test_what_is_warned_of_first(command, line, phrase):
    before_the_data = command.text(*arguments(line)).partition(" Data: ")[0]
    assert phrase in before_the_data.partition("Warning:")[2]


@pytest.mark.parametrize("matrix", ["null_depth.h5ad", "null_donors.h5ad"])
def test_the_counts_of_donors_show_no_effects(run, matrix):
    found = run(f"{matrix} --test condition --subject donor --layer counts")
    assert (found["n_effects"], found["n_rejected"]) == (0, 0)


def test_a_difference_in_loading_is_no_effect(run):
    found = run("loading.csv sheet8.csv --test group --data intensities")
    assert found["n_effects"] == 0
    assert "scaled" in found["said"]


@pytest.mark.parametrize(
    ("matrix", "odd"), [("failed_library", "ctl3"), ("scrambled_sample", "trt4")]
)
def test_a_bad_sample_is_named_and_weighed_down(run, matrix, odd):
    found = run(f"{matrix}.csv sheet8.csv --test group")
    assert list(found["odd_samples"]) == [odd]
    assert found["n_rejected"] >= 55


def test_the_figure_of_the_samples_names_them(run):
    run("swapped.csv sheet8.csv --test group --report page.html")
    with_figures = unquote(Path("page.html").read_text(encoding="utf-8"))
    assert all(f">{name}</text>" in with_figures for name in ("ctl4", "trt4"))


def test_the_direction_is_written_and_can_be_turned(run):
    line = "counts8.csv sheet_case_control.csv --test group"
    assert "--reference Control" in run(line)["said"]
    table, turned = written(run, line), written(run, line, "--reference", "Control")
    assert set(table["contrast"]) == {"Control vs Case"}
    assert set(turned["contrast"]) == {"Case vs Control"}
    assert turned["effect"].tolist() == pytest.approx((-table["effect"]).tolist())


@pytest.mark.parametrize(
    ("line", "n_listed"),
    [
        ("entrez.tsv entrez_sheet.csv --test condition", 63),
        ("clinic.tsv clinic_sheet.csv --test c --adjust platelets", 62),
    ],
)
def test_the_length_of_the_list(run, line, n_listed):
    assert run(line)["n_rejected"] == n_listed


@pytest.mark.parametrize("name", ["bmi", "platelets", "parasitemia", "donor_bmi"])
def test_the_name_of_a_measurement_does_not_make_it_a_factor(name):
    assert not is_factor(pd.read_csv(STUDIES / "clinic_sheet.csv")[name], subjects=None)


@pytest.mark.parametrize(
    ("line", "first", "n_contrasts"),
    [
        ("counts12.csv sheet12_bounds.csv --test dose --contrast pairs", "<10 vs 0", 3),
        ("counts12.csv sheet12_none.csv --test condition --contrast pairs", "100 vs 10", 3),
        ("labels.tsv labels_sheet.csv --test dose --contrast 0.5,0", "0.5 vs 0", 1),
        ("labels.tsv labels_sheet.csv --test visit --contrast 02,01", "02 vs 01", 1),
        # As release 0.3.0 had to be asked.
        ("labels.tsv labels_sheet.csv --test visit --contrast 2,1", "2 vs 1", 1),
        ("labels.tsv labels_sheet.csv --test geno --contrast null,WT", "null vs WT", 1),
        ("labels.tsv labels_sheet.csv --test cluster --contrast pairs", "1.10 vs 1.1", 3),
        (
            "counts24.csv sheet24.csv --test genotype --test hours --subject mouse "
            "--contrast KO:24,WT:24",
            "KO:24 vs WT:24",
            1,
        ),
    ],
)
def test_a_label_is_the_text_that_was_written(run, line, first, n_contrasts):
    names = list(run(line)["contrasts"])
    assert (names[0], len(names)) == (first, n_contrasts)


@pytest.mark.parametrize(
    ("line", "phrase"),
    [
        (
            "counts12.csv sheet12_bounds.csv --test condition --adjust agegroup",
            "factor of 2 levels",
        ),
        ("two_pairs.tsv two_pairs_sheet.csv --test cond --subject donor", "add nothing"),
        ("on_off.csv sheet8.csv --test group --data intensities", "20 features"),
        ("otus.csv otus_sheet.csv --test diet", "--min-count"),
    ],
)
def test_what_the_report_says(command, line, phrase):
    assert phrase in command.text(*arguments(line))


def test_logarithms_with_zeros_are_not_logged_again(run):
    table = written(run, "log2_zeros.csv sheet8.csv --test group --data intensities")
    logs = pd.read_csv(STUDIES / "log2_zeros.csv", index_col=0)
    assert table["mean"].median() == pytest.approx(logs[logs > 0].mean(axis=1).median(), abs=0.2)


def test_a_total_is_no_feature_and_y_and_run_are(run):
    assert "Total reads" not in written(run, "total_reads.csv sheet12.csv --test condition").index
    assert {"y", "run"} < set(written(run, "genes_y_run.csv sheet12.csv --test condition").index)


def test_a_feature_keeps_its_name(run):
    table = written(run, "repeated_names.tsv repeated_names_sheet.csv --test c")
    assert table.loc["A_2", "effect"] == pytest.approx(1.48, abs=0.005)
    assert table.loc[["A", "A_2", "A_3"], "gene"].tolist() == ["A", "A_2", "A"]


def test_a_chromosome_is_no_name(run):
    table = written(run, "phenotypes.bed sheet8.csv --test group")
    assert (table.index[0], table["#Chr"].iloc[0]) == ("GENE00", 7)


def test_sets_are_found_by_symbols(run):
    line = "with_symbols.tsv sheet8.csv --test group --data counts --id gene_name"
    table = written(run, line, "--sets", STUDIES / "symbols.gmt", "--sets-output", "sets.csv")
    assert table.iloc[0][["gene_id", "gene_name"]].tolist() == ["gene000", "Sym0"]
    [found] = pd.read_csv("sets.csv").itertuples()
    assert found.size >= found.n_effects_up > 20
    assert found.n_effects_down == 0
