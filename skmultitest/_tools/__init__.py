"""Functions that run the real controllers."""
