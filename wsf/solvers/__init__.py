"""Regression and lag search on arrays, shared by learners and uncertainty layers."""
