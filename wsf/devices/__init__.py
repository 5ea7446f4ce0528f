"""Choosing a device, and explaining a GPU that cannot be used or that fails. Importing it imports no torch."""
