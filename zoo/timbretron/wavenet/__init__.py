"""The vocoder: a conditional WaveNet that turns a log spectrogram back into audio.

It holds the network, its training (`module.py`), two autoregressive samplers, the beam search and a noise gate.
"""
