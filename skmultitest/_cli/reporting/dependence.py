"""The default report: the bound if the tests are independent, and if they are not."""

from collections.abc import Iterator

from skmultitest._cli.analysis import Analysis
from skmultitest._cli.reporting.layout import aligned, figure_text, wrapped
from skmultitest._controllers.guarantee import Guarantee, percent
from skmultitest._rules.correlated import LEAST_CHECKED_GAMMA

_CORRELATIONS = (0.05, 0.1, 0.2, 0.3)


def has_alternatives(analysis: Analysis) -> bool:
    return bool(analysis.sensitivity) or analysis.simes is not None


def bounds_by_dependence(analysis: Analysis, is_partial: bool) -> Iterator[str]:
    fitted = analysis.controller
    rows = [("independent", fitted.n_effects_)]
    if analysis.sensitivity:
        rows += [(f"correlated by at most {r:g}", analysis.sensitivity[r]) for r in _CORRELATIONS]
    if analysis.simes is not None:
        rows.append(("positively dependent (Simes)", analysis.simes))
    question = wrapped(
        f"How many of the {fitted.n_significant_:,} {'listed ' * is_partial}tests with p <= "
        f"{fitted.gamma} are real effects? With {percent(1 - fitted.alpha)} confidence:"
    )
    table = [("if the tests are", "at least"), *((name, figure_text(n)) for name, n in rows)]
    yield "\n".join([question, aligned(table, indent="  "), beside_bh(analysis)])
    yield wrapped(on_correlation(analysis, "the first row"))
    up_to = f", those with p <= {fitted.threshold_:.4g}" if fitted.n_rejected_ else ""
    ties = " (tied p-values share one fate)" * (fitted.n_rejected_ != fitted.n_effects_)
    yield wrapped(
        f"A bound says how many are real, not which. The first row rejects {fitted.n_rejected_:,}"
        f"{up_to}{ties}. It assumes {Guarantee(*fitted._guarantee).assumption}."
    )


def on_correlation(analysis: Analysis, the_bound: str) -> str:
    sentences = [f"Correlation can make {the_bound} far too high."]
    if analysis.sensitivity:
        sentences.append(
            "Genes have shown 0.06 to 0.30 (root mean square); to measure yours, give the data "
            "matrix with --correlation FILE. The correlated bounds rest on a model for two-sided "
            "tests, checked on real data."
        )
    else:
        sentences.append(f"The correlated rule needs a --gamma of {LEAST_CHECKED_GAMMA} or more.")
    if analysis.simes is not None:
        sentences.append("Simes and BH trust the smallest p-values, which few samples can distort.")
    return " ".join(sentences)


def beside_bh(analysis: Analysis) -> str:
    return wrapped(
        f"For comparison, Benjamini-Hochberg (BH) rejects {analysis.bh.n_rejected_:,} at a "
        f"false discovery rate of {percent(analysis.bh.alpha)}."
    )
