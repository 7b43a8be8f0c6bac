"""Serves `dualtpp` bundles of format 1."""

from eventcast.families.dualtpp.predictor import Predictor

__all__ = ["Predictor"]
