"""The quick part of benchmarks/paper.py."""

import pytest

from benchmarks import paper

pytestmark = pytest.mark.slow


def disagreements(cells, n_expected):
    cells = list(cells)
    assert len(cells) == n_expected
    return [cell for cell in cells if not cell.agrees]


def test_table_1():
    assert disagreements(paper.tables_1_3_4_5(tables=[1]), 114) == []


@pytest.mark.parametrize(
    ("part", "n_cells"), [(paper.table_2, 28), (paper.section_3, 9), (paper.table_8, 48)]
)
def test_the_other_simulated_and_integrated_figures(part, n_cells):
    assert disagreements(part(), n_cells) == []


def test_the_expected_rules_cross_sgof_where_figure_1_shows(hedenfalk):
    assert disagreements(paper.figure_1(hedenfalk), 4) == []


def test_a_wrong_rule_is_a_mismatch():
    plugin = paper.scenario(1000, 0.05, 0.05, 0.8, 2, None).loc["c"]
    assert not paper.simulated("rule (b)", plugin, "coverage", 0.9996).agrees
