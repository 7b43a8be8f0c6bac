"""Fitting the response curves: a distributed-lag regression for each variable and each forecast type."""
