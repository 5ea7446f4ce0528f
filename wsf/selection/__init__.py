"""Lag selection."""
