"""Serves `vsmhn` and `rnn-ode` bundles of format 1, whose graphs take features that are computed in NumPy.

Frozen: those bundles' weights depend on every constant here, and on the order of every feature. So it has its own copy
of whatever decides a number, and shares only types with the rest. Shapes are as in `eventcast.arrays`, for one window.
"""
