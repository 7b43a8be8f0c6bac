"""Training `vsmhn` and `rnn-ode`."""

from eventcast_training.recipes.cvae.recipe import Recipe

__all__ = ["Recipe"]
