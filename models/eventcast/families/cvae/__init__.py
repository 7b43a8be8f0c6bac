"""`vsmhn` and `rnn-ode`: one conditional VAE, with a series decoder and, for `rnn-ode`, an event decoder.

VSMHN is "Synergetic Learning of Heterogeneous Temporal Sequences for Multi-Horizon Probabilistic Forecasting".
RNN-ODE is "Learning Generative RNN-ODE for Collaborative Time-Series and Event Sequence Forecasting".
"""
