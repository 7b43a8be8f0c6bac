"""Replies kept as bytes, in this process or in Redis."""
