"""From draws and curves to quantiles, counts and expected events."""
