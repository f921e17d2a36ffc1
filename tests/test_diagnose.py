import numpy as np
import pytest

from skmultitest import diagnose
from skmultitest.datasets import make_pvalues

P = make_pvalues(3000, 0.8, 1.5, random_state=0)[0]


def findings(p, **params):
    return {finding.name: str(finding) for finding in diagnose(p, **params)}


@pytest.mark.parametrize("m", [100, 1000, 20_000])
@pytest.mark.parametrize(("pi0", "mu"), [(1, 0), (0.9, 1), (0.5, 2), (0.3, 20)])
def test_clean_data_gives_no_finding(m, pi0, mu):
    rng = np.random.default_rng(0)
    for _ in range(20):
        assert (
            findings(
                make_pvalues(m, pi0, mu, random_state=rng)[0], null_pvalues=rng.random((20, m))
            )
            == {}
        )


@pytest.mark.parametrize(
    ("p", "name", "advice"),
    [
        (P[:40], "few_tests", "method='exact'"),
        (P[P < 0.05], "filtered", "n_tests"),
        (P[P < 0.9], "filtered", "n_tests"),
        (np.floor(P * 100) / 100, "ties", "method='exact'"),
        (np.append(P, 1 - P[:400] / 20), "pile_up", "method='exact'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_found_alone_with_advice(p, name, advice):
    found = findings([*p, np.nan])
    assert list(found) == [name]
    assert advice in found[name]


def test_hedenfalk_is_clean_until_its_permutations_show_dependence(
    hedenfalk, hedenfalk_permutations
):
    assert findings(hedenfalk) == {}
    [message] = findings(hedenfalk, null_pvalues=iter(hedenfalk_permutations)).values()
    assert "deviation 88.7" in message
    assert "implies 12.3" in message
    assert "method='permutation'" in message


def test_correlated_permutations_are_found():
    nulls = [make_pvalues(3000, 1, 0, rho=0.5, block_size=50, random_state=b)[0] for b in range(50)]
    assert list(findings(P, null_pvalues=nulls)) == ["dependence"]
    with pytest.raises(ValueError, match="at least 2 rows"):
        diagnose(P, null_pvalues=nulls[:1])


def test_fine_rounding_is_found_once_there_are_enough_tests_for_it_to_matter():
    p = np.random.default_rng(0).random(10**6).round(3)
    assert findings(p[:1000]) == {}
    assert "unrounded" in findings(p)["ties"]
