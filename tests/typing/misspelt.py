"""Each checker must find all three mistakes, or it reports an ignore that is needless."""
# pyright: reportUnnecessaryTypeIgnoreComment=error

from skmultitest import NSEController, SelectSignificant


def mistakes() -> str:
    print(NSEController().fit([0.1]).n_efects_)  # type: ignore[attr-defined]
    print(SelectSignificant().pvalue_)  # type: ignore[attr-defined]
    return NSEController().fit([0.1]).n_effects_  # type: ignore[return-value]
