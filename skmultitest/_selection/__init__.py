"""Feature selection, where the columns of X are the hypotheses."""
