"""DuoAE of Hung, Chen and Yang (2018): one encoder for timbre and one for pitch."""
