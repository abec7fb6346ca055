"""Each metric beside its definition, written directly on the library that it comes from."""

import librosa
import mir_eval
import numpy as np
import pytest
import soxr
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from sklearn.metrics import jaccard_score

from benchmarks.metrics import functional as metrics
from benchmarks.metrics.clip import Clip
from benchmarks.metrics.melodia import by_frame
from benchmarks.metrics.spectral import curve_distance, warped_distance
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, librosa_chroma, noise
from timbrekit.audio import read_audio


@pytest.fixture(scope="module", params=[("quick-val", 1), ("poly-val", 2)], ids=lambda param: param[0])
def case(request):
    name, number = request.param
    found = find_suite(name).cases[number]
    return found.content.load().samples, found.truth.load().samples, found.notes


def librosa_lsd(a, b):
    spectra = [
        librosa.feature.melspectrogram(y=x / np.sqrt(np.mean(x**2)), sr=RATE, pad_mode="reflect") for x in (a, b)
    ]
    difference = librosa.power_to_db(spectra[0]) - librosa.power_to_db(spectra[1])
    return np.sqrt((difference**2).mean(axis=1)).mean()


def librosa_dtw(a, b):
    costs, path = librosa.sequence.dtw(
        C=np.abs(librosa.util.normalize(a - a.min())[:, None] - librosa.util.normalize(b - b.min()))
    )
    return costs[-1, -1] / len(path)


def essentia_pitches(samples):
    standard = pytest.importorskip("essentia.standard")
    filtered = standard.EqualLoudness(sampleRate=8000)(soxr.resample(samples, RATE, 8000))
    guard = np.random.default_rng(np.sum(samples > 0)).normal(0, 1e-4, len(filtered))
    frames = standard.MultiPitchMelodia(sampleRate=8000)((filtered + guard).astype(np.float32))
    return [np.array([hz for hz in frame if hz > 0]) for frame in frames]


def test_lsd(case):
    assert metrics.lsd(*case[:2]) == pytest.approx(librosa_lsd(*case[:2]), rel=0.001)


def test_reconstruction_lsd(case):
    a, b = (Clip(samples + 0.01 * noise(4, seed)) for seed, samples in enumerate(case[:2]))
    first, second = (np.log10(np.abs(librosa.stft(one.samples, pad_mode="reflect")) + 1e-5) for one in (a, b))
    expected = np.sqrt(((first - second) ** 2).mean(axis=0)).mean()
    assert metrics.reconstruction_lsd(a, b) == pytest.approx(expected, rel=0.001)


def test_reconstruction_lsd_between_two_noises_is_worked_on_paper():
    # The logarithm of a Rayleigh magnitude has a variance of pi ** 2 / 24.
    assert metrics.reconstruction_lsd(noise(2, 0), noise(2, 1)) == pytest.approx(np.pi / 12**0.5 / np.log(10), rel=0.02)


def test_lsd_on_real_recordings(real_data):
    a, b = (
        read_audio(real_data / "phrases" / name).at(RATE)[:48_000] for name in ("piano/piano.wav", "voice/vignesh.wav")
    )
    assert metrics.lsd(a, b) == pytest.approx(librosa_lsd(a, b), rel=0.001)


CURVES = arrays(float, st.integers(1, 30), elements=st.sampled_from([0, 0.25, 0.5, 2, 3]))  # many ties


@given(CURVES, CURVES)
def test_dtw_of_any_curves(a, b):
    assert curve_distance(a, b) == pytest.approx(librosa_dtw(a, b))


def test_dtw_of_f0_and_loudness(case):
    a, b = Clip(case[0]), Clip(case[1])
    assert metrics.dtw_f0(a, b) == pytest.approx(librosa_dtw(a.f0.voiced_hz[::4], b.f0.voiced_hz[::4]))

    def loudness(x):
        power = np.abs(librosa.stft(x, n_fft=1024, hop_length=512, pad_mode="reflect")) ** 2
        weights = librosa.db_to_power(librosa.A_weighting(librosa.fft_frequencies(sr=RATE, n_fft=1024).clip(1)))
        return librosa.power_to_db(weights @ power)

    assert metrics.dtw_loudness(a, b) == pytest.approx(librosa_dtw(*map(loudness, case[:2])), rel=0.01)


