"""What a fitted study keeps.

It is plain values and public estimators, so that a pickle depends on no private class.
"""

from typing import Literal, NotRequired, TypeAlias, TypedDict

from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._shared.types import Array
from skmultitest.scores._base import Effects

# What the matrix holds.
Kind: TypeAlias = Literal["counts", "intensities", "values"]
# How the samples were scaled. "features" is by those that the user named.
ScaledBy: TypeAlias = Literal["TMM", "library size", "median ratio", "features", "nothing"]


class Components(TypedDict):
    """The first two principal components of the samples."""

    # The positions of the k samples that are placed, and their scores, of shape (k, 2).
    rows: Array
    scores: Array
    # The share of the variance in each component.
    shares: Array


class SampleFacts(TypedDict):
    """The columns of `Study.samples_`, each with an entry for each sample."""

    names: list[object]
    n_rows: Array
    # Of counts, the total of the features that were kept. Of others, the number of missing cells.
    depth: NotRequired[Array]
    n_missing: NotRequired[Array]
    scale: Array
    # NaN if there were too few features to judge it.
    variance: Array
    weight: Array
    flag: list[str]
    # The name of the first covariate that is a factor, and each sample's level of it.
    batch: NotRequired[tuple[str, list[str]]]


class Facts(TypedDict):
    """What is the same for all the contrasts. A study of version 0.3 lacks the optional keys."""

    alpha: float
    gamma: float
    n_permutations: int
    seed: int
    version: str
    min_effect: NotRequired[float]
    scaled_by: NotRequired[ScaledBy]

    kind: Kind
    # The rows of X that were used, and the samples that pooling left of them.
    n_rows: int
    n_samples: int
    # The columns of X, the names of those that the filter kept, and the filter's least count.
    n_features: int
    features: list[object]
    min_count: float | None

    # The name of y, and each sample's number or the code of its class. Both are None without y.
    tested: str | None
    y: Array | None
    # Each class with its number of samples, if y has classes.
    classes: list[tuple[str, int]] | None
    # Each covariate with its number of levels, which is None for a linear trend.
    covariates: list[tuple[str, int | None]]
    # The name of the column of subjects, and whether any subject has several samples.
    subjects: str | None
    is_paired: bool
    # The number of the sample sheet's columns that are not used, and were checked.
    n_unused: NotRequired[int]

    components: Components
    samples: NotRequired[SampleFacts]
    # The kind and the text of each note.
    notes: list[tuple[str, str]]


class Audit(TypedDict):
    """How often the list was not empty once the labels were shuffled."""

    error_rate: float
    holds: bool


class Corrections(TypedDict):
    """What the checks of one contrast found, and what was done about it. None is not checked."""

    # How far the plain test understates its variance, whether that matters, and whether the
    # samples were weighed.
    variance_ratio: float | None
    variances_matter: bool
    weighted: bool
    # The effect that the bulk of the features share, that in median standard errors, whether that
    # matters, and whether it was taken out.
    shift: float | None
    shift_in_errors: float | None
    shift_matters: bool
    shift_removed: bool
    # How subjects with several samples were taken, if not as a covariate.
    subjects: Literal["own slopes", "as samples"] | None


class Bounds(TypedDict):
    """The lower bounds of one contrast."""

    # The count by each rule that was run: "factors" and "post-hoc", or "correlated".
    # With a least effect there is only "post-hoc".
    counts: dict[str, int]
    # Fitted to the contrast's p-values, for the bounds on sets of features.
    post_hoc: PostHocController
    permutes: bool
    # What the correlated rule measured, if that was the rule.
    correlation: NotRequired[float]


class TestedEffects(Effects):
    pvalue: Array


class Findings(Bounds):
    """All that is known of one contrast. An array has an entry for each feature that was kept."""

    # In a test that the classes differ at all, "effect", "se" and "t" are NaN. It has its F, and
    # the mean of each class, instead.
    effects: TestedEffects
    f: NotRequired[Array]
    class_means: NotRequired[dict[str, Array]]
    fdr: Array
    rejected: Array

    # The test in words, such as "the moderated t test", and what a contrast's name stands for.
    test: str
    meaning: NotRequired[str]
    residual_df: int
    # "permutations" or "sign flips", how many distinct ones there are, the columns within whose
    # levels they stay, and whether they leave what is adjusted for as it is.
    resampling: str
    n_distinct: float
    within: list[str]
    is_exact: bool
    audit: NotRequired[Audit]
    corrections: NotRequired[Corrections]
