"""A network for short training: it codes notes, with the same weights at every pitch."""
