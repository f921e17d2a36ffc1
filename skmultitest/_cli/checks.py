"""The checks of assumptions that matter for the chosen method."""

from argparse import Namespace

from skmultitest import diagnose
from skmultitest._cli.methods import DEFAULT_ALPHA, options_of, single_gamma
from skmultitest._cli.terms import in_command_terms
from skmultitest.io._study import TableFamily, quoted

_UNDER_DEPENDENCE = ("simes", "bh", "by", "bonferroni", "holm")


def findings_for(family: TableFamily, options: Namespace) -> dict[str, str]:
    found = diagnose(
        family.pvalues,
        n_tests=options.n_tests,
        gamma=single_gamma(options),
        alpha=options.alpha or DEFAULT_ALPHA,
    )
    findings = {finding.name: in_command_terms(finding.message) for finding in found}
    if family.source and family.source.positions:
        chromosome, position = map(quoted, family.source.positions)
        findings["neighbours"] = (
            f"Columns {chromosome} and {position} place the tests along a genome. Neighbouring "
            "variants are dependent, so a method that assumes independence can claim too much, and "
            "it counts variants, not loci. Use --method simes or --method bh, which allow for "
            "positive dependence."
        )
    for name in _settled(options.method):
        findings.pop(name, None)
    return findings


def _settled(method: str) -> list[str]:
    """Return the findings that this method already allows for."""
    counts_at_gamma = "gamma" in options_of(method) and method != "simes"
    return [
        *(["few_tests"] if method in ("exact", "simes") else []),
        *([] if counts_at_gamma else ["below_gamma"]),
        *(["neighbours"] if method in _UNDER_DEPENDENCE else []),
    ]
