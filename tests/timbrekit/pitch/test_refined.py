from unittest.mock import Mock

import librosa
import mir_eval
import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from tests.signals import RATE, noise, tone, tune
from timbrekit.audio import read_audio
from timbrekit.pitch import crepe
from timbrekit.pitch.crepe import track_refined
from timbrekit.pitch.tuning import tuning_cents


def vibrato(hz, cents, seconds=1.5):
    curve = hz * 2 ** (cents / 1200 * np.sin(2 * np.pi * 5.5 * np.arange(round(seconds * RATE)) / RATE))
    phase = 2 * np.pi * np.cumsum(curve) / RATE
    return sum(0.1 * np.sin(k * phase) / k for k in range(1, 6)).astype(np.float32), curve


@pytest.mark.parametrize("rolloff", [None, 1])
@pytest.mark.parametrize("hz", [21, 27.5, 41.2, 440, 1760, 2093, 4186, 5500])
def test_a_tone_anywhere_in_the_range_is_found_to_three_cents(hz, rolloff):
    curve = track_refined(tone(hz, 0.5, rolloff=rolloff) + 0.01 * noise(0.5))
    assert np.abs(1200 * np.log2(curve.voiced_hz[9:-9] / hz)).max() < 3


def test_a_vibrato_is_followed_although_the_network_skips_most_frames(monkeypatch):
    monkeypatch.setattr(crepe, "salience_of", network := Mock(wraps=crepe.salience_of))
    samples, hz = vibrato(330, 35)
    curve = track_refined(samples)
    assert np.abs(1200 * np.log2(curve.hz[2:-2] / hz[::256][2:-2])).max() < 4
    assert sum(len(call.args[0]) for call in network.call_args_list) < len(curve.hz) / 2


def test_frames_whose_note_is_named_are_spared_the_network_and_still_exact(monkeypatch):
    samples, wanted = vibrato(330, 40)
    monkeypatch.setattr(crepe, "salience_of", network := Mock(wraps=crepe.salience_of))
    curve = track_refined(samples, named_hz=np.full(1 + len(samples) // 256, 336.0))
    assert not network.called and curve.voiced.all()
    assert np.abs(1200 * np.log2(curve.hz[:-1] / wanted[::256][: len(curve.hz) - 1]))[4:-4].max() < 5


def test_no_note_of_a_fast_trill_is_skipped():
    pitches = [72, 74] * 6
    curve = track_refined(tune(pitches, each=0.064))
    assert np.rint(librosa.hz_to_midi(curve.hz[2::4])).tolist() == pitches


@pytest.mark.parametrize("band", [(20, 300), (500, 3000), (2500, 3500), (4000, 7900)])
def test_noise_of_any_colour_is_unvoiced(band):
    assert not track_refined(sosfilt(butter(2, band, "bandpass", fs=RATE, output="sos"), noise())).voiced.any()


@pytest.mark.parametrize("samples", [np.zeros(1), np.zeros(3000), np.ones(2)])
def test_next_to_nothing_gives_a_curve_and_no_tuning(samples):
    curve = track_refined(samples)
    assert len(curve.hz) == 1 + len(samples) // 256 and not curve.voiced.any()
    assert tuning_cents(samples, RATE) == 0


def test_it_follows_real_singing(real_data):
    times, hz = np.loadtxt(real_data / "annotations" / "vocadito_1_f0.csv", delimiter=",").T
    curve = track_refined(read_audio(real_data / "phrases" / "voice" / "vocadito_1.wav").at(RATE))
    scores = mir_eval.melody.evaluate(times, hz, curve.times, np.where(curve.voiced, curve.hz, -curve.hz))
    assert scores["Raw Pitch Accuracy"] > 0.98 and scores["Voicing Recall"] > 0.98


@pytest.mark.parametrize("cents", [0, -32, 19, 45])
@pytest.mark.parametrize("rate", [RATE, 44_100])
def test_the_tuning_of_chords_is_found_as_librosa_finds_it(cents, rate):
    samples = sum(tune([pitch + cents / 100 for pitch in part], rate=rate) for part in ([48, 53, 55], [64, 69, 71]))
    assert tuning_cents(samples, rate) == pytest.approx(cents, abs=4)
    assert tuning_cents(samples, rate) == pytest.approx(100 * librosa.estimate_tuning(y=samples, sr=rate), abs=6)


def test_a_vibrato_has_the_tuning_of_its_middle_and_noise_has_none():
    assert tuning_cents(vibrato(415.3 * 2 ** (20 / 1200), 30)[0], RATE) == pytest.approx(20, abs=3)
    assert tuning_cents(noise(), RATE) == 0
