"""Forecasts on a schedule: a file of watches, a process for each run, and a board that the workers read."""
