"""How often a study's count holds on real data that break its assumptions.

Usage: python benchmarks/situations.py coverage [TRIALS [WORD ...]]
       python benchmarks/situations.py spikes | sizes | few | audits | cost

`coverage` draws the samples of a real matrix at random, so that nothing differs, and then plants
effects and a fault. Words pick the situations whose names have them.
"""

import sys
import warnings
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from measuring import best_times, header, report
from real_data import MATRICES, counts, matrix, path_of

from skmultitest import Study
from skmultitest._study.study import report_of

N_FEATURES = 1000
# The share of the features that get an effect, and its size in standard deviations of the feature.
SHARE = 0.1
SIZE = 3
UNCORRECTED = {"normalize": "scale", "weigh_samples": False}
WARNINGS = {"unequal_depth", "unequal_variances", "common_shift"}


class Trial(NamedTuple):
    X: np.ndarray
    y: object
    is_effect: np.ndarray
    # The keywords of `Study` and of its `fit`, and what differs in the uncorrected study.
    options: dict = {}  # noqa: RUF012
    given: dict = {}  # noqa: RUF012
    plain_options: dict = UNCORRECTED
    plain_given: dict | None = None


@cache
def pool(name):
    """Return a real matrix without its classes. Of counts, only the genes that have some."""
    if name in MATRICES:
        return matrix(name)[0].to_numpy()
    if name == "stool":
        X = pd.read_csv(path_of("stool_otus.csv.gz"), index_col=0).T
        return X[X.sum().nlargest(N_FEATURES).index].to_numpy()
    if name == "cells":
        cells = pd.read_csv(path_of("kang_cells.csv.gz"))
        commonest = cells.groupby("cell_type")["cell_type"].transform("size").idxmax()
        return cells[cells["cell_type"] == cells["cell_type"][commonest]].iloc[:, 3:].to_numpy()
    X, sheet = counts(name)
    X = X[sheet["strain"] != "snf2"] if name == "yeast" else X
    return X.loc[:, X.median() >= 10].to_numpy()


def drawn(rng, name, n):
    X = pool(name)
    return X[np.ix_(rng.permutation(len(X))[:n], rng.permutation(X.shape[1])[:N_FEATURES])]


def noise(rng, n):
    """Return samples of ALL less the genes' means, and those means."""
    X = drawn(rng, "ALL", n)
    return X - X.mean(axis=0), X.mean(axis=0)


def planted(rng, errors, column, share=SHARE, signs=(-1, 1)):
    """Return the effects to add to the errors, along a column of the samples, and their mask."""
    is_effect = rng.random(errors.shape[1]) < share
    sizes = is_effect * rng.choice(signs, len(is_effect)) * SIZE * errors.std(axis=0)
    return np.outer(column, sizes), is_effect


def doubled(rng, X, y, share, one_way):
    """Double some genes in class 1, by thinning class 0. Unless `one_way`, halve half of them."""
    is_effect = rng.random(X.shape[1]) < share
    thinned_class = 0 if one_way else rng.integers(2, size=X.shape[1])
    is_thinned = is_effect & (y[:, np.newaxis] == thinned_class)
    return np.where(is_thinned, rng.binomial(X, 0.5), X), is_effect


def two_classes(first, second):
    return np.repeat([0, 1], [first, second])


# The situations


def clean(rng, name, n):
    y = two_classes(n, n)
    X, is_effect = doubled(rng, drawn(rng, name, 2 * n), y, SHARE, one_way=False)
    return Trial(X, y, is_effect)


def all_go_up(rng, name, share, sizes=(20, 20), extra_noise=0.0):
    y = two_classes(*sizes)
    X, is_effect = doubled(rng, drawn(rng, name, len(y)), y, share, one_way=True)
    if extra_noise:
        factors = np.exp(rng.normal(0, extra_noise, X.shape) * (y == 0)[:, np.newaxis])
        X = np.rint(X * factors)
    return Trial(X, y, is_effect)


def loaded(rng, sizes=(10, 10), spread=1.0, missing=0.0):
    y = two_classes(*sizes)
    errors, means = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y)
    logs = means + errors * np.where(y == 0, spread, 1)[:, np.newaxis] + effects
    logs += np.log2(1.15) * y[:, np.newaxis]
    # The lowest values are the likeliest to be missed.
    as_seen = logs + rng.normal(0, 1, logs.shape)
    X = np.where(as_seen < np.quantile(as_seen, missing), 0, 1000 * 2**logs)
    plain = {"normalize": "none", "weigh_samples": False}
    return Trial(X, y, is_effect, {"data": "intensities"}, plain_options=plain)


