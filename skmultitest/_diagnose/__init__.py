"""Checks of the assumptions behind the default rule."""

from dataclasses import dataclass

from skmultitest._controllers.counting import notes_on_filtering, notes_on_gamma
from skmultitest._diagnose import dependence, matrices, uniformity
from skmultitest._family import Family, make_family
from skmultitest._rules.nse import exact_storey
from skmultitest._rules.warning_signs import filtering_questions
from skmultitest._shared.params import check_fraction
from skmultitest._shared.types import MatrixLike, PValuesLike
from skmultitest._shared.warnings import option, python_only, spelled


@dataclass(frozen=True)
class Finding:
    """Something that speaks against an assumption."""

    name: str
    message: str

    def __str__(self) -> str:
        return self.message


def diagnose(
    p: PValuesLike,
    *,
    null_pvalues: MatrixLike | None = None,
    n_tests: int | None = None,
    gamma: float = 0.05,
    alpha: float = 0.05,
) -> list[Finding]:
    """Look for signs that the default NSE rule does not suit these p-values.

    Silence is no proof. In particular, correlation between tests that are not neighbours, as
    between genes, cannot be seen without permutations.

    Parameters
    ----------
    p : array-like of shape (m,)
        P-values, in the order of their table, with missing ones left in place. A Dask collection
        or a memmap is read once, and at most a few more times to confirm a suspicion.
    null_pvalues : array-like of shape (B, m), or an iterable of rows, optional
        The p-values under B permutations. With them, p must be in memory.
    n_tests : int, optional
        The true number of tests, if p lists only the smallest p-values.
    gamma, alpha : float, default=0.05
        Those of the bound that is to be checked.

    Returns
    -------
    list
        Empty for clean data. Each finding has a ``message``, which says what to use instead, and
        a ``name``: "few_tests", "filtered", "below_gamma", "symmetric", "zeros", "neighbours",
        "ties", "pile_up", "inflation" or "dependence".

    Examples
    --------
    >>> from skmultitest import diagnose
    >>> [finding.name for finding in diagnose([0.01, 0.4, 0.8])]
    ['few_tests']
    >>> [finding.name for finding in diagnose([1e-9, 1e-7, 1e-5], n_tests=5000)]
    ['below_gamma']
    """
    found = examine(p, null_pvalues=null_pvalues, n_tests=n_tests, gamma=gamma, alpha=alpha)
    return [Finding(name, f"{seen} {advice}".rstrip()) for name, (seen, advice) in found.items()]


def examine(
    p: PValuesLike,
    *,
    null_pvalues: MatrixLike | None = None,
    n_tests: int | None = None,
    gamma: float,
    alpha: float,
) -> dict[str, tuple[str, str]]:
    """Return each finding by name, in two parts.

    The first says what was seen, with any remedy that holds for every method. The second, which
    may be empty, says which other method a user of the default rule should take.
    """
    gamma = check_fraction("gamma", gamma)
    alpha = check_fraction("alpha", alpha)
    family = make_family(p, n_tests)
    family.require_single("diagnose")
    if null_pvalues is not None:
        family = family.in_memory("diagnose with null_pvalues")
    # Answers are remembered, so the checks share this one pass.
    family.ask(
        *filtering_questions(),
        *matrices.questions(),
        *dependence.questions(),
        *uniformity.questions(gamma),
    )

    # Each check returns a message on what it saw, or None.
    symmetric = matrices.symmetric(family)
    neighbours = dependence.neighbours(family)
    permuted = None if null_pvalues is None else dependence.permuted(family, null_pvalues, gamma)
    ties = uniformity.ties(family, gamma)
    pile_up = uniformity.pile_up(family)

    # The exact rule is advised only for independent tests with valid p-values, which an
    # approximate test of rare values does not give.
    is_dependent = any((symmetric, neighbours, permuted, dependence.hints_at_neighbours(family)))
    is_approximate = bool(ties) and not uniformity.has_many_ones(family)
    exact_suits = not (is_dependent or is_approximate)
    on_pile_up = ""
    if pile_up:
        on_pile_up = _advice_on_pile_up(family, gamma, alpha, exact_suits, is_dependent)
    on_permuted = f"Use {option('method', 'permutation')}, or {option('method', 'simes')}."

    findings = {
        "few_tests": (_few_tests(family), _advice_on_few_tests(exact_suits)),
        "filtered": (next(iter(notes_on_filtering(family)), None), ""),
        "below_gamma": (next(iter(notes_on_gamma(family, gamma)), None), ""),
        "symmetric": (symmetric, ""),
        "zeros": (matrices.zeros(family), ""),
        "neighbours": (neighbours, f"Use {_methods_for_dependence()}."),
        "ties": (ties, _advice_on_ties(exact_suits, is_dependent)),
        "pile_up": (pile_up, on_pile_up),
        "inflation": (uniformity.inflation(family, gamma, alpha), ""),
        "dependence": (permuted, on_permuted),
    }
    return {name: (seen, advice) for name, (seen, advice) in findings.items() if seen}


def _few_tests(family: Family) -> str | None:
    m = family.m.item()
    if m >= uniformity.FEW_TESTS:
        return None
    return f"There are only {m} tests, and the default rule needs many."


def _methods_for_dependence() -> str:
    correlated = spelled(
        "method='correlated' with the data's rms_correlation", "--correlation with the data matrix"
    )
    permutation = python_only("method='permutation'")
    return f"{correlated}, {permutation} or {option('method', 'simes')}"


def _advice_on_few_tests(exact_suits: bool) -> str:
    if exact_suits:
        exact = option("method", "exact")
        return f"If they are independent, use {exact}, which holds for any number."
    simes = option("method", "simes")
    return f"Use {simes}, which holds for any number, and allows for positive dependence."


def _advice_on_ties(exact_suits: bool, is_dependent: bool) -> str:
    if is_dependent:
        methods = _methods_for_dependence()
        return f"The tests look dependent too. If the p-values are valid, use {methods}."
    if not exact_suits:
        return ""
    return (
        "If they come from a test such as Fisher's, which needs no approximation, use "
        f"{option('method', 'exact')} for independent tests, or "
        f"{option('method', 'correlated')} for correlated ones."
    )


def _advice_on_pile_up(
    family: Family, gamma: float, alpha: float, exact_suits: bool, is_dependent: bool
) -> str:
    """Name the exact rule only where it counts more than Bonferroni's procedure does."""
    n_exact = exact_storey(family, gamma, max(gamma, 0.5)).n_effects(alpha).item()
    n_bonferroni = family.count(alpha / family.m.item()).item()
    if n_exact <= n_bonferroni:
        post_hoc = spelled("PostHocController", "--method post-hoc")
        return (
            f"A count at gamma = {gamma:g} allows for far more small null p-values than there "
            f"are, and can miss strong effects. Use {post_hoc}, or fix a smaller "
            f"{option('gamma')} in advance."
        )
    if exact_suits:
        exact = option("method", "exact")
        return f"If the tests are valid and independent, use {exact}, and not Dalmasso's pi0."
    advice = "Do not use Dalmasso's pi0."
    if is_dependent:
        return f"The tests look dependent too: use a method that allows for that. {advice}"
    return advice
