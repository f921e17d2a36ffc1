"""Multiple testing with scikit-learn's API."""

__version__ = "0.1.0"
