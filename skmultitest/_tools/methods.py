"""The procedures by name. Nothing here imports NumPy, so that the command's help is quick."""

from typing import Any, NamedTuple

import skmultitest


class Procedure(NamedTuple):
    """The name of a controller's class, and the value of its `method` if it has one."""

    controller: str
    method: str | None = None

    def make(self, **parameters: Any) -> Any:
        method = {} if self.method is None else {"method": self.method}
        return getattr(skmultitest, self.controller)(**method, **parameters)


_NSE = ("asymptotic", "plugin", "exact", "simes", "correlated", "permutation")
_FWER = ("bonferroni", "sidak", "holm", "holm-sidak", "hochberg", "hommel", "westfall-young")
_SGOF = ("conservative", "bayesian", "beta-binomial", "discrete")
PROCEDURES = {
    **{name: Procedure("NSEController", name) for name in _NSE},
    "stratified-nse": Procedure("StratifiedNSEController"),
    "bh": Procedure("BHController"),
    "by": Procedure("BYController"),
    "two-stage-bh": Procedure("TwoStageBHController"),
    "gbs": Procedure("GBSController"),
    "ihw": Procedure("IHWController"),
    "grouped-fdr": Procedure("GroupedFDRController"),
    "local-fdr": Procedure("LocalFDRController"),
    **{name: Procedure("FWERController", name) for name in _FWER},
    "fdx": Procedure("FDXController"),
    "sgof": Procedure("SGoFController", "binomial"),
    **{f"sgof-{name}": Procedure("SGoFController", name) for name in _SGOF},
    "higher-criticism": Procedure("HigherCriticismThreshold"),
    "post-hoc": Procedure("PostHocController", "simes"),
}
# What statsmodels' multipletests and R's p.adjust call the same procedures.
_ALIASES = {
    "bh": ("fdr", "fdr_bh", "fdr_i", "fdr_p", "fdri", "fdrp"),
    "by": ("fdr_by", "fdr_n", "fdr_c", "fdrn", "fdrcorr"),
    "two-stage-bh": ("fdr_tsbky", "fdr_2sbky", "fdr_twostage"),
    "gbs": ("fdr_gbs",),
    "bonferroni": ("b", "bonf"),
    "sidak": ("s",),
    "holm": ("h",),
    "holm-sidak": ("hs",),
    "hochberg": ("simes-hochberg", "sh"),
    "hommel": ("ho",),
}


def procedure_named(name: Any) -> Procedure:
    wanted = name.lower() if isinstance(name, str) else None
    for own, procedure in PROCEDURES.items():
        if wanted == own or wanted in _ALIASES.get(own, ()):
            return procedure
    raise ValueError(
        f"method must be a controller instance, or one of {', '.join(map(repr, PROCEDURES))}, or "
        f"statsmodels' or R's name for one of those; got {name!r}."
    )
