"""What data means, whatever it was read from: strays, sentinels, meters, absent rows. Plain NumPy, fit for requests."""
