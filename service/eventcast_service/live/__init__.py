"""Live accuracy. Callers send their recent past, so a forecast from earlier in it can be scored at once."""
