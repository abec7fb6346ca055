"""What a musician brings: other tunings, noise, consonants, extreme pitches and soft notes."""

from dataclasses import replace
from functools import cache

import librosa
import numpy as np
import pytest
from scipy.signal import butter, sosfilt

import timbrezoo
from tests.methods import REFERENCE, ready
from tests.signals import RATE, decibels, noise, tone, tune
from timbrekit.audio import Audio
from timbrekit.pitch.yin import track_yin
from zoo.inference.dynamics import with_dynamics_of
from zoo.inference.pipeline import run_transfer
from zoo.registry import cards

REPAIRS = ("follow_tuning", "follow_dynamics", "refine_pitch", "mute_unpitched")
TRAINED = [card.name for card in cards().values() if card.needs_weights]
ORIGINAL = [card.name for card in cards().values() if card.original]
EVERY = [*dict.fromkeys(TRAINED + ORIGINAL), pytest.param("ddsp+full-band", marks=pytest.mark.slow)]
TUNE = [62, 64, 66, 69, 67, 64]


def those_with(repair):
    found = [name for name in TRAINED if repair in cards()[name].completed({})]
    assert found
    return found


@cache
def shipped(name, target="violin"):
    return ready(name) if name in ORIGINAL else timbrezoo.load(name, target)


def played(name, samples, target="violin", octave=0):
    return run_transfer(shipped(name, target), Audio(samples.astype(np.float32), RATE), REFERENCE, octave).samples


def middles(samples, count):
    return [note[len(note) // 4 : -len(note) // 4] for note in np.array_split(samples, count)]


def pitches_of(samples, count):
    return np.array([librosa.hz_to_midi(np.median(track_yin(note).hz)) for note in middles(samples, count)])


def levels_of(samples, count):
    levels = np.array([decibels(note.std() + 1e-12) for note in middles(samples, count)])
    return levels - levels[0]


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("cents", [-32, pytest.param(47, marks=pytest.mark.slow)])
def test_a_tune_keeps_its_own_tuning(name, cents):
    wanted = np.array(TUNE) + cents / 100
    np.testing.assert_allclose(pitches_of(played(name, tune(wanted)), len(TUNE)), wanted, atol=0.25)


@pytest.mark.parametrize("name", [name for name in TRAINED if cards()[name].transcribes])
def test_a_tune_a_quarter_tone_off_is_transcribed_on_one_set_of_keys_and_in_time(name):
    samples = np.r_[np.zeros(6 * RATE, np.float32), tune(np.array(TUNE) + 0.5, each=0.5)]
    notes = [note for part in timbrezoo.transcribe(shipped(name), Audio(samples, RATE)).parts.values() for note in part]
    keys = [{note.pitch for note in notes if note.start < 6.25 + step / 2 < note.end} for step in range(len(TUNE))]
    assert keys in ([{pitch + up} for pitch in TUNE] for up in (0, 1))
    assert min(note.start for note in notes) == pytest.approx(6, abs=0.07)  # retuning alone would move it by 0.17 s


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("steps", [[0, -10, -20, -30, -40], pytest.param([0, -24, 8, -8, -38], marks=pytest.mark.slow)])
@pytest.mark.parametrize("target", ["saxophone", pytest.param("violin", marks=pytest.mark.slow)])
def test_each_note_keeps_its_level(name, steps, target):
    samples = np.concatenate([tune([67], each=0.7) * 10 ** (step / 20) for step in steps])
    np.testing.assert_allclose(levels_of(played(name, samples, target), len(steps)), steps, atol=3)


@pytest.mark.parametrize("name", EVERY)
def test_room_noise_an_s_and_a_breath_come_out_no_louder_than_they_went_in(name):
    def hiss(band, level):
        samples = sosfilt(butter(2, band, "bandpass", fs=RATE, output="sos"), noise(0.6))
        return samples / samples.std() * hum.std() * 10 ** (level / 20)

    hum = tune([45], each=0.6, rolloff=2.5)
    parts = [hum, hiss((30, 7900), -30), hum, hiss((4000, 7900), -15), hum, hiss((500, 3000), -25)]
    levels = levels_of(played(name, np.concatenate(parts), "cello"), len(parts))
    assert (levels[1::2] <= [-30, -15, -25]).all() and (levels[::2] > -3).all()


@pytest.mark.parametrize("name", EVERY)
def test_a_whistle_above_2_khz_is_moved_whole(name):
    whistle = np.array([89, 92, 95, 97, 100, 102, 104])
    moved = pitches_of(played(name, tune(whistle, rolloff=4), octave="auto"), len(whistle)) - whistle
    assert any(np.allclose(moved, -12 * octaves, atol=0.3) for octaves in (1, 2, 3, 4))


@pytest.mark.parametrize("name", EVERY)
@pytest.mark.parametrize("hz", [31, 46])
def test_a_very_low_note_has_no_sidebands_when_it_is_moved_up(name, hz):
    output = played(name, tone(hz, 1.6, rolloff=1), "cello", octave=2)[4800 : 4800 + RATE]
    spectrum = decibels(np.abs(np.fft.rfft(output * np.hanning(RATE))))  # a bin for each hertz
    assert abs((spectrum.argmax() + 2 * hz) % (4 * hz) - 2 * hz) < hz / 3  # the loudest partial is a harmonic
    # Filtered noise and Griffin-Lim spread a low fundamental over several bins, so no one bin gives its level.
    level = spectrum[4 * hz] if name.partition("+")[0] in those_with("refine_pitch") + ORIGINAL else spectrum.max()
    assert max(spectrum[3 * hz], spectrum[5 * hz]) < level - 40


def test_a_note_in_a_chunk_of_muted_noise_does_not_take_the_noises_energy(monkeypatch):
    model = shipped(those_with("mute_unpitched")[0])
    monkeypatch.setattr(model, "card", replace(model.card, chunk_seconds=3))
    samples = np.r_[tune([67] * 5), noise(1.5), tune([67]), noise(1.1)]
    output = run_transfer(model, Audio(samples, RATE)).samples
    for note in (slice(8000, 11_000), slice(57_600, 60_600)):
        assert decibels(output[note].std() / samples[note].std()) == pytest.approx(0, abs=2)


def test_a_tune_in_another_tuning_is_encoded_as_the_same_codes_at_its_own_times():
    model = shipped("vq-timbre")
    plain, flat = (timbrezoo.encode(model, Audio(tune([67 + off], each=2), RATE)) for off in (0, -0.4))
    assert np.bincount(plain["codes"]).argmax() == np.bincount(flat["codes"]).argmax()
    assert flat["times"][-1] == pytest.approx(2, abs=0.025)


def test_noise_alone_gives_silence_and_says_why(caplog):
    assert not played(those_with("mute_unpitched")[0], noise()).any() and "found no note" in caplog.text


def test_a_struck_note_keeps_its_decay_when_it_follows_a_steady_one():
    steady, decay = tune([60, 60], each=1), np.tile(10 ** (-np.arange(RATE) / RATE), 2)  # 20 dB in each note
    content = steady * np.repeat([1, 0.1], RATE)
    levels = levels_of(with_dynamics_of(steady * decay, content, RATE), 8)
    assert levels[4] == pytest.approx(-20, abs=1.5) and levels[3] < -10 and levels[7] < -30


@pytest.mark.parametrize("repair", REPAIRS)
def test_a_repair_makes_a_network_adapted(repair):
    for card in (cards()[name] for name in those_with(repair)):
        assert card.network_of(card.completed(card.as_published) | {repair: False}) == "published"
        assert card.network_of(card.completed(card.as_published) | {repair: True}) == "adapted"
