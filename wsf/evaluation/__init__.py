"""Backtests, audits and significance tests."""
