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

from skmultitest import SelectSignificant, SelectSignificantCV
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
# The default search stops BH at α = 0.2. BH often predicts best beyond that, so a fair comparison
# searches wider, and ``baselines`` adds the top k features. The search tests the features once in
# each fold, however many candidates there are.

by_nse = {"controller": ["nse"], "controller__gamma": [1e-5, 0.001, 0.01, 0.05, 0.2]}
by_bh = {"controller": ["bh"], "controller__alpha": [1e-4, 0.01, 0.2, 0.5, 0.8]}
grid = [by_nse, by_bh, {"controller": ["nse-geometric"]}]
search = SelectSignificantCV(model, grid, scoring="neg_log_loss", baselines=True).fit(X, y)
display = SelectionDisplay.from_estimator(search)

# %%
# Every rule keeps the best features by the same test, so all lie near the curve of the top k. They
# differ in where they stop. ``comparison_`` has each at its best, and its distance to the winner.

print(search.comparison_.drop(columns="params").round(3).to_string())

# %%
# The summary names the winner and those that cannot be told from it. It also warns that a search
# leaves no guarantee.

for line in search.summary().splitlines():
    print(textwrap.fill(line, 80))

# %%
# Score it fairly
# ---------------
# The best score of a search is optimistic. Nested cross-validation tunes each method on some
# patients, and scores it on others.

top_k = make_pipeline(SelectKBest(), model)
methods = {
    "NSE, untuned": make_pipeline(SelectSignificant("nse-geometric"), model),
    "NSE, tuned": SelectSignificantCV(model, by_nse, cv=3),
    "BH, tuned": SelectSignificantCV(model, by_bh, cv=3),
    "The top k": GridSearchCV(top_k, {"selectkbest__k": [5, 20, 100]}, cv=3),
    "No selection": model,
}
for name, method in methods.items():
    accuracy = cross_val_score(method, X, y)
    print(f"{name:13} {accuracy.mean():.2f}, with a standard deviation of {accuracy.std():.2f}")

# %%
# Any selection beats none. The selections differ by less than the folds do, as these effects are
# strong enough for every rule to find them.
