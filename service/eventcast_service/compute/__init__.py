"""Everything that runs off the event loop, and the queue in front of it."""
