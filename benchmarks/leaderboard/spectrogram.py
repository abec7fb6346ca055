"""A clip's spectrogram image, made in NumPy since importing torch or librosa takes longer than building a site."""

import io
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import rfft

_WIDTH, _BANDS = 320, 112  # pixels
_FFT, _LEAST_HOP = 1024, 128
_RANGE_DB, _TOP_DB = 70.0, 35.0


def spectrogram(samples: np.ndarray, sample_rate: int) -> bytes:
    """A JPEG of mel bands, on one scale for all clips so that two pictures can be compared."""
    from matplotlib import colormaps  # a rebuild with no new clip needs neither
    from PIL import Image

    padded = np.pad(samples, (0, max(0, _FFT - len(samples))))
    power = mel_power(padded, sample_rate, max(_LEAST_HOP, len(padded) // (2 * _WIDTH)))
    levels = (10 * np.log10(power + 1e-10) - _TOP_DB) / _RANGE_DB + 1
    image = Image.fromarray(colormaps["magma"](levels[::-1].clip(0, 1), bytes=True)[..., :3]).resize((_WIDTH, _BANDS))
    image.save(buffer := io.BytesIO(), "JPEG", quality=85)
    return buffer.getvalue()


def mel_power(samples: np.ndarray, sample_rate: int, hop: int) -> np.ndarray:
    """Mel power spectrogram, shaped (bands, frames), as librosa's `melspectrogram` gives it with `norm=None`."""
    frames = sliding_window_view(np.pad(samples, _FFT // 2), _FFT)[::hop]
    return _triangles(sample_rate) @ np.abs(rfft(frames * np.hanning(_FFT + 1)[:-1].astype(np.float32))).T ** 2


@cache
def _triangles(sample_rate: int) -> np.ndarray:
    """Mel filters on Slaney's scale: linear up to 1 kHz, which is 15 mels, and then a factor of 6.4 every 27 mels."""
    mels = np.linspace(0, 15 + 27 * np.log(sample_rate / 2000) / np.log(6.4), _BANDS + 2)
    edges = 1000 * np.where(mels < 15, mels / 15, 6.4 ** ((mels - 15) / 27))
    hertz = np.fft.rfftfreq(_FFT, 1 / sample_rate)
    return np.array([np.interp(hertz, corners, (0, 1, 0)) for corners in sliding_window_view(edges, 3)], np.float32)
