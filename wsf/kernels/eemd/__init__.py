"""Ensemble empirical mode decomposition: a plain reference and the Numba kernel."""
