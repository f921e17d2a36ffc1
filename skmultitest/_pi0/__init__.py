"""Estimators of pi0, the share of true nulls."""
