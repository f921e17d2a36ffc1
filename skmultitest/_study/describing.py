"""From a study's samples, values and checks to the facts that it keeps."""

from collections.abc import Iterable

import numpy as np

from skmultitest import __version__
from skmultitest._data.kinds import holds_numbers
from skmultitest._data.matrix import column_blocks
from skmultitest._shared.types import Array
from skmultitest._shared.warnings import Note
from skmultitest._study.checks import Evidence
from skmultitest._study.comparison import Comparison, Settings, adjusted_for
from skmultitest._study.components import principal_components
from skmultitest._study.record import Facts, SampleFacts


def weights_of_samples(comparison: Comparison) -> Array:
    """Return the weight here of each of the study's samples, or NaN if it is not used."""
    weights = comparison.weights
    if weights is None:
        weights = np.ones(len(comparison.samples.names))
    return np.where(comparison.places >= 0, weights[comparison.places], np.nan)


def facts_of(
    evidence: Evidence, settings: Settings, weights: list[Array], notes: Iterable[Note]
) -> Facts:
    """`weights` has the result of `weights_of_samples` for each contrast."""
    samples, values = evidence.samples, evidence.values
    y, numbers, classes = samples.y, None, None
    if y is not None and holds_numbers(y):
        numbers = np.array(y)
    elif y is not None:
        numbers = np.array(y.cat.codes)
        classes = [(str(label), int(size)) for label, size in y.value_counts(sort=False).items()]
    covariates = [
        (str(name), None if holds_numbers(column) else int(column.nunique()))
        for name, column in samples.covariates.items()
    ]
    return {
        "alpha": settings.alpha,
        "gamma": settings.gamma,
        "min_effect": settings.min_effect,
        "n_permutations": settings.n_permutations,
        "seed": settings.seed,
        "version": __version__,
        "kind": values.kind,
        "scaled_by": values.scaled_by,
        "n_rows": int(samples.n_rows.sum()),
        "n_samples": len(samples.names),
        "n_features": len(samples.features),
        "features": samples.features[values.kept].tolist(),
        "min_count": values.min_count,
        "tested": None if y is None else str(y.name),
        "y": numbers,
        "classes": classes,
        "covariates": covariates,
        "subjects": None if samples.subjects is None else str(samples.subjects.name),
        "is_paired": samples.is_paired,
        "n_unused": samples.unused.shape[1],
        "components": principal_components(values.X, evidence.flags != ""),
        "samples": _of_samples(evidence, np.array(weights)),
        "notes": [(note.kind, str(note)) for note in dict.fromkeys(notes)],
    }


def _of_samples(evidence: Evidence, weights: Array) -> SampleFacts:
    """`weights` has the shape (contrasts, samples)."""
    samples, values = evidence.samples, evidence.values
    n_contrasts_served = np.count_nonzero(~np.isnan(weights), axis=0)
    facts: SampleFacts = {
        "names": samples.names.tolist(),
        "n_rows": samples.n_rows,
        "scale": values.scales,
        "variance": evidence.variances,
        "weight": np.nansum(weights, axis=0) / np.maximum(n_contrasts_served, 1),
        "flag": evidence.flags.tolist(),
    }
    if values.depths is not None:
        facts["depth"] = values.depths
    else:
        facts["n_missing"] = np.zeros(len(samples.names), dtype=np.int64)
        for _, block in column_blocks(values.source):
            if isinstance(block, np.ndarray):
                facts["n_missing"] += np.isnan(block).sum(axis=1)
    for name, column in adjusted_for(samples).items():
        if not holds_numbers(column):
            facts["batch"] = (str(name), list(map(str, column)))
            break
    return facts
