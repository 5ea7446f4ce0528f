"""From speed forecasts to power, and on to dispatch."""
