"""Tests of features. Each takes X and y, and returns a statistic and a p-value for each column.

They serve as the ``score_func`` of :class:`~skmultitest.SelectSignificant` or ``SelectKBest``. X
may be an array, a frame, a sparse matrix, a memmap or an AnnData, and is read in blocks of columns.
A missing cell leaves that sample out of that feature's test. A feature that is constant, or has too
few samples left, is not a test, and gets NaN. y and the covariates are matched to the rows of X by
position.
"""

from collections.abc import Callable

from skmultitest._data.samples import warn_of_other_orders
from skmultitest._shared.labels import labels_of
from skmultitest._shared.types import Array, Contrast, MatrixLike, Targets
from skmultitest._shared.warnings import as_one_warning
from skmultitest.scores import _setup
from skmultitest.scores._base import FeatureTest, tested_by
from skmultitest.scores._contrasts import Alternative, ContrastResult
from skmultitest.scores._setup import YType

__all__ = ["f_linear", "f_moderated", "f_welch", "kruskal", "mixed", "t_contrast"]


def _scored(
    make: Callable[..., FeatureTest], X: MatrixLike, y: Targets | None, **keywords: object
) -> tuple[Array, Array]:
    """Make a test and run it, with all its notes in one warning. A contrast keeps its effects."""
    with as_one_warning() as notes:
        warn_of_other_orders(X, y=y, covariates=keywords.get("covariates"))
        test = make(X, y, **keywords)
        scores, pvalues = test.result()
        notes += test.doubts(pvalues)
    effects = test.effects()
    if effects is None:
        return scores, pvalues
    return ContrastResult((scores, pvalues), effects, labels_of(X, 1))


@tested_by(_setup.f_linear)
def f_linear(
    X: MatrixLike,
    y: Targets,
    *,
    covariates: Targets | None = None,
    y_type: YType = "auto",
    n_factors: int = 0,
) -> tuple[Array, Array]:
    """Test what y adds to the covariates in a linear model of each feature.

    The p-values are exact for independent normal errors with one variance for each feature.
    Without covariates this is ``f_classif`` for classes, and ``f_regression`` for numbers.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. NaN is a missing cell.
    y : array-like of shape (n_samples,)
        Classes or numbers.
    covariates : array-like or frame of shape (n_samples,) or (n_samples, k), optional
        What to adjust for. Text and categorical columns are factors, and others are numbers: give
        numbered batches as text or categories. With the subject as a covariate, the test is paired.
    y_type : {"auto", "classes", "numbers"}, default="auto"
        For "auto", text, categories and whole numbers are classes, as in scikit-learn.
    n_factors : int, default=0
        Test only what this many hidden factors cannot explain. Fix it in advance; 2 is a good
        choice. It needs two classes or numbers. The p-values are then approximate: they are meant
        for ``NSEController(method="permutation")`` in the selector, whose ``summary`` says what
        holds.

    Returns
    -------
    statistics, pvalues : ndarray of shape (n_features,)
        F, which for two classes is the square of t, and its p-value.

    Examples
    --------
    Student's sleep data, where ten patients each took two drugs:

    >>> from skmultitest import scores
    >>> first = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
    >>> second = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]
    >>> X, drug = [[hours] for hours in first + second], [1] * 10 + [2] * 10
    >>> scores.f_linear(X, drug)[1].round(4)
    array([0.0792])
    >>> scores.f_linear(X, drug, covariates=list("abcdefghij") * 2)[1].round(4)
    array([0.0028])
    """
    return _scored(_setup.f_linear, X, y, covariates=covariates, y_type=y_type, n_factors=n_factors)


@tested_by(_setup.f_moderated)
def f_moderated(
    X: MatrixLike,
    y: Targets,
    *,
    covariates: Targets | None = None,
    trend: bool = False,
    y_type: YType = "auto",
    n_factors: int = 0,
) -> tuple[Array, Array]:
    """Test as :func:`f_linear` does, with each variance shrunk towards those of all the features.

    This is limma's moderated t and F. It gains most with few samples. The features must share a
    scale, as log expression values do: the p-values assume normal errors whose variances are
    drawn from one scaled inverse χ² law, and hold in the limit of many features.

    Parameters
    ----------
    X, y, covariates, y_type, n_factors
        As in :func:`f_linear`.
    trend : bool, default=False
        Let the prior variance follow the feature's mean, as it does for log counts.

    Returns
    -------
    statistics, pvalues : ndarray of shape (n_features,)
        The moderated F, which for two classes is the square of the moderated t, and its p-value.
        A feature left with no residual degrees of freedom is tested on the prior variance.

    References
    ----------
    Smyth (2004), "Linear models and empirical Bayes methods for assessing differential expression
    in microarray experiments".
    """
    keywords = {"covariates": covariates, "trend": trend, "y_type": y_type, "n_factors": n_factors}
    return _scored(_setup.f_moderated, X, y, **keywords)