def test_dtw_on_chroma_and_chroma_similarity(case):
    a, b = (librosa_chroma(x[:48_000]) for x in case[:2])
    costs, path = librosa.sequence.dtw(a, b, metric="cosine")
    assert warped_distance(a.T, b.T, cosine=True) == pytest.approx(costs[-1, -1] / len(path), rel=1e-4)
    assert metrics.chroma_similarity(case[0][:48_000], case[1][:48_000]) == pytest.approx(
        (a * b).sum(0).mean(), rel=1e-4
    )


def test_pitch_jaccard(case):
    clips = [Clip(samples) for samples in case[:2]]
    rolls = np.zeros((2, 251, 128), int)
    for roll, clip in zip(rolls, clips, strict=True):
        for frame, hz in zip(roll, essentia_pitches(clip.samples), strict=False):
            frame[np.floor(librosa.hz_to_midi(hz) + 0.5).astype(int)] = 1
    expected = 1 - jaccard_score(*rolls, average="samples", zero_division=1)
    assert 0 < expected < 1 and metrics.pitch_jaccard(*clips) == pytest.approx(expected)


def test_jaccard_on_paper():
    a, c, e, none = 440.0, 523.3, 659.3, []
    clips = Clip(noise()), Clip(noise())
    for clip, frames in zip(clips, ([[a, c], none, [a]], [[a + 5, e], none, none]), strict=True):
        clip.pitch_table = by_frame([np.array(frame) for frame in frames])
    assert metrics.pitch_jaccard(*clips) == pytest.approx((2 / 3 + 0 + 1) / 3)


@pytest.mark.parametrize(("any_octave", "key"), [(False, "Raw Pitch Accuracy"), (True, "Raw Chroma Accuracy")])
def test_f0_accuracy(case, any_octave, key):
    output, content = Clip(case[0]), Clip(case[1])
    expected = mir_eval.melody.evaluate(content.f0.times, content.f0.voiced_hz, output.f0.times, output.f0.hz)[key]
    assert 0 < expected < 1 and metrics.f0_accuracy(output, content, any_octave=any_octave) == pytest.approx(expected)


@pytest.mark.parametrize(("any_octave", "prefix"), [(False, ""), (True, "Chroma ")])
def test_multipitch_f1(case, any_octave, prefix):
    clip, times = Clip(case[0]), np.arange(251) * 0.016
    played = [librosa.midi_to_hz(sorted({n.pitch for n in case[2] if n.start <= time < n.end})) for time in times]
    detected = [*essentia_pitches(clip.samples), np.zeros(0)][:251]
    scores = mir_eval.multipitch.evaluate(times, played, times, detected)
    expected = mir_eval.util.f_measure(scores[f"{prefix}Precision"], scores[f"{prefix}Recall"])
    assert 0 < expected < 1 and metrics.multipitch_f1(clip, case[2], any_octave=any_octave) == pytest.approx(expected)


@pytest.mark.parametrize(("any_octave", "prefix"), [(False, ""), (True, "Chroma ")])
def test_multipitch_f1_of_crowded_frames(any_octave, prefix):
    """On Melodia's grid of 10 cents, where pitches compete for a match and some lie exactly 50 cents apart."""
    rng, clips, times = np.random.default_rng(0), [Clip(noise()), Clip(noise())], np.arange(500) * 0.016
    for clip in clips:
        steps = [rng.integers(-8, 8, count) + 120 * rng.integers(2, size=count) for count in rng.integers(5, size=500)]
        clip.pitch_table = by_frame([220 * 2 ** (step / 120) for step in steps])
    detected, wanted = ([frame[frame > 0] for frame in clip.pitch_table] for clip in clips)
    scores = mir_eval.multipitch.evaluate(times, wanted, times, detected)
    expected = mir_eval.util.f_measure(scores[f"{prefix}Precision"], scores[f"{prefix}Recall"])
    assert metrics.multipitch_f1(*clips, any_octave=any_octave) == pytest.approx(expected)
