"""Backtests and audits: their jobs, scores and report."""
