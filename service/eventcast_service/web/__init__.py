"""HTTP itself: the middleware, the routes and their description."""
