import numpy as np
import pytest

from benchmarks.metrics.clip import Clip
from tests.signals import RATE, noise, tone, tune
from timbrekit.pitch.melodia import track_melodia

pytest.importorskip("essentia")
SOUNDS = {
    "a tune": tune([50, 62, 81, 57]),
    "two voices, cut between frames": (tune([36, 55, 60]) + tune([64, 91, 67], rolloff=0.5))[:-77],
    "more peaks than are kept": tune([60, 64]) + 0.05 * np.resize(noise(), len(tune([60, 64]))),
    "a note and digital silence": np.r_[tone(55, 0.7, rolloff=1), np.zeros(RATE)],
    "shorter than a frame": tone(440, 0.15),
    "a few samples": tone(440, 0.001),
    "silence": np.zeros(RATE),
}


@pytest.mark.parametrize("name", SOUNDS)
def test_the_pitches_are_those_of_essentias_whole_tracker(name):
    clip = Clip(SOUNDS[name])
    assert [*map(list, clip.pitches_hz)] == [*map(list, track_melodia(clip.samples))]
