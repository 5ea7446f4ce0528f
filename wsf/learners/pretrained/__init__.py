"""The network that is trained across many sites, and forecasts at any other with no training."""
