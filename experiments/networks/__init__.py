"""`compare` and `wire`, on a network that has already been read."""
