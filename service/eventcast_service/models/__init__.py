"""The models being served, and the bundles on disk that they come from."""
