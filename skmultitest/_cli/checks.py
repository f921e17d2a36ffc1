"""The checks of assumptions that matter for the chosen method."""

from argparse import Namespace
from typing import Any

from skmultitest import diagnose
from skmultitest._cli.methods import DEFAULT_ALPHA, options_of, single_gamma
from skmultitest._cli.terms import in_command_terms
from skmultitest.io._study import TableFamily, quoted

_UNDER_DEPENDENCE = ("simes", "post-hoc", "bh", "by", "bonferroni", "holm")
_WITHOUT_PI0 = ("correlated", "post-hoc", "gbs", "grouped-fdr", "ihw")


def findings_for(family: TableFamily, pvalues: Any, options: Namespace) -> dict[str, str]:
    found = diagnose(
        pvalues,
        n_tests=options.n_tests,
        gamma=single_gamma(options),
        alpha=options.alpha or DEFAULT_ALPHA,
    )
    findings = {finding.name: in_command_terms(finding.message) for finding in found}
    if family.source and family.source.positions:
        first, *second = map(quoted, family.source.positions)
        columns = f"Columns {first} and {second[0]} place" if second else f"Column {first} places"
        findings["neighbours"] = (
            f"{columns} the tests along a genome. Neighbouring "
            "variants are dependent, so a method that assumes independence can claim too much, and "
            "it counts variants, not loci. Use --correlation with the matrix of genotypes, or "
            "--method simes or --method bh, which allow for positive dependence."
        )
    for name in _settled(options):
        findings.pop(name, None)
    return findings


def _settled(options: Namespace) -> list[str]:
    """Return the findings that these options already allow for."""
    method = options.method
    counts_at_gamma = "gamma" in options_of(method) and method != "simes"
    is_settled = {
        "few_tests": method in ("exact", "simes", *_WITHOUT_PI0),
        "pile_up": method in _WITHOUT_PI0,
        "below_gamma": not counts_at_gamma,
        "inflation": not counts_at_gamma or options.inflation == "median",
        "neighbours": method in _UNDER_DEPENDENCE or options.correlation is not None,
    }
    return [name for name in is_settled if is_settled[name]]
