"""The Python interface: the same calls on a local model and on a service."""
