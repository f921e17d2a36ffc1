"""What all the families share: the correlation of --correlation, and the sets of --sets."""

from argparse import Namespace
from dataclasses import dataclass, field

import numpy as np

from skmultitest import rms_correlation
from skmultitest._cli.sets import Collection
from skmultitest._shared.warnings import collected
from skmultitest.io._study import Study, read_matrix, read_sets


@dataclass
class SharedInput:
    correlation: float | None = None
    sets: Collection | None = None
    # What was taken, a line for each.
    lines: list[str] = field(default_factory=list)


def read_shared_input(study: Study, options: Namespace) -> SharedInput:
    """Read the other files, and add what should be said of them to the study's notes."""
    shared = SharedInput()
    if isinstance(options.correlation, str):
        shared.correlation = _measured(options.correlation, study, options.n_tests)
        shared.lines.append(
            f"Correlation: {shared.correlation:.3g}, measured from {options.correlation}"
        )
    else:
        shared.correlation = options.correlation
    if options.inflation == "median":
        study.notes.append(
            "The error of an estimated inflation is not in the confidence: after the median, the "
            "default rule's 95% is about 90%, and it takes --alpha 0.01 to have 95%."
        )
    if options.sets is not None:
        with collected() as notes:
            shared.sets = Collection(read_sets(options.sets), options.id)
        study.notes += [*notes, *shared.sets.check_against(study.families)]
        shared.lines.append(
            f"Sets: {len(shared.sets.members):,} from {options.sets}, by the ids in {options.id}"
        )
    return shared


def _measured(path: str, study: Study, n_tests: int | None) -> float:
    sizes = [len(f.pvalues) for f in study.families if isinstance(f.pvalues, np.ndarray)]
    X, notes = read_matrix(path, n_tests or max(sizes, default=None))
    study.notes.append(" ".join(notes))
    if len(study.families) > 1:
        study.notes.append(
            "That one correlation serves every family. If they hold different features, as "
            "chromosomes do, each is more correlated than the whole: run each with its own matrix."
        )
    return rms_correlation(X)
