"""Training the direct ensembles."""
