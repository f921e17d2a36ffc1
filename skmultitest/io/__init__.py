"""Read p-values from result files as their tools wrote them."""

from skmultitest.io._reading import read_pvalues

__all__ = ["read_pvalues"]
