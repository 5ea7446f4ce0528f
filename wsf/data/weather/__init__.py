"""A weather model's forecasts: reading them, and finding what was known at an origin."""
