"""The self-supervised VQ-VAE of Cífka et al. (2021), for one-shot timbre transfer from a reference clip."""
