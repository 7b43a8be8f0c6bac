"""`auto`, the model that needs no training: the per-series forecasters, fitted to a request's own history."""
