"""Names to parts; fit, predict, save and load."""
