"""The f0 and loudness that come with clips are measured once for each recording."""

from concurrent.futures import ThreadPoolExecutor
from unittest.mock import Mock

import numpy as np
import pytest

from datamodules import preparing
from datamodules.datamodule import TimbreData
from tests.signals import RATE, noise, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.batches import Needs
from timbrekit.effects import Effects
from timbrekit.pitch.conditioning import loudness_of

NEEDS = Needs("clips", RATE, hop=32, crepe_hop=1024, loudness="mean_bin")


@pytest.fixture
def takes(tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_CACHE", str(tmp_path / "cache"))
    for number in range(3):
        samples = tune(range(60 + number, 66 + number)) * np.linspace(0.1, 1, 38_400) + 0.01 * noise(2.4)
        write_audio(tmp_path / "oboe" / f"{number}.wav", Audio(samples.astype(np.float32), RATE))
    return str(tmp_path / "oboe")


def test_jobs_that_share_a_cache_track_each_recording_once_whatever_their_augmentation(takes, monkeypatch):
    monkeypatch.setattr(preparing, "track_pitch", tracker := Mock(wraps=preparing.track_pitch))

    def job(seed):
        data = TimbreData(takes, seconds=0.5, batch_size=4, steps_per_epoch=2, effects=Effects(speed=1), seed=seed)
        assert len(list(data.serve(NEEDS).train_dataloader())) == 2
        return len(data.crops("train").pool.tracks)

    with ThreadPoolExecutor(3) as threads:
        (tracks,) = set(threads.map(job, range(3)))
    assert tracker.call_count == tracks


@pytest.mark.parametrize("options", [{}, {"gain_db": 12}, {"effects": Effects(equaliser=1)}, {"bleed": 1}])
def test_a_crop_carries_its_own_loudness(takes, options):
    batch = next(iter(TimbreData(takes, seconds=2, batch_size=4, **options).serve(NEEDS).train_dataloader()))
    inside = slice(32, -32)  # at a crop's ends, a cached curve's windows hold the rest of the track
    np.testing.assert_allclose(batch.loudness_db[:, inside], loudness_of(batch.audio, NEEDS)[:, inside], atol=0.1)
