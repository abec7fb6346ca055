"""The self-supervised VQ-VAE of Cífka et al. (2021), for one-shot timbre transfer from a reference clip.

This package holds its card, configs, LightningModule and spectrogram, the paper's network, and a smaller network.
"""
