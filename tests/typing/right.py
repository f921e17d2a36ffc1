"""A user's script, which mypy and pyright must accept."""

import numpy as np
import pandas as pd

from skmultitest import (
    BaseController,
    BHController,
    Decision,
    LogCPM,
    NSEController,
    SelectSignificant,
    Study,
    scores,
)


class Bonferroni(BaseController):
    def __init__(self, alpha: float = 0.05):
        self.alpha = alpha

    def decide(self, p: np.ndarray) -> Decision:
        return Decision(p <= self.alpha / len(p), guarantee="The FWER is at most alpha.")


def report(p: np.ndarray, X: pd.DataFrame, y: np.ndarray) -> str:
    nse = NSEController(gamma=0.01).fit(p)
    bound: int = nse.n_effects_ + BHController().fit(p, weights=p).n_rejected_
    share: float = nse.pi0_ * nse.fdr_
    selector = SelectSignificant("bh", scores.f_moderated).fit(LogCPM().fit_transform(X, y), y)
    effects: pd.DataFrame = scores.t_contrast(X, y).to_frame()
    return f"{bound} {share} {selector.pvalues_.min()} {len(effects)} {Study().fit(X, y).summary()}"
