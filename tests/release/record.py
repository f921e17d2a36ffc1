"""Record what a release offers and answers, for test_promises.py to hold later ones to.

Usage, with the release on the path: python tests/release/record.py tests/data/releases/VERSION
"""

import contextlib
import inspect
import io
import json
import pickle
import re
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_regression
from sklearn.naive_bayes import GaussianNB

import skmultitest
from skmultitest import plotting, scores
from skmultitest._cli import main

MODULES = ("datasets", "io", "metrics", "plotting", "scores", "testing")
PI0 = ("storey", "dalmasso", "constant", "pounds-cheng", 0.9)
TUNED = ("smoother", "bootstrap", "least-slope")
FWER = ("holm", "bonferroni", "sidak", "holm-sidak", "hochberg", "hommel")
SGOF = ("binomial", "conservative", "bayesian", "beta-binomial", "discrete")
SETTINGS = [
    *(("NSEController", {"pi0_estimator": name}) for name in PI0),
    *(("NSEController", {"method": m}) for m in ("plugin", "exact", "simes", "permutation")),
    ("NSEController", {"target": "expected"}),
    *(("NSEGridController", {"method": m}) for m in ("exact", "asymptotic", "simes")),
    ("NSEGridController", {"method": "permutation"}),
    *(("BHController", {"pi0_estimator": name}) for name in PI0 + TUNED),
    *((name, {}) for name in ("BYController", "TwoStageBHController", "FDXController")),
    *(("FWERController", {"method": method}) for method in FWER),
    ("FWERController", {"k": 3}),
    *(("SGoFController", {"method": method}) for method in SGOF),
    ("HigherCriticismThreshold", {}),
    ("NSEController", {"method": "correlated", "correlation": 0.1}),
    ("FWERController", {"method": "westfall-young"}),
    *(("PostHocController", {"method": method}) for method in ("simes", "exact", "permutation")),
    *((name, {}) for name in ("GBSController", "LocalFDRController", "GroupedFDRController")),
    ("StratifiedNSEController", {"n_bins": 2}),
    ("IHWController", {"n_bins": 2, "random_state": 0}),
]
COMMANDS = [
    "",
    "--compare",
    "--by batch",
    "--gamma grid",
    "--gamma 0.01,0.1 --method simes",
    "--n-tests 1000 --alpha 0.1",
    "--column pvalue --pi0 dalmasso",
    *(f"--method {name}" for name in ("plugin", "exact", "simes", "bh", "by", "two-stage-bh")),
    *(f"--method {name}" for name in (*FWER, "fdx", "sgof", "higher-criticism")),
    *(f"--method sgof-{name}" for name in ("conservative", "bayesian", "beta-binomial")),
    *(f"--method {name}" for name in ("post-hoc", "gbs", "local-fdr")),
    *(f"--method {name} --covariate batch" for name in ("ihw", "stratified-nse")),
    "--method grouped-fdr --by batch",
    "--correlation 0.1",
    "--inflation 1.1",
    "--all",
    "--test class --contrast 2,0 --adjust batch",
]


def pvalues(*shape):
    rng = np.random.RandomState(0)  # its stream never changes
    p, is_effect = rng.random_sample(shape), rng.random_sample(shape) < 0.3
    # A power would differ in its last bit between machines.
    return np.ldexp(p, -is_effect.astype(int) * rng.randint(2, 20, shape))


def features():
    y, X = np.arange(30) % 3, np.random.RandomState(0).normal(size=(30, 120))
    X[y == 2, :30] += 1.5
    return pd.DataFrame(X).add_prefix("g"), y


def side_inputs(controller, p):
    method, takes = getattr(controller, "method", None), inspect.signature(controller.fit)
    if method in ("permutation", "westfall-young"):
        return {"null_pvalues": np.random.RandomState(1).random_sample((39, *p.shape))}
    if method == "discrete":
        return {"null_probabilities": np.full(len(p), 0.04)}
    return {name: np.arange(len(p)) % 7 for name in {"covariate", "groups"} & {*takes.parameters}}


def signatures():
    """Return [name, kind, default] for each parameter of each public callable."""
    found = {}
    for module in (skmultitest, *filter(None, (getattr(skmultitest, m, None) for m in MODULES))):
        for name in module.__all__:
            export = found[f"{module.__name__}.{name}"] = getattr(module, name)
            for member in dir(export) if isinstance(export, type) else ():
                function = getattr(export, member, None)
                is_ours = str(getattr(function, "__module__", "")).startswith("skmultitest")
                if callable(function) and is_ours and not member.startswith("_"):
                    found[f"{module.__name__}.{name}.{member}"] = function
    return {
        name: [
            [p.name, p.kind.name, getattr(p.default, "__name__", repr(p.default))]
            for p in inspect.signature(function).parameters.values()
        ]
        for name, function in found.items()
        if function is not skmultitest.MultipleTestingWarning
    }


