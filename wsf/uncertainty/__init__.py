"""The uncertainty slot: from point forecasts to quantiles."""
