"""The table of methods: what is true of each, whatever the data.

The controllers, the tools and the command all read it. Nothing here imports NumPy, so that the
command's help is quick.
"""

from collections.abc import Mapping
from functools import cache
from typing import Literal, NamedTuple, TypeAlias, TypedDict, Unpack

# The names that a type checker accepts. A test holds each of these to the table below.
GridMethod: TypeAlias = Literal["exact", "asymptotic", "simes", "permutation"]
NSEMethod: TypeAlias = Literal[GridMethod, "plugin", "correlated"]
FWERMethod: TypeAlias = Literal[
    "bonferroni", "sidak", "holm", "holm-sidak", "hochberg", "hommel", "westfall-young"
]
SGoFMethod: TypeAlias = Literal["binomial", "conservative", "bayesian", "beta-binomial", "discrete"]
PostHocMethod: TypeAlias = Literal["simes", "exact", "permutation"]
# What may stand in place of a controller.
ControllerName: TypeAlias = (
    NSEMethod
    | FWERMethod
    | Literal["nse", "nse-geometric", "stratified-nse", "post-hoc", "higher-criticism"]
    | Literal["bh", "adaptive-bh", "by", "two-stage-bh", "gbs", "ihw"]
    | Literal["grouped-fdr", "local-fdr", "fdx"]
    | Literal["sgof", "sgof-conservative", "sgof-bayesian", "sgof-beta-binomial", "sgof-discrete"]
    # R's and statsmodels' names.
    | Literal["BH", "fdr", "fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"]
    | Literal["BY", "fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"]
    | Literal["fdr_tsbky", "fdr_2sbky", "fdr_twostage", "fdr_gbs"]
    | Literal["b", "bonf", "s", "h", "hs", "simes-hochberg", "sh", "ho"]
)


class Assumption(NamedTuple):
    """What a guarantee asks of the tests: in a few words, and to complete "This assumes"."""

    short: str
    full: str
    dependence: Literal["none", "in blocks", "modelled", "positive", "any", "unstated"]
    in_the_limit: bool = False

    @property
    def allows_dependence(self) -> bool:
        return self.dependence in ("modelled", "positive", "any")

    def saying(self, more: str) -> "Assumption":
        """Return the assumption with more words at the end of its full form."""
        return self._replace(full=self.full + more)


INDEPENDENT = Assumption("independent tests", "independent tests", "none")
MANY_INDEPENDENT = Assumption(
    "many independent tests", "many independent tests (it holds in the limit)", "none", True
)
POSITIVE = Assumption(
    "positive dependence", "independent or positively dependent tests", "positive"
)
_ANY = Assumption("any dependence", "valid p-values, under any dependence between the tests", "any")
_EXCHANGEABLE = Assumption(
    "any dependence, by permutation",
    "that permuting leaves the joint law of the null p-values unchanged; any dependence between "
    "features is fine, but the samples must be exchangeable",
    "any",
)
_MANY_UNIFORM = MANY_INDEPENDENT.saying(", with uniform p-values under the null")
_HOWEVER_FEW = INDEPENDENT.saying(", however few")
# The controller fills in its correlation, r.
_MODELLED = Assumption(
    "correlation {r:.3g}, by a model",
    "two-sided tests whose root mean square correlation is at most {r:.3g}. It is not proved: "
    "it rests on a model with a margin, checked on real data",
    "modelled",
)

_LEAST_FDR = "is the least false discovery rate at which that test is rejected."
_LEAST_FWER = "is the least family-wise error rate at which that test is rejected."
_NO_FDR = "It is not a false discovery rate (FDR) or a q-value: for those, use the method bh."
_LEAST_ALPHA = f"is the least alpha at which that test is rejected by this rule. {_NO_FDR}"
_AT_GAMMA = (
    f"is the least alpha at which that test is rejected by this rule at this gamma. {_NO_FDR}"
)
_ALPHA_IS_GAMMA = (
    f"is the least level at which SGoF rejects that test, with alpha and gamma both at that level. "
    f"{_NO_FDR}"
)


