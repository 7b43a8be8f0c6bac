"""Serves `vsmhn` and `rnn-ode` bundles of format 1, whose graphs take features that are computed in NumPy.

Frozen: those bundles' weights depend on every constant here, and on the order of every feature. What it shares with
today's models is pinned by the recorded replies. Shapes are as in `eventcast.arrays`, for one window.
"""
