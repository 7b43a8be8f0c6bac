"""Scores of a model on past data, beside baselines. Everything is asked through the routes, as a user would."""
