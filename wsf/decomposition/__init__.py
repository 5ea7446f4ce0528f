"""Decompositions of a series."""
