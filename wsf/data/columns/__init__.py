"""Recognising a table's columns and their units, and reading their cells."""
