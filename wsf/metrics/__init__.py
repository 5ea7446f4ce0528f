"""Scores as torchmetrics."""
