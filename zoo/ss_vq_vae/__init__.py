"""The self-supervised VQ-VAE of Cífka et al. (2021)."""
