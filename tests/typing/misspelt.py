"""Each checker must find every mistake, or it reports an ignore that is needless."""
# pyright: reportUnnecessaryTypeIgnoreComment=error

from skmultitest import (
    BHController,
    FWERController,
    NSEController,
    NSEGridController,
    PostHocController,
    SelectSignificant,
    SGoFController,
    StratifiedNSEController,
    adjust,
    compare,
    nse_path,
    reject,
    simulate,
)


def attributes() -> str:
    print(NSEController().fit([0.1]).n_efects_)  # type: ignore[attr-defined]
    print(SelectSignificant().pvalue_)  # type: ignore[attr-defined]
    return NSEController().fit([0.1]).n_effects_  # type: ignore[return-value]


def parameters() -> None:
    NSEController(method="permutaton")  # type: ignore[arg-type]
    NSEController(target="expect")  # type: ignore[arg-type]
    NSEGridController(method="permutaton")  # type: ignore[arg-type]
    NSEGridController(method="plugin")  # type: ignore[arg-type]
    NSEGridController("geometrical")  # type: ignore[arg-type]
    PostHocController(method="permutaton")  # type: ignore[arg-type]
    FWERController(method="bonferoni")  # type: ignore[arg-type]
    SGoFController(method="binominal")  # type: ignore[arg-type]
    BHController(pi0_estimator="story")  # type: ignore[arg-type]
    StratifiedNSEController("exakt")  # type: ignore[arg-type]


def names(p: list[float]) -> None:
    adjust(p, method="permutaton")  # type: ignore[call-overload]
    reject(p, method="permutaton")  # type: ignore[call-overload]
    nse_path(p, [0.05], "permutaton")  # type: ignore[arg-type]
    compare(p, {"mine": "permutaton"})  # type: ignore[dict-item]
    simulate(["permutaton"], m=10, pi0=1, mu=0)  # type: ignore[list-item]


def results(p: list[float]) -> None:
    print(adjust(p).shap)  # type: ignore[attr-defined]
    print(reject(p).shap)  # type: ignore[attr-defined]
    print(BHController().adjust(p).shap)  # type: ignore[attr-defined]
