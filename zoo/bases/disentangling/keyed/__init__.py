"""A network for short training, with the same weights at every key."""
