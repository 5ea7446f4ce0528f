"""The half of `auto` that forecasts from the weather, one pair of an origin and a lead at a time."""
