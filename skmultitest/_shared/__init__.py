"""Helpers that know nothing of multiple testing. Every layer may use them."""
