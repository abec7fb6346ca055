"""Spectral analysis and its inversion: STFT, mel, MFCC, chroma, loudness and Griffin-Lim.

The names of `transforms` can be imported from here.
"""

from timbrekit.spectra.transforms import (
    as_tensor,
    chroma,
    griffin_lim,
    istft,
    mel_db,
    mel_filters,
    mfcc,
    power_spectrogram,
    stft,
)

__all__ = ["as_tensor", "chroma", "griffin_lim", "istft", "mel_db", "mel_filters", "mfcc", "power_spectrogram", "stft"]
