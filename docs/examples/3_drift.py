"""
How much of a table has drifted?
================================

A model in production sees 400 columns of numbers and categories. We compare 500 of this week's rows
with 500 from training. The simulated drift is slight, and touches 120 of the columns. Three more
are broken: one is stuck at 0, one is five times as spread, and one has gone missing.
"""

import numpy as np
import pandas as pd
from scipy import stats

from skmultitest import BHController, NSEController, SelectSignificant, audit, scores
from skmultitest.plotting import PValueDisplay

rng = np.random.default_rng(0)
is_new = np.arange(1000) >= 500
values = rng.normal(size=(1000, 400)) + 0.1 * np.outer(is_new, np.arange(400) % 10 < 3)
table = pd.DataFrame(values).add_prefix("column")
for name in table.columns[:40]:
    table[name] = pd.cut(table[name], [-np.inf, -0.5, 0.5, np.inf], labels=["low", "mid", "high"])
table.loc[is_new, "column397"] = 0
table.loc[is_new, "column398"] *= 5
table.loc[is_new, "column399"] = np.nan

# %%
# A list, and a count
# -------------------
# ``scores.mixed`` compares the means of numbers, and the shares of categories. BH names the columns
# that stand out, and NSE says how many have moved at the least.

named = SelectSignificant("bh", scores.mixed).fit(table, is_new)
counted = SelectSignificant(NSEController(gamma=0.1), scores.mixed).fit(table, is_new)
print("BH names", named.get_support().sum(), "columns.")
print("At least", counted.controller_.n_effects_, "have drifted, with 95% confidence.")
display = PValueDisplay.from_estimator(counted.controller_, counted.pvalues_)

# %%
# A monitor that watched the list alone would underrate the drift. The peak at the left of the
# histogram is what the count measures.
#
# Columns that are broken
# -----------------------
# A test of means misses all three. Any function that returns scores and p-values can take its
# place. This one takes two tests from SciPy: Kolmogorov and Smirnov's for the whole distribution,
# and Fisher's for the share of missing cells. Twice the smaller p-value is valid for the pair.


def shape_or_gaps(X, is_new):
    pvalues = np.ones(X.shape[1])
    for place, column in enumerate(X.T):
        is_missing = np.isnan(column)
        old, new = column[~is_new & ~is_missing], column[is_new & ~is_missing]
        gaps = [[len(old), is_missing[~is_new].sum()], [len(new), is_missing[is_new].sum()]]
        of_gaps = stats.fisher_exact(gaps).pvalue
        of_shape = stats.ks_2samp(old, new).pvalue if len(old) and len(new) else 1
        pvalues[place] = min(2 * of_gaps, 2 * of_shape, 1)
    return -pvalues, pvalues


broken = SelectSignificant("holm", shape_or_gaps).fit(table.select_dtypes("number"), is_new)
print(broken.to_frame().query("selected")[["pvalue", "adjusted"]])

# %%
# The three stand far above the rest. Of the others, two did drift. ``column386`` is a false alarm,
# which Holm's procedure allows in up to 5% of such tables.
#
# Can the count be trusted here?
# ------------------------------
# This rule assumes independent columns. ``audit`` shuffles the rows between the two periods, and
# counts the false alarms.

rules = {"NSE": NSEController(gamma=0.1), "BH": BHController()}
print(audit(table, is_new, rules, score_func=scores.mixed, random_state=0))

# %%
# Both hold, as these columns are independent. Those of a real table seldom are. Where the audit
# fails, use ``NSEController(method="permutation")``, which allows any dependence between features.
#
# The rows must be independent too. In a time series each row resembles the last, and then two
# periods differ without any drift. No permutation mends that, and the audit cannot measure it. The
# selector and the audit warn where they see signs of it. Compare rows that lie far apart in time,
# or the averages of blocks of rows.
