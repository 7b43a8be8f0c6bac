"""Serves `simplex` bundles of format 1."""

from eventcast.families.simplex.predictor import Predictor

__all__ = ["Predictor"]
