"""A user's script, which mypy and pyright must accept."""

from typing import assert_type

import numpy as np
import pandas as pd
import polars as pl
from numpy.typing import NDArray

from skmultitest import (
    BaseController,
    BHController,
    Decision,
    LogCPM,
    NSEController,
    SelectSignificant,
    Study,
    adjust,
    compare,
    reject,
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


def one_call(p: NDArray[np.float64], series: pl.Series) -> None:
    assert_type(adjust(p, "BH"), NDArray[np.floating])
    assert_type(adjust([0.1, 0.2], BHController(), weights=[1, 2]), NDArray[np.floating])
    assert_type(adjust({"clicks": 0.1}, "holm"), dict[str, float])
    assert_type(adjust(0.1), float)
    assert_type(adjust(series), pl.Series)
    assert_type(reject(p, "nse-geometric", alpha=0.1, axis=(0, 1)), NDArray[np.bool_])
    assert_type(reject({7: 0.1}), dict[int, bool])
    assert_type(BHController().adjust(p, weights=p), NDArray[np.floating])
    assert_type(NSEController().fit(p).predict(p), NDArray[np.bool_])
    compare(p, ["nse", "bh"])
    compare(p, {"NSE": NSEController(), "BH": "bh"})


def labelled(p: pd.Series) -> None:
    print(adjust(p).index, reject(p).index, BHController().adjust(p).index)
