"""Permutation correlations: their sources, their store and the online step."""
