"""Training for `vsmhn` and `rnn-ode`."""

from eventcast_training.recipes.ensemble.recipe import Recipe

__all__ = ["Recipe"]
