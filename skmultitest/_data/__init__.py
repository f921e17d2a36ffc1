"""The data layer: X as numbers, what is known of each sample, and what kind a column is."""