def fitted_numbers(fitted):
    public = {k: v for k, v in vars(fitted).items() if k.endswith("_") and k != "rejected_"}
    return {k: np.asarray(v).tolist() for k, v in public.items() if np.asarray(v).dtype != object}


def controller_numbers(name, params):
    gappy = np.where(np.arange(300) % 50, pvalues(300).round(3) + 1e-4, np.nan).clip(max=1)
    inputs = {
        "vector": (pvalues(300), {}),
        "ties and gaps": (gappy, {}),
        "columns": (pvalues(150, 2), {}),
        "float32": (pvalues(300).clip(1e-30).astype(np.float32), {}),
    }
    controller = getattr(skmultitest, name)(**params)
    if side_inputs(controller, gappy).keys() <= {"null_probabilities"}:
        inputs["partial"] = (np.sort(pvalues(300))[:120], {"n_tests": 300})
    found = {}
    for label, (p, extra) in inputs.items():
        extra |= side_inputs(controller, p)
        fitted = controller.fit(p, **extra)
        found[label] = fitted_numbers(fitted)
        if hasattr(fitted, "adjust"):
            found[label]["adjusted"] = fitted.adjust(p, **extra)[1:40:3].tolist()
    return found


def selectors():
    permuting = skmultitest.NSEGridController(method="permutation")
    seeded = {"n_permutations": 99, "random_state": 0}
    X, y = features()
    return [
        skmultitest.SelectSignificant(skmultitest.BHController()).fit(X, y),
        skmultitest.SelectSignificant(permuting, **seeded).fit(X, y),
        skmultitest.SelectSignificant(permuting, f_regression, **seeded).fit(X, y, X.index // 10),
        *(
            skmultitest.SelectSignificant(permuting, getattr(scores, name), **seeded).fit(X, y)
            for name in ("f_linear", "f_moderated", "f_welch", "kruskal")
        ),
    ]


def counts():
    rng, y = np.random.RandomState(0), np.arange(30) % 3
    means = rng.randint(20, 400, 120) * (1 + np.outer(y == 2, [1, -0.5] * 15 + [0] * 90))
    return pd.DataFrame(rng.poisson(rng.gamma(20, means / 20))).add_prefix("g"), y


def from_data():
    """Return estimators that start from X and y, each with the data that it was fitted to."""
    permuting = skmultitest.NSEController(method="permutation")
    seeded = {"n_permutations": 99, "random_state": 0}
    (X, y), pair = features(), partial(scores.t_contrast, contrast=(2, 0))
    jobs = {
        "contrast": (skmultitest.SelectSignificant(permuting, pair, **seeded), X, y),
        "flips": (skmultitest.SelectSignificant(permuting, scores.t_contrast, **seeded), X, None),
        "search": (skmultitest.SelectSignificantCV(GaussianNB(), cv=3), X, y),
        "counts": (skmultitest.LogCPM(), counts()[0], None),
        "study": (skmultitest.Study(contrasts=[(2, 0)], **seeded), *counts()),
    }
    return {name: estimator.fit(X, y) for name, (estimator, X, y) in jobs.items()}


def tables_of(fitted):
    return {
        "contrast": fitted["contrast"].to_frame(),
        "flips": fitted["flips"].to_frame(),
        "search": pd.DataFrame(fitted["search"].cv_results_)[["mean_test_score"]],
        "counts": pd.DataFrame(np.asarray(fitted["counts"].transform(counts()[0]))[:, :3]),
        "study": fitted["study"].to_frame(),
        "study's results": fitted["study"].results_.select_dtypes("number"),
    }


def as_lists(frames):
    return {
        name: {str(column): values.astype(float).tolist() for column, values in frame.items()}
        for name, frame in frames.items()
    }


def tool_numbers():
    methods = {
        "NSE": skmultitest.NSEController(),
        "permutation": skmultitest.NSEController(method="permutation"),
        "discrete": skmultitest.SGoFController(method="discrete"),
    }
    frames = {
        "compare": skmultitest.compare(pvalues(300)).drop(columns="guarantee"),
        "nse_path": skmultitest.nse_path(pvalues(300), [0.01, 0.05, 0.1]),
        "nse_sensitivity": skmultitest.nse_sensitivity(pvalues(300))[::5],
        "weights": pd.DataFrame(skmultitest.adjust(pvalues(30), "bh", weights=np.arange(30))),
        "inflation": pd.DataFrame(skmultitest.GenomicControl().fit_transform(pvalues(30))),
        "rms_correlation": pd.DataFrame([skmultitest.rms_correlation(*features())]),
        "simulate": skmultitest.simulate(methods, m=50, pi0=0.7, mu=1, n_trials=40, random_state=0),
        **{
            f"selector {number}": getattr(s.controller_, "path_", pd.DataFrame(s.pvalues_))[::7]
            for number, s in enumerate(selectors())
        },
    }
    return as_lists(frames | tables_of(from_data()))


def printed(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(arguments)
    return out.getvalue()


def options():
    return sorted(set(re.findall(r"^ +(?:-\w, )?(--[\w-]+)", printed("--help"), re.M)))


def write_table(folder):
    path = Path(folder, "results.csv")
    columns = {"gene": [f"g{i}" for i in range(300)], "batch": ["a", "b"] * 150}
    pd.DataFrame({**columns, "pvalue": pvalues(300)}).to_csv(path, index=False)
    return str(path)


def write_study(folder):
    (X, y), names = counts(), [f"s{i}" for i in range(30)]
    X.set_axis(names).T.to_csv(matrix := Path(folder, "counts.csv"), index_label="gene")
    sheet = pd.DataFrame({"sample": names, "class": y, "batch": ["a", "b"] * 15})
    sheet.to_csv(Path(folder, "samples.csv"), index=False)
    return str(matrix), "--samples", str(Path(folder, "samples.csv"))


def command_json(arguments):
    with tempfile.TemporaryDirectory() as folder:
        files = write_study(folder) if "--test" in arguments else [write_table(folder)]
        return json.loads(printed(*files, "--json", *arguments.split()))


def storable():
    """Return an instance of each class that a user can pickle."""
    p = pvalues(80)
    estimators = [
        kind(0.9) if kind is skmultitest.OraclePi0 else kind()
        for kind in (getattr(skmultitest, name) for name in skmultitest.__all__)
        if isinstance(kind, type) and skmultitest.Pi0Estimator in kind.__mro__[1:]
    ]
    controllers = [getattr(skmultitest, name)(**params) for name, params in SETTINGS]
    fitted = [c.fit(p, **side_inputs(c, p)) for c in controllers]
    return {
        "unfitted": [getattr(skmultitest, name)() for name in dict(SETTINGS)],
        "controllers": [(c, c.to_frame(p).to_dict("list")) for c in fitted],
        "estimators": [estimator.fit(p) for estimator in estimators],
        "selectors": [(s, s.get_feature_names_out().tolist()) for s in selectors()],
        "from data": (made := from_data(), as_lists(tables_of(made))),
        "weighted": skmultitest.BHController().fit(p, weights=np.arange(80)),
        "inflation": skmultitest.GenomicControl().fit(p),
        "findings": skmultitest.diagnose(p),
        "warning": skmultitest.MultipleTestingWarning("A note."),
        # A frame's pickle belongs to one version of pandas, so these hold none.
        "displays": [
            plotting.PValueDisplay(p),
            plotting.NSEPathDisplay({}),
            plotting.ComparisonDisplay(None),
            plotting.SensitivityDisplay(None),
            plotting.DiscoveryCurveDisplay({}),
            plotting.VolcanoDisplay(p, p, selected=p < 0.01, n_effects=1),
            plotting.WeightsDisplay(np.ones((5, 2))),
            plotting.SelectionDisplay({}),
        ],
    }


def record(folder):
    folder.mkdir(parents=True)  # a record is never written again
    parts = {
        "signatures": signatures(),
        "controllers": {json.dumps(setting): controller_numbers(*setting) for setting in SETTINGS},
        "tools": tool_numbers(),
        "command": {"options": options(), **{line: command_json(line) for line in COMMANDS}},
    }
    for name, part in parts.items():
        lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "stored.pickle").write_bytes(pickle.dumps(storable()))
    with tempfile.TemporaryDirectory() as scratch:
        for ending in ("csv", "tsv", "xlsx", "parquet"):
            printed(write_table(scratch), "--output", str(folder / f"output.{ending}"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", skmultitest.MultipleTestingWarning)
    record(Path(sys.argv[1]))
