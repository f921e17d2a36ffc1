"""A whole study: from a data matrix and its samples' classes to a report."""
