"""Regression solvers on arrays, shared by learners, uncertainty layers and lag selection."""
