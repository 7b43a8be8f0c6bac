"""Training for `vsmhn` and `rnn-ode`."""

from eventcast_training.recipes.joint.recipe import Recipe

__all__ = ["Recipe"]
