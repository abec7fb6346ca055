"""UnetAE: one encoder, whose skip connections carry the pitch."""