class Method(NamedTuple):
    """One row of the table."""

    # In `adjust`, `reject`, the selector and the command. Without one it is reached by its class.
    name: str | None
    # The controller's class, and the value of its parameter `method` if it has one.
    controller: str
    variant: str | None
    assumes: Assumption
    # What an adjusted value means, to complete "The adjusted column". Empty if there are none.
    adjusted: str = ""
    # The side inputs that it must have, and those that it may have.
    needs: tuple[str, ...] = ()
    takes: tuple[str, ...] = ()
    beyond_memory: bool = False
    # Whether an estimate of pi0 can enter the decision.
    uses_pi0: bool = False
    # Whether its bound rests on the count of p <= gamma alone.
    counts_at_gamma: bool = False
    # What statsmodels' multipletests and R's p.adjust call it.
    aliases: tuple[str, ...] = ()


class _Facts(TypedDict, total=False):
    """The columns that the shorthands below pass on to `Method`."""

    needs: tuple[str, ...]
    takes: tuple[str, ...]
    beyond_memory: bool
    uses_pi0: bool


def _nse(variant: NSEMethod, assumes: Assumption, **facts: Unpack[_Facts]) -> Method:
    # Simes' bound looks at each p-value, and not only at how many there are.
    by_count = variant != "simes"
    return Method(
        variant, "NSEController", variant, assumes, _AT_GAMMA, counts_at_gamma=by_count, **facts
    )


def _fwer(
    variant: FWERMethod, assumes: Assumption, *aliases: str, **facts: Unpack[_Facts]
) -> Method:
    return Method(
        variant, "FWERController", variant, assumes, _LEAST_FWER, aliases=aliases, **facts
    )


def _sgof(
    variant: SGoFMethod, assumes: Assumption, adjusted: str = "", **facts: Unpack[_Facts]
) -> Method:
    name = "sgof" if variant == "binomial" else f"sgof-{variant}"
    return Method(name, "SGoFController", variant, assumes, adjusted, counts_at_gamma=True, **facts)


_PERMUTATIONS = ("null_pvalues",)
_WEIGHTS = ("weights",)
_NSE = (
    _nse("asymptotic", _MANY_UNIFORM, beyond_memory=True, uses_pi0=True),
    _nse("plugin", _MANY_UNIFORM, beyond_memory=True, uses_pi0=True),
    _nse("exact", _HOWEVER_FEW.saying("; they may be discrete"), beyond_memory=True, uses_pi0=True),
    _nse("simes", POSITIVE.saying(" (Simes' inequality)")),
    _nse("correlated", _MODELLED, beyond_memory=True),
    _nse("permutation", _EXCHANGEABLE, needs=_PERMUTATIONS),
)
TABLE = (
    *_NSE,
    *(
        row._replace(name=None, controller="NSEGridController", adjusted="")
        for row in _NSE
        if row.variant not in ("plugin", "correlated")
    ),
    # Its assumption is that of the NSE method which it is given. This is the default's.
    Method(
        "stratified-nse",
        "StratifiedNSEController",
        None,
        _MANY_UNIFORM,
        _AT_GAMMA,
        needs=("covariate",),
        uses_pi0=True,
        counts_at_gamma=True,
    ),
    Method(
        "bh",
        "BHController",
        None,
        POSITIVE,
        _LEAST_FDR,
        takes=_WEIGHTS,
        beyond_memory=True,
        uses_pi0=True,
        aliases=("fdr", "fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"),
    ),
    Method(
        "by",
        "BYController",
        None,
        _ANY,
        _LEAST_FDR,
        takes=_WEIGHTS,
        beyond_memory=True,
        aliases=("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"),
    ),
    Method(
        "two-stage-bh",
        "TwoStageBHController",
        None,
        INDEPENDENT,
        "depends on this alpha, so compare it with that level only.",
        uses_pi0=True,
        aliases=("fdr_tsbky", "fdr_2sbky", "fdr_twostage"),
    ),
    Method("gbs", "GBSController", None, INDEPENDENT, _LEAST_FDR, aliases=("fdr_gbs",)),
    Method(
        "ihw",
        "IHWController",
        None,
        MANY_INDEPENDENT._replace(
            full="many independent tests (it holds in the limit, and is checked by simulation)"
        ),
        "is BH's on the weighted p-values. The weights were learned for this alpha, so compare it "
        "with that level only.",
        needs=("covariate",),
    ),
    Method(
        "grouped-fdr",
        "GroupedFDRController",
        None,
        Assumption(
            "independent groups",
            "independent groups, whose own tests are independent or positively dependent",
            "in blocks",
        ),
        _LEAST_ALPHA,
        needs=("groups",),
    ),
    Method(
        "local-fdr",
        "LocalFDRController",
        None,
        Assumption("", "many tests, with uniform p-values under the null", "unstated", True),
        "is the local FDR: an estimate of the chance that the test is null.",
        uses_pi0=True,
    ),
    _fwer("bonferroni", _ANY, "b", "bonf", takes=_WEIGHTS, beyond_memory=True),
    _fwer("sidak", INDEPENDENT, "s"),
    _fwer("holm", _ANY, "h", takes=_WEIGHTS, beyond_memory=True),
    _fwer("holm-sidak", INDEPENDENT, "hs"),
    _fwer("hochberg", POSITIVE, "simes-hochberg", "sh"),
    _fwer("hommel", POSITIVE, "ho"),
    _fwer("westfall-young", _EXCHANGEABLE, needs=_PERMUTATIONS),
    Method("fdx", "FDXController", None, POSITIVE, _LEAST_ALPHA),
    _sgof("binomial", _HOWEVER_FEW, adjusted=_ALPHA_IS_GAMMA, beyond_memory=True),
    _sgof("conservative", MANY_INDEPENDENT, adjusted=_ALPHA_IS_GAMMA, beyond_memory=True),
    _sgof("bayesian", INDEPENDENT),
    _sgof(
        "beta-binomial",
        Assumption(
            "independent blocks",
            "many independent blocks of neighbouring tests, with beta-binomial counts",
            "in blocks",
            True,
        ),
    ),
    _sgof("discrete", _HOWEVER_FEW, needs=("null_probabilities",)),
    Method("higher-criticism", "HigherCriticismThreshold", None, Assumption("", "", "unstated")),
    Method(
        "post-hoc",
        "PostHocController",
        "simes",
        POSITIVE.saying(", with p-values that are valid in the far tail"),
    ),
    Method(
        None,
        "PostHocController",
        "exact",
        INDEPENDENT.saying("; 'simes' and 'permutation' allow for dependence"),
    ),
    Method(None, "PostHocController", "permutation", _EXCHANGEABLE, needs=_PERMUTATIONS),
)
METHODS = {row.name: row for row in TABLE if row.name is not None}


