"""Training DualTPP."""

from eventcast_training.recipes.dualtpp.recipe import Recipe

__all__ = ["Recipe"]
