"""The HTML report, from result tables."""
