"""From a request to its reply, for each route."""
