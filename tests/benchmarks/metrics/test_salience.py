import librosa
import numpy as np
import pytest

from benchmarks.metrics.clip import Clip
from tests.signals import RATE, noise, tone, tune
from timbrekit.audio import resample

essentia = pytest.importorskip("essentia.standard")
SOUNDS = {
    "a tune": tune([50, 62, 81, 57]),
    "two voices, cut between frames": (tune([36, 55, 60]) + tune([64, 91, 67], rolloff=0.5))[:-77],
    "more peaks than are kept": tune([60, 64]) + 0.05 * np.resize(noise(), len(tune([60, 64]))),
    "a note and digital silence": np.r_[tone(55, 0.7, rolloff=1), np.zeros(RATE)],
    "shorter than a frame": tone(440, 0.15),
    "a few samples": tone(440, 0.001),
    "silence": np.zeros(RATE),
}


def whole_tracker(samples):
    """Essentia's pitches for each frame, under the same guard noise as ours."""
    found = []
    if samples.any():
        filtered = essentia.EqualLoudness(sampleRate=8000)(resample(samples, RATE, 8000))
        guard = np.random.default_rng(np.count_nonzero(samples > 0)).normal(0, 1e-4, len(filtered))
        found = essentia.MultiPitchMelodia(sampleRate=8000)((filtered + guard).astype(np.float32))
    frames = range(1 + len(samples) // 256)
    return [[hz for hz in found[frame] if hz > 0] if frame < len(found) else [] for frame in frames]


def test_both_notes_of_a_third_are_detected():
    frame = Clip(tone(392, 2, rolloff=1) + tone(493.9, 2, rolloff=1)).pitch_table[60]
    assert {67, 71} <= set(np.rint(librosa.hz_to_midi(frame[frame > 0])))


@pytest.mark.parametrize("name", SOUNDS)
def test_the_pitches_are_those_of_essentias_whole_tracker(name):
    clip = Clip(SOUNDS[name])
    assert [list(frame[frame > 0]) for frame in clip.pitch_table] == whole_tracker(clip.samples)