class Preset(NamedTuple):
    """What a name stands for: a controller's class, and the parameters that it sets."""

    controller: str
    parameters: Mapping[str, str]


# Names for a setting of a method that has its row already.
PRESETS = {
    "nse": Preset("NSEController", {}),
    "nse-geometric": Preset("NSEGridController", {"gammas": "geometric"}),
    "adaptive-bh": Preset("BHController", {"pi0_estimator": "storey"}),
}


def method_of_your_own(controller: str) -> Method:
    """Return the row of a user's class, which states its guarantee itself."""
    return Method(None, controller, None, Assumption("", "", "unstated"), "is the procedure's own.")


def preset_named(name: object, parameter: str = "method") -> Preset:
    """Look a name up, in any case. `parameter` is what the user gave it as, for the error."""
    wanted = name.lower() if isinstance(name, str) else ""
    if wanted in PRESETS:
        return PRESETS[wanted]
    for row in METHODS.values():
        if wanted == row.name or wanted in row.aliases:
            return Preset(row.controller, {} if row.variant is None else {"method": row.variant})
    names = ", ".join(map(repr, [*PRESETS, *METHODS]))
    raise ValueError(
        f"{parameter} must be a controller instance, or one of {names}, or statsmodels' or R's "
        f"name for one of those; got {name!r}."
    )


@cache
def rows_of(controller: str) -> dict[str | None, Method]:
    """Return the rows of a class by their variant, which is None if it has one row."""
    return {row.variant: row for row in TABLE if row.controller == controller}


def beyond_memory() -> str:
    """List the classes, and their methods, that can be fitted beyond memory."""
    listed = []
    for controller in dict.fromkeys(row.controller for row in TABLE if row.beyond_memory):
        rows = rows_of(controller).values()
        variants = [row.variant for row in rows if row.beyond_memory and row.variant]
        listed.append(f"{controller} ({', '.join(variants)})" if variants else controller)
    return f"{', '.join(listed[:-1])} and {listed[-1]}"
