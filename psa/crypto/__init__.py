"""Primitives. Both sides of each stand in one file."""