@tested_by(_setup.t_contrast, needs_y=False)
def t_contrast(
    X: MatrixLike,
    y: Targets | None = None,
    contrast: Contrast | None = None,
    *,
    covariates: Targets | None = None,
    moderated: bool = False,
    trend: bool = False,
    alternative: Alternative = "two-sided",
    n_factors: int = 0,
) -> ContrastResult:
    """Estimate and test one signed effect in each feature: a difference, a slope or a mean.

    The p-values and intervals are exact for independent normal errors with one variance for each
    feature. The moderated ones assume what :func:`f_moderated` does.

    Parameters
    ----------
    X, covariates, n_factors
        As in :func:`f_linear`.
    y : array-like of shape (n_samples,) or (n_samples, k), optional
        Without y the effect is the mean, against 0, at the average of any covariates. For two
        classes it is the second less the first: in the order of the categories, and else sorted.
        For numbers it is the slope. Several columns have a class for each combination, named as
        ``"mutant:treated"``.
    contrast : pair, class or dict, optional
        ``("treated", "control")`` is the first less the second; the other classes still help to
        estimate the variance. ``"B cell"`` is that class less all the other samples, pooled.
        ``{"a": 1, "b": -1, "c": -1, "d": 1}`` is that sum of the classes' means, with weights that
        add to 0.
    moderated, trend : bool, default=False
        Shrink the variances, as :func:`f_moderated` does.
    alternative : {"two-sided", "greater", "less"}, default="two-sided"
        The sign of the effects that are sought.

    Returns
    -------
    scores, pvalues : ndarray of shape (n_features,)
        A larger score is stronger evidence: it is the size of t, or for one side t or −t. The pair
        also has ``to_frame(confidence=0.95)``, which gives ``effect``, ``se``, ``ci_low``,
        ``ci_high``, ``t``, ``df``, ``pvalue`` and ``mean``, by the features' names. The intervals
        are two-sided, and each holds for its feature alone.

    Examples
    --------
    The extra hours that Student's ten patients slept with the second drug:

    >>> from skmultitest import scores
    >>> X = [[hours] for hours in (1.2, 2.4, 1.3, 1.3, 0.0, 1.0, 1.8, 0.8, 4.6, 1.4)]
    >>> scores.t_contrast(X).to_frame().round(3)
       effect     se  ci_low  ci_high      t   df  pvalue  mean
    0    1.58  0.389     0.7     2.46  4.062  9.0   0.003  1.58
    """
    result = _scored(
        _setup.t_contrast,
        X,
        y,
        contrast=contrast,
        covariates=covariates,
        moderated=moderated,
        trend=trend,
        alternative=alternative,
        n_factors=n_factors,
    )
    assert isinstance(result, ContrastResult)
    return result


@tested_by(_setup.f_welch)
def f_welch(X: MatrixLike, y: Targets) -> tuple[Array, Array]:
    """Test that the classes have one mean, without assuming that they have one variance.

    The p-values are approximate for normal errors, and hold in the limit of large classes.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. NaN is a missing cell.
    y : array-like of shape (n_samples,)
        Two or more classes, each of at least two samples.

    Returns
    -------
    statistics, pvalues : ndarray of shape (n_features,)
        Welch's F, which for two classes is the square of his t, and its p-value. NaN where a class
        has just one sample left, or where one of three or more classes has no variance.
    """
    return _scored(_setup.f_welch, X, y)


@tested_by(_setup.kruskal)
def kruskal(X: MatrixLike, y: Targets) -> tuple[Array, Array]:
    """Test by ranks that the classes have one distribution (Kruskal and Wallis).

    For two classes this is the two-sided Mann–Whitney test, without a continuity correction. The
    p-values are from the χ² law, and hold in the limit of large classes.

    Parameters
    ----------
    X : array-like or sparse matrix of shape (n_samples, n_features)
        The features. NaN is a missing cell.
    y : array-like of shape (n_samples,)
        Two or more classes.

    Returns
    -------
    statistics, pvalues : ndarray of shape (n_features,)
        H, corrected for ties, and its p-value.
    """
    return _scored(_setup.kruskal, X, y)


@tested_by(_setup.mixed, takes_any_column=True)
def mixed(X: MatrixLike, y: Targets) -> tuple[Array, Array]:
    """Give each column of a table the test that suits its type.

    Numbers, dates and times get the F test against classes, and Pearson's against numbers.
    Text, categories, booleans and any column of two values get Pearson's χ² test of independence
    against classes, without a continuity correction, and the F test of y against numbers. These
    p-values hold in the limit of many samples.

    Rare levels are pooled. Where a column and y are together too skewed or heavy-tailed for the F
    test, numbers are replaced by their ranks. If ties leave those skewed too, the numbers are cut
    into three levels: below their commonest value, at it, and above. Where a table is too thin for
    χ², each cell gets Fisher's exact test, with Bonferroni's correction. A column of identifiers is
    no test.

    Parameters
    ----------
    X : pandas or Polars DataFrame, or array-like of shape (n_samples, n_features)
        The table. A missing cell leaves that sample out of that column's test.
    y : array-like of shape (n_samples,)
        Classes or numbers. Whole numbers are classes, unless most of them are distinct.

    Returns
    -------
    scores, pvalues : ndarray of shape (n_features,)
        The score is −log10 p, which compares across the tests.
    """
    return _scored(_setup.mixed, X, y)
