"""
NSE and BH in a model-selection loop
====================================

Which rule should pick the features for a classifier? We take 100 patients of the Wisconsin breast
cancer data, and hide their 30 measurements among 1,500 decoys: copies of those measurements, each
shuffled among the patients.
"""

import textwrap

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.feature_selection import SelectKBest
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmultitest import BHController, SelectSignificantCV
from skmultitest.plotting import SelectionDisplay

X, y = load_breast_cancer(return_X_y=True)
rng = np.random.default_rng(0)
patients = rng.choice(len(y), 100, replace=False)
X, y = X[patients], y[patients]
X = np.hstack([X, rng.permuted(np.tile(X, 50), axis=0)])
model = make_pipeline(StandardScaler(), LogisticRegression())

# %%
# Search
# ------
# The default search tries NSE along γ, and BH and adaptive BH along α. It tests the features once
# in each fold, however many candidates there are.

search = SelectSignificantCV(model, scoring="neg_log_loss").fit(X, y)
display = SelectionDisplay.from_estimator(search)

# %%
# The summary names the winner, and warns that a search leaves no guarantee.

for line in search.summary().splitlines():
    print(textwrap.fill(line, 80))

# %%
# Score it fairly
# ---------------
# The best score of a search is optimistic. Nested cross-validation tunes each method on some
# patients, and scores it on others.

alphas = {"controller__alpha": [0.01, 0.05, 0.2]}
adaptive = BHController(pi0_estimator="storey")
methods = {
    "NSE": SelectSignificantCV(model, {"controller__gamma": [0.001, 0.01, 0.05]}),
    "BH": SelectSignificantCV(model, {"controller": ["bh"], **alphas}),
    "Adaptive BH": SelectSignificantCV(model, {"controller": [adaptive], **alphas}),
    "The top k": GridSearchCV(
        make_pipeline(SelectKBest(), model), {"selectkbest__k": [5, 20, 100]}
    ),
    "No selection": model,
}
for name, method in methods.items():
    accuracy = cross_val_score(method, X, y)
    print(f"{name:13} {accuracy.mean():.2f}, with a standard deviation of {accuracy.std():.2f}")

# %%
# Any selection beats none. The selections differ by less than the folds do, as these effects are
# strong enough for every rule to find them.
