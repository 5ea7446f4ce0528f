"""Dates, durations, time zones and the step of a series."""
