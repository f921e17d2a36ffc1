"""What a fitted study keeps.

It is plain values and public estimators, so that a pickle depends on no private class.
"""

from typing import Literal, NotRequired, TypeAlias, TypedDict

from skmultitest._controllers.post_hoc import PostHocController
from skmultitest._shared.types import Array
from skmultitest.scores._base import Effects

# What the matrix holds.
Kind: TypeAlias = Literal["counts", "intensities", "values"]


class Components(TypedDict):
    """The first two principal components of the samples."""

    # The positions of the k samples that are placed, and their scores, of shape (k, 2).
    rows: Array
    scores: Array
    # The share of the variance in each component.
    shares: Array


class Facts(TypedDict):
    """What is the same for all the contrasts."""

    alpha: float
    gamma: float
    n_permutations: int
    seed: int
    version: str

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

    components: Components
    # The kind and the text of each note.
    notes: list[tuple[str, str]]


class Audit(TypedDict):
    """How often the list was not empty once the labels were shuffled."""

    error_rate: float
    holds: bool


class Bounds(TypedDict):
    """The lower bounds of one contrast."""

    # The count by each rule that was run: "factors" and "post-hoc", or "correlated".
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

    effects: TestedEffects
    fdr: Array
    rejected: Array

    # The test in words, such as "the moderated t test".
    test: str
    residual_df: int
    # "permutations" or "sign flips", how many distinct ones there are, the columns within whose
    # levels they stay, and whether they leave what is adjusted for as it is.
    resampling: str
    n_distinct: float
    within: list[str]
    is_exact: bool
    audit: NotRequired[Audit]
