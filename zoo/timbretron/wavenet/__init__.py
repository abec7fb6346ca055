"""The vocoder: a conditional WaveNet that turns a log spectrogram back into audio."""
