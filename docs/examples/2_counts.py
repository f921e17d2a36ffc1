"""
From counts to a report
=======================

Twenty samples were sequenced in two batches, and the treatment changes 600 of 3,000 genes a little.
The counts are simulated, with a hidden factor that moves many genes at once.
"""

import tempfile
import textwrap
from pathlib import Path

import numpy as np
import pandas as pd

from skmultitest import LogCPM, SelectSignificant, Study, scores
from skmultitest.plotting import VolcanoDisplay

rng = np.random.default_rng(0)
treated, batch = np.arange(20) % 2, np.arange(20) // 10
logs = rng.normal(4, 1.5, 3000) + rng.normal(0, 0.3, (2, 3000))[batch]
logs += rng.normal(size=(20, 1)) * rng.normal(0, 0.15, 3000)
logs[:, :600] += np.outer(treated, rng.choice([-0.4, 0.4], 600))

counts = pd.DataFrame(rng.poisson(rng.gamma(15, np.exp(logs) / 15))).add_prefix("gene")
condition = pd.Series(np.where(treated, "treated", "control"), name="condition")
covariates = pd.DataFrame({"batch": np.where(batch, "second", "first")})

# %%
# The three answers
# -----------------

study = Study().fit(counts, condition, covariates=covariates)
print(study.summary())

# %%
# The table of genes has each one's log2 fold change, its interval, and its false discovery rate.

genes = study.to_frame()
print(genes.nsmallest(5, "pvalue")[["effect", "ci_low", "ci_high", "fdr"]])

# %%
# Any set of genes has a bound too, even one that was chosen after seeing the results.

up = genes.index[(genes["effect"] > 0.5) & (genes["pvalue"] < 0.01)]
print(f"At least {study.count_effects(up)} of these {len(up)} genes differ.")

# %%
# For the paper
# -------------
# ``to_html`` writes one file with the answers, the figures and this paragraph.

with tempfile.TemporaryDirectory() as folder:
    study.to_html(Path(folder, "report.html"))
print(textwrap.fill(study.methods(), 80))

# %%
# The same from its parts
# -----------------------
# A study is made of public parts, which you can put together in other ways. Here a selector draws a
# volcano plot, with a bound for whatever the two cuts select.

values = LogCPM().set_output(transform="pandas").fit_transform(counts, condition)
selector = SelectSignificant("post-hoc", scores.t_contrast)
selector.set_params(score_func__moderated=True, score_func__trend=True)
selector.fit(values, condition, covariates=covariates)
display = VolcanoDisplay.from_estimator(selector, max_pvalue=0.001, min_effect=0.5)