def spread_out(rng, sizes, spread, with_batches=False):
    y = two_classes(*sizes)
    errors, _ = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y)
    X = errors * np.where(y == 0, spread, 1)[:, np.newaxis] + effects
    if not with_batches:
        return Trial(X, y, is_effect)
    batch = np.arange(len(y)) % 2
    age = rng.normal(size=len(y)) + y
    X += np.outer(batch, rng.normal(size=N_FEATURES)) + np.outer(age, rng.normal(size=N_FEATURES))
    covariates = pd.DataFrame({"batch": batch.astype(str), "age": age})
    return Trial(X, y, is_effect, given={"covariates": covariates})


def unequal_replicates(rng):
    subjects = np.repeat(np.arange(24), [1] * 6 + [4] * 18)
    y = (subjects >= 6).astype(int)
    errors, _ = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y)
    return Trial(errors + effects, y, is_effect, given={"subjects": subjects})


def rising_variance(rng):
    y = rng.exponential(size=40)
    errors, _ = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y / y.std())
    return Trial(errors * (0.5 + y / 2)[:, np.newaxis] + effects, y, is_effect)


def among_four(rng, sizes, spreads, contrast):
    """Class 1 has the effects. For a pair, classes 2 and 3 have effects of their own."""
    y = np.repeat(np.arange(4), sizes)
    errors, _ = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y == 1)
    X = errors * np.take(spreads, y)[:, np.newaxis] + effects
    if isinstance(contrast, tuple):
        X += planted(rng, errors, y == 2, 0.3)[0] + planted(rng, errors, y == 3, 0.3)[0]
    return Trial(X, y, is_effect, {"contrasts": [contrast]})


def three_of_three(rng):
    X = drawn(rng, "yeast", 9)
    return Trial(X, np.arange(9) % 3, np.zeros(N_FEATURES, dtype=bool), {"contrasts": "any"})


def own_slopes(rng):
    subjects, times = np.divmod(np.arange(48), 4)
    errors, _ = noise(rng, 48 + 12)
    errors, slopes = errors[:48], errors[48:]
    effects, is_effect = planted(rng, errors, times)
    X = errors + slopes[subjects] * times[:, np.newaxis] + effects
    as_covariate = {"covariates": subjects.astype(str)}
    options = {"contrasts": "slope"}
    return Trial(X, times, is_effect, options, {"subjects": subjects}, plain_given=as_covariate)


def deeper(rng, name, n, keep):
    """Thin one class to this share of its counts."""
    y = two_classes(n, n)
    X = drawn(rng, name, 2 * n)
    X = np.where(y[:, np.newaxis] == 0, rng.binomial(X, keep), X)
    return Trial(X, y, np.zeros(X.shape[1], dtype=bool), {"data": "counts"})


def simulated_depth(rng):
    y = two_classes(10, 10)
    means = np.outer(np.where(y, 1, 0.1), np.exp(rng.normal(3, 1.5, N_FEATURES)))
    X = rng.poisson(rng.gamma(10, means / 10))
    return Trial(X, y, np.zeros(N_FEATURES, dtype=bool), {"data": "counts"})


def few_cells(rng):
    subjects = np.repeat(np.arange(12), [5] * 6 + [40] * 6)
    X = drawn(rng, "cells", len(subjects))
    is_effect = np.zeros(X.shape[1], dtype=bool)
    return Trial(X, subjects >= 6, is_effect, {"data": "counts"}, {"subjects": subjects})


def failed_library(rng):
    trial = clean(rng, "yeast", 6)
    trial.X[0] = rng.binomial(trial.X[0], 0.001)
    return trial


def unrecorded_batch(rng):
    y = two_classes(15, 15)
    batch = np.where(rng.random(len(y)) < 0.8, y, 1 - y)
    errors, _ = noise(rng, len(y))
    effects, is_effect = planted(rng, errors, y)
    return Trial(errors + effects + planted(rng, errors, batch, 0.3)[0], y, is_effect)


