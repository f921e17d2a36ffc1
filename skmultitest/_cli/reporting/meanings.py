"""What the columns that --output adds mean."""

from skmultitest._cli.methods import METHODS, options_of

_LEAST = "is the least {} at which that test is rejected."
_FDR = _LEAST.format("false discovery rate")
_ADJUSTED = {
    "BHController": _FDR,
    "BYController": _FDR,
    "GBSController": _FDR,
    "FWERController": _LEAST.format("family-wise error rate"),
    "LocalFDRController": "is the local FDR: an estimate of the chance that the test is null.",
    "IHWController": "is BH's on the weighted p-values. The weights were learned for this --alpha, "
    "so compare it with that level only.",
    "TwoStageBHController": "depends on this --alpha, so compare it with that level only.",
}


def meaning_of_adjusted(method: str) -> str:
    if meaning := _ADJUSTED.get(METHODS[method].controller):
        return f"The adjusted column {meaning}"
    at_gamma = " by this rule at this gamma" if "gamma" in options_of(method) else " by this rule"
    return (
        f"The adjusted column is the least --alpha at which that test is rejected{at_gamma}. It is "
        "not a false discovery rate (FDR) or a q-value: for those, use --method bh."
    )
