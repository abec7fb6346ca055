"""UnetAE of Hung, Chen and Yang (2018): one encoder, whose skip connections carry the pitch."""
