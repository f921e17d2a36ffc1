"""Tests of features. Each takes X and y, and returns a statistic and a p-value for each column.

They serve as the ``score_func`` of :class:`~skmultitest.SelectSignificant` or ``SelectKBest``. X
may be an array, a frame, a sparse matrix or a memmap, and is read in blocks of columns. A missing
cell leaves that sample out of that feature's test. A feature that is constant, or has too few
samples left, is not a test, and gets NaN.
"""

from typing import Any

from skmultitest._shared.types import Array
from skmultitest.scores import _setup

__all__ = ["f_linear", "f_moderated", "f_welch", "kruskal"]


def f_linear(
    X: Any, y: Any, *, covariates: Any = None, y_type: str = "auto"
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
        What to adjust for, matched to the rows of X by position. Text and categorical columns are
        factors, and others are numbers: give numbered batches as text or categories. With the
        subject as a covariate, the test is paired.
    y_type : {"auto", "classes", "numbers"}, default="auto"
        "auto" follows scikit-learn's ``type_of_target``, for which whole numbers are classes.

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
    return _setup.linear_test(X, y, covariates=covariates, y_type=y_type).result()


def f_moderated(
    X: Any, y: Any, *, covariates: Any = None, trend: bool = False, y_type: str = "auto"
) -> tuple[Array, Array]:
    """Test as :func:`f_linear` does, with each variance shrunk towards those of all the features.

    This is limma's moderated t and F. It gains most with few samples. The features must share a
    scale, as log expression values do: the p-values assume normal errors whose variances are
    drawn from one scaled inverse χ² law, and hold in the limit of many features.

    Parameters
    ----------
    X, y, covariates, y_type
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
    return _setup.moderated_test(X, y, covariates=covariates, trend=trend, y_type=y_type).result()


def f_welch(X: Any, y: Any) -> tuple[Array, Array]:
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
    return _setup.welch_test(X, y).result()


def kruskal(X: Any, y: Any) -> tuple[Array, Array]:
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
    return _setup.kruskal_test(X, y).result()
