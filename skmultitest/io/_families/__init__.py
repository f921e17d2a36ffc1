"""From tables to families of p-values."""
