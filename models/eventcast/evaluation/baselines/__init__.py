"""What a model has to beat. None of these looks past the moment it forecasts from."""
