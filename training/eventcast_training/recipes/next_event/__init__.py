"""Training `wgp-ln`, `fd-dir` and `fd-dir-pp`."""

from eventcast_training.recipes.next_event.recipe import Recipe

__all__ = ["Recipe"]
