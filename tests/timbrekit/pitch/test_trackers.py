import librosa
import mir_eval
import numpy as np
import pytest
import torch

from tests.signals import RATE, noise, tone, tune
from timbrekit.audio import read_audio
from timbrekit.pitch import crepe, yin

TRACKERS = [yin.track_yin, crepe.track_crepe]


@pytest.mark.parametrize("track", TRACKERS)
@pytest.mark.parametrize("hz", [65.4, 440, 1568])
def test_a_tone_is_found_and_a_rest_is_unvoiced(track, hz):
    curve = track(np.r_[tone(hz, 0.5, rolloff=1), np.zeros(RATE // 2, np.float32)])
    note, rest = (curve.times > 0.1) & (curve.times < 0.4), curve.times > 0.6
    np.testing.assert_allclose(curve.voiced_hz[note], hz, rtol=0.012)
    assert not curve.voiced[rest].any()


@pytest.mark.parametrize("track", TRACKERS)
def test_noise_is_unvoiced(track):
    assert track(noise()).voiced.mean() < 0.1


@pytest.mark.parametrize("hz", [1109, 1397, 1661])
def test_yin_keeps_the_octave_of_a_high_bright_note(hz):
    assert np.median(yin.track_yin(tone(hz, 0.3, rolloff=0.3)).hz) == pytest.approx(hz, rel=0.01)


@pytest.mark.parametrize("sound", [tune([50, 62, 81]), tune([30, 96]) + tune([45, 91]), noise()], ids=range(3))
def test_yin_is_librosas(sound):
    sound = sound - sound.mean()
    doubled = librosa.resample(sound, orig_sr=RATE, target_sr=2 * RATE)
    expected = librosa.yin(
        doubled, fmin=40, fmax=2200, sr=2 * RATE, frame_length=1632, hop_length=256, trough_threshold=0.15
    )
    np.testing.assert_allclose(yin.track_yin(sound).hz, expected, rtol=1e-3)


@pytest.mark.parametrize("capacity", ["tiny", "full"])
def test_our_layout_of_crepe_gives_torchcrepes_activations(capacity):
    frames = torch.randn(4, crepe.WINDOW, generator=torch.Generator().manual_seed(0))
    wanted = crepe._network(capacity, frames.device)(frames)
    torch.testing.assert_close(crepe.activations(frames, capacity), wanted, atol=1e-5, rtol=0)


def test_the_metrics_tracker_follows_real_singing(real_data):
    times, hz = np.loadtxt(real_data / "annotations" / "vocadito_1_f0.csv", delimiter=",").T
    curve = yin.track_yin(read_audio(real_data / "phrases" / "voice" / "vocadito_1.wav").at(RATE))
    assert (
        mir_eval.melody.evaluate(times, hz, curve.times, np.where(curve.voiced, curve.hz, -curve.hz))[
            "Raw Pitch Accuracy"
        ]
        >= 0.95
    )


def test_crepes_path_is_the_one_that_librosas_viterbi_finds():
    rng, bins = np.random.default_rng(0), np.arange(60)
    scores = rng.normal(-12, 2, (200, len(bins)))
    weights = np.exp(-np.minimum(0.2 * np.abs(bins[:, None] - bins), 4))
    leaving = weights.sum(axis=1)  # librosa wants each row to sum to 1, so the rest goes into the emissions
    emissions = np.exp(scores) * np.r_[np.tile(leaving, (len(scores) - 1, 1)), np.ones((1, len(bins)))]
    expected = librosa.sequence.viterbi((emissions / emissions.max()).T, weights / leaving[:, None])
    assert crepe._best_path(scores).tolist() == expected.tolist()
