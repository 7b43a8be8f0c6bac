"""The HTTP service. Internal: its routes and settings are its interface."""