SITUATIONS = {
    "Nothing amiss, yeast, 20 against 20": partial(clean, name="yeast", n=20),
    "10% of the genes go up, yeast": partial(all_go_up, name="yeast", share=0.1),
    "25% of the genes go up, Pickrell": partial(all_go_up, name="pickrell", share=0.25),
    "40% of the genes go up, Pickrell": partial(all_go_up, name="pickrell", share=0.4),
    "Intensities, one class loaded 15% higher": loaded,
    "8 against 24, the small class 1.5 times as spread": partial(
        spread_out, sizes=(8, 24), spread=1.5
    ),
    "6 subjects of 1 replicate against 18 of 4": unequal_replicates,
    "A skewed slope whose variance rises": rising_variance,
    "A pair of 4 against 4, 1.5 times as spread as two classes of 12": partial(
        among_four, sizes=(4, 4, 12, 12), spreads=(1.5, 1.5, 1, 1), contrast=(1, 0)
    ),
    "A time course whose subjects have their own slopes": own_slopes,
    "One failed library, yeast, 6 against 6": failed_library,
    "Two at once: 25% go up, and a small class is noisier": partial(
        all_go_up, name="pickrell", share=0.25, sizes=(8, 24), extra_noise=0.6
    ),
    "Two at once: a small spread class, with a batch and an age": partial(
        spread_out, sizes=(8, 24), spread=1.5, with_batches=True
    ),
    "Three at once: loading, a small spread class, and 15% missing": partial(
        loaded, sizes=(8, 24), spread=1.5, missing=0.15
    ),
    'The contrast "any", with one of four classes twice as spread': partial(
        among_four, sizes=8, spreads=(2, 1, 1, 1), contrast="any"
    ),
    'The contrast "any", yeast, three classes of 3 without effects': three_of_three,
    "15 against 15, one class twice as spread": partial(spread_out, sizes=(15, 15), spread=2),
    "Depth: stool, one class twice as deep": partial(deeper, name="stool", n=30, keep=0.5),
    "Depth: Pickrell, one class 10 times as deep": partial(deeper, name="pickrell", n=20, keep=0.1),
    "Depth: simulated counts, one class 10 times as deep": simulated_depth,
    "Depth: pools of 5 cells against 40": few_cells,
    "An unrecorded batch that goes with the classes": unrecorded_batch,
}


def outcome(trial, options, given, seed):
    """Return whether the count holds, its share of the effects, the list's FDP, and any warning."""
    study = Study(n_permutations=99, random_state=seed, **trial.options, **options)
    table = study.fit(trial.X, trial.y, **given).to_frame()
    is_real, is_listed = trial.is_effect[table.index], table["rejected"].to_numpy()
    count = study.results_["n_effects"].item()
    kinds = {kind for kind, _ in report_of(study).facts["notes"]}
    return (
        count <= is_real.sum(),
        count / is_real.sum() if is_real.any() else np.nan,
        (is_listed & ~is_real).sum() / max(is_listed.sum(), 1),
        bool(kinds & WARNINGS),
    )


def coverage(n_trials=200, *words):
    print(
        "| Situation | Holds, uncorrected | Holds | Count / effects | False in the list, "
        "uncorrected | False in the list | Warned |\n|---|---|---|---|---|---|---|"
    )
    for name, situation in SITUATIONS.items():
        if words and not any(word in name for word in words):
            continue
        rng, plain, corrected = np.random.default_rng(0), [], []
        for seed in range(int(n_trials)):
            trial = situation(rng)
            corrected.append(outcome(trial, {}, trial.given, seed))
            # The uncorrected study fails by so much that a quarter of the trials shows it.
            if seed % 4 == 0:
                given = trial.plain_given or trial.given
                plain.append(outcome(trial, trial.plain_options, given, seed))
        before, (holds, power, fdp, warned) = np.mean(plain, axis=0), np.mean(corrected, axis=0)
        figures = (before[0], holds, power, before[2], fdp, warned)
        cells = ("" if np.isnan(figure) else f"{figure:.2f}" for figure in figures)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def spikes():
    """Hold the counts and the lists against the known truth."""
    print("| Data | Options | Differ | Count | Listed | False in the list |")
    settings = [{}, {"normalize": "mode"}, {"normalize": "mode", "min_effect": np.log2(1.2)}]
    for name in ("choe", "ups"):
        table = pd.read_csv(path_of(f"{name}_spikes.csv.gz"), index_col=0)
        differs = table.pop("differs").to_numpy(bool)
        for options in settings:
            study = Study(**options).fit(table.to_numpy().T, list("AAABBB"))
            is_listed = study.to_frame()["rejected"].to_numpy()
            counts = (differs.sum(), study.results_["n_effects"].item(), is_listed.sum())
            figures = " | ".join(f"{count:,}" for count in counts)
            print(f"| {name} | {options} | {figures} | {1 - differs[is_listed].mean():.2f} |")


