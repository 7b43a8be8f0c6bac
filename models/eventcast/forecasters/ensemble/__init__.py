"""`vsmhn` and `rnn-ode`: the series and the events forecast together.

    batch ──► windows ──► features ──► components ──► blend ──► calibration ──► one distribution

VSMHN is "Synergetic Learning of Heterogeneous Temporal Sequences for Multi-Horizon Probabilistic Forecasting".
RNN-ODE is "Learning Generative RNN-ODE for Collaborative Time-Series and Event Sequence Forecasting".
"""
