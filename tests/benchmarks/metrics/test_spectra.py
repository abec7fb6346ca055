import numpy as np
import pytest

from benchmarks.metrics.clip import Clip
from tests.signals import RATE, noise, tune
from timbrekit.spectra import as_tensor, chroma, mel_db


@pytest.mark.parametrize("length", [100, 1025, 20_000])
def test_a_clips_spectra_are_those_that_methods_use(length):
    clip = Clip(tune([60, 64, 67, 72])[:length] + 0.01 * noise(2)[:length])
    audio = as_tensor(clip.samples / np.sqrt(np.mean(clip.samples**2)))
    np.testing.assert_allclose(clip.mel_db, mel_db(audio, RATE), atol=0.01)
    np.testing.assert_allclose(clip.chroma, chroma(audio, RATE).T, atol=1e-5)
