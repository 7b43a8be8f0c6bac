"""Times, series and event logs, as read and as a model sees them."""
