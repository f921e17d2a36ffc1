"""
How much of a table has drifted?
================================

A model in production sees 400 columns of numbers and categories. We compare 500 of this week's rows
with 500 from training. The simulated drift is slight, and touches 120 of the columns.
"""

import numpy as np
import pandas as pd

from skmultitest import BHController, NSEController, SelectSignificant, audit, scores
from skmultitest.plotting import PValueDisplay

rng = np.random.default_rng(0)
is_new = np.arange(1000) >= 500
values = rng.normal(size=(1000, 400)) + 0.1 * np.outer(is_new, np.arange(400) % 10 < 3)
table = pd.DataFrame(values).add_prefix("column")
for name in table.columns[:40]:
    table[name] = pd.cut(table[name], [-np.inf, -0.5, 0.5, np.inf], labels=["low", "mid", "high"])

# %%
# A list, and a count
# -------------------
# ``scores.mixed`` gives each column the test that suits its type. BH names the columns that stand
# out, and NSE says how many have moved at the least.

named = SelectSignificant("bh", scores.mixed).fit(table, is_new)
counted = SelectSignificant(NSEController(gamma=0.1), scores.mixed).fit(table, is_new)
print("BH names", named.get_support().sum(), "columns.")
print("At least", counted.controller_.n_effects_, "have drifted, with 95% confidence.")
display = PValueDisplay.from_estimator(counted.controller_, counted.pvalues_)

# %%
# A monitor that watched the list alone would underrate the drift. The peak at the left of the
# histogram is what the count measures.
#
# Can the count be trusted here?
# ------------------------------
# This rule assumes independent columns. ``audit`` shuffles the rows between the two periods, and
# counts the false alarms.

rules = {"NSE": NSEController(gamma=0.1), "BH": BHController()}
print(audit(table, is_new, rules, score_func=scores.mixed, random_state=0))

# %%
# Both hold, as these columns are independent. Those of a real table seldom are. Where the audit
# fails, use ``NSEController(method="permutation")``.
