import numpy as np
from scipy import signal, special, stats

from skmultitest import diagnose


def findings(p, **params):
    return {finding.name: str(finding) for finding in diagnose(p, **params)}


def two_sided(z):
    return 2 * special.ndtr(-np.abs(z))


def linked(m, rho, rng):
    """Null p-values whose statistics are each correlated with the last."""
    return two_sided(signal.lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.normal(size=m)))


def inflated(m, inflation, rng):
    return stats.chi2.sf(inflation * rng.chisquare(1, m), 1)


def spearman(n_variables, rng, n_samples=50):
    return stats.spearmanr(rng.normal(size=(n_samples, n_variables))).pvalue