def sizes(n_trials=100):
    """Give every feature an effect, and see how often all the bounds by size hold together."""
    print("| Data | Samples a side | Small effects | Large effects | Right at a size |")
    for name in MATRICES:
        for n in (4, 10):
            rng, y = np.random.default_rng(0), two_classes(n, n)
            unit = np.median(pool(name).std(axis=0))
            laws = (
                partial(rng.normal, 0, unit / 4, N_FEATURES),
                partial(rng.normal, 0, 2 * unit, N_FEATURES),
                partial(rng.choice, [-unit, unit], N_FEATURES),
            )
            shares = [
                np.mean(
                    [
                        all_hold(drawn(rng, name, 2 * n), y, law(), unit)
                        for _ in range(int(n_trials))
                    ]
                )
                for law in laws
            ]
            print(
                f"| {name} | {n} | {' | '.join(f'{share:.2f}' for share in shares)} |", flush=True
            )


def all_hold(errors, y, effects, unit):
    # A tiny least effect spares the hidden factors, which these bounds do not use.
    study = Study(min_effect=1e-12, n_permutations=99).fit(errors + np.outer(y, effects), y)
    return all(
        study.count_effects(min_effect=size, direction=direction) <= np.sum(signed > size)
        for size in unit * np.array([0, 0.25, 0.5, 1, 2])
        for direction, signed in ((None, abs(effects)), ("up", effects), ("down", -effects))
    )


def few(n_trials=100):
    """See from how many features on the corrections help, and how often they act needlessly."""
    print("| Features | Needless weights | Needless shift | Needed weights | Needed shift |")
    for m in (100, 200, 400, 1000):
        rng, y, acted = np.random.default_rng(0), two_classes(8, 24), []
        for _ in range(int(n_trials)):
            errors = rng.normal(size=(len(y), m))
            faults = errors * np.where(y == 0, 1.5, 1)[:, np.newaxis] + 0.25 * y[:, np.newaxis]
            found = [corrections_of(X, y) for X in (errors, faults)]
            acted.append([own[key] for own in found for key in ("weighted", "shift_matters")])
        print(f"| {m:,} | {' | '.join(f'{share:.2f}' for share in np.mean(acted, axis=0))} |")


def corrections_of(X, y):
    [findings] = report_of(Study(n_permutations=19, min_effect=1e-12).fit(X, y)).found.values()
    return findings["corrections"]


def audits(n_trials=40):
    """Count the audits that fail on normal data with effects, where every failure is false."""
    rng = np.random.default_rng(0)
    for order, y in {"alternating": np.arange(12) % 2, "in blocks": two_classes(6, 6)}.items():
        n_failed = 0
        for _ in range(int(n_trials)):
            errors = rng.normal(size=(12, N_FEATURES))
            X = errors + planted(rng, errors, y, share=0.2)[0]
            [findings] = report_of(Study(n_permutations=99).fit(X, y)).found.values()
            n_failed += not findings["audit"]["holds"]
        print(f"Labels {order}: {n_failed} of {n_trials} audits fail.")


def cost():
    header()
    airway, sheet = counts("airway")
    jobs = {
        "airway, which does not permute": (airway, sheet["dex"], sheet["cell"]),
        "Golub": (*matrix("Golub"), None),
    }
    for name, (X, y, covariates) in jobs.items():
        both, neither = (
            partial(Study(**options).fit, X, y, covariates=covariates)
            for options in ({"normalize": "mode", "weigh_samples": True}, UNCORRECTED)
        )
        with_both, without = best_times(both, neither, repeats=3)
        report(f"{name}, with both corrections", with_both / without, "× neither", most=4 / 3)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {f.__name__: f for f in (coverage, spikes, sizes, few, audits, cost)}[sys.argv[1]](
        *sys.argv[2:]
    )
