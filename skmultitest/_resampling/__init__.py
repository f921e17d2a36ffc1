"""Resampling under the null: the schemes, the statistics of their draws, and their stream."""
