"""Aggregates on shares."""
