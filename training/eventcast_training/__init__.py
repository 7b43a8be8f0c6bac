"""Training, export and backtests. Internal: the command line is its interface."""
