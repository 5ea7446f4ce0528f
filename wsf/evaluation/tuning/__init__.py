"""The search for a model's best settings, on the rows before the test period."""
