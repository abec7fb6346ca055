"""DuoAE: one encoder for timbre and one for pitch."""
