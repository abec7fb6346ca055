"""What a listener would check. `tests/faults` has tunings, noise, levels and extreme pitches."""

import librosa
import numpy as np
import pytest

import timbrezoo
from tests.signals import decibels, peak_hz, tune
from timbrekit.audio import Audio, write_audio
from timbrekit.errors import UserError
from timbrekit.pitch.yin import track_yin
from timbrezoo.cli import main
from zoo.graft.module import Graft
from zoo.graft.notes import TrackedNote
from zoo.graft.tracking import Tracked, phrased

RATE = 44_100
TIMES = np.arange(RATE) / RATE


def note(hz, amplitude, envelope=1.0, cents=0.0):
    """A second of harmonics up to 20 kHz. `amplitude` takes a harmonic's number and frequency."""
    phase = 2 * np.pi * np.cumsum(np.broadcast_to(hz * 2 ** (cents / 1200), RATE)) / RATE
    samples = sum(amplitude(k, k * hz) * np.sin(k * phase) for k in range(1, 20_000 // hz + 1))
    return Audio(
        (0.1 * envelope * samples * (200 * np.minimum(TIMES, TIMES[::-1])).clip(max=1)).astype(np.float32), RATE
    )


def saw(k, hz):
    return 1 / k


def levels(audio, hz):
    """The level of each harmonic in dB, in the middle half second."""
    spectrum = np.abs(np.fft.rfft(audio.samples[RATE // 4 :][: RATE // 2] * np.hanning(RATE // 2))) ** 2
    return np.array([10 * np.log10(spectrum[(k * hz - 20) // 2 :][:20].sum()) for k in range(1, 21_000 // hz)])


def graft(content, like, **flags):
    return timbrezoo.transfer("graft", content, like=like, octave=flags.pop("octave", 0), **flags)


def test_a_formant_stays_at_its_frequency_when_the_note_moves():
    vowel = note(200, lambda k, hz: 1 / k + np.exp(-(((hz - 3000) / 500) ** 2)))
    for model, wanted in ((Graft(), 3000), (Graft(formants=False), 4500)):
        output = timbrezoo.transfer(model, note(300, saw), like=vowel, octave=0)
        assert 300 * (4 + levels(output, 300)[3:].argmax()) == wanted


def test_weak_even_harmonics_stay_even_when_the_note_moves():
    found = levels(graft(note(300, saw), note(220, lambda k, hz: (0.03, 1)[k % 2] / k)), 300)
    assert (found[0:8:2] - found[1:8:2] > 20).all()


def test_the_output_has_the_references_bandwidth():
    content, bright = note(330, lambda k, hz: k < 4), note(300, saw)
    full, narrow = (levels(graft(content, like), 330) for like in (bright, Audio(bright.at(16_000), 16_000)))
    assert full[49] - full[0] == pytest.approx(decibels(1 / 50), abs=3)  # at 16.5 kHz
    assert narrow[49] - narrow[0] < -80


def test_a_note_takes_the_references_decay_and_loses_its_own():
    steady, dying = note(300, saw), note(260, saw, 10 ** (-TIMES))  # by 20 dB a second

    def fall(audio):
        return decibels(audio.samples[int(0.7 * RATE) :][:4410].std() / audio.samples[int(0.2 * RATE) :][:4410].std())

    assert fall(graft(steady, dying)) == pytest.approx(-10, abs=1.5)
    assert fall(graft(dying, steady)) == pytest.approx(0, abs=1.5)


def test_a_plain_note_takes_the_references_vibrato_and_keeps_its_pitch():
    output = graft(note(300, saw), note(260, saw, cents=25 * np.sin(2 * np.pi * 6 * TIMES)))
    cents = 1200 * np.log2(track_yin(output.at(16_000)).hz[20:-20] / 300)
    assert cents.mean() == pytest.approx(0, abs=4) and cents.std() == pytest.approx(25 / 2**0.5, rel=0.3)


def test_a_long_note_from_a_short_donor_is_steady():
    short = Audio(tune([62, 65], each=0.15), 16_000)
    loudness = decibels(librosa.feature.rms(y=graft(Audio(tune([64], each=3), 16_000), short).samples)[0, 8:-8])
    assert np.ptp(loudness) < 2


def test_a_struck_note_goes_on_dying_after_its_donor_has_ended():
    short = note(260, saw, 10 ** (-TIMES) * (TIMES < 0.35))  # by 20 dB a second
    output = graft(note(300, saw), short).samples
    assert decibels(output[int(0.85 * RATE) :][:4410].std() / output[: RATE // 10].std()) == pytest.approx(-17, abs=3)


@pytest.mark.parametrize(("db_a_second", "lowest", "highest"), [(100, -22, -10), (2000, -200, -35)])
def test_a_note_rings_on_as_the_references_do(db_a_second, lowest, highest):
    melody = sum(
        note(hz, saw, 10 ** (-db_a_second * (TIMES - start - 0.3).clip(0) / 20) * (start <= TIMES)).samples
        for hz, start in ((260, 0), (310, 0.3))
    )
    output = graft(note(300, saw, TIMES < 0.5), Audio(melody, RATE)).samples
    ring, held = (output[round(seconds * RATE) :][:882].std() for seconds in (0.6, 0.4))
    assert lowest < decibels(ring / held) < highest


def test_a_stiff_strings_partials_stay_sharp():
    partials = 220 * np.arange(1, 13) * np.sqrt(1 + 4e-4 * np.arange(1, 13) ** 2)
    string = 0.1 * 10 ** (-TIMES / 2) * (1 / np.arange(1, 13) @ np.sin(2 * np.pi * partials[:, None] * TIMES))
    spectrum = np.abs(np.fft.rfft(graft(note(233, saw), Audio(string.astype(np.float32), RATE)).samples))
    assert 2250 + spectrum[2250:2450].argmax() == pytest.approx(partials[9] * 233 / 220, abs=8)  # not 2,330 Hz


def test_a_melody_on_ringing_strings_does_not_pile_up_under_a_bow():
    notes = [TrackedNote(20 * number, np.full(70, 60.0 + number), -0.2 * np.arange(70)) for number in range(6)]
    assert [len(one) for one in phrased(Tracked(notes, True), onto_struck=False)] == [20] * 5 + [70]
    assert [len(one) for one in phrased(Tracked(notes, True), onto_struck=True)] == [70] * 6


def test_the_references_rumble_comes_along_unless_it_is_turned_off():
    like = note(300, saw)
    like = Audio(like.samples + (0.003 * np.sin(2 * np.pi * 40 * TIMES)).astype(np.float32), RATE)
    kept, dropped = (
        np.abs(np.fft.rfft(timbrezoo.transfer(model, note(330, saw), like=like).samples * np.hanning(RATE)))
        for model in (Graft(), Graft(low_noise=False))
    )
    assert decibels(np.linalg.norm(kept[20:60]) / np.linalg.norm(kept[310:350])) == pytest.approx(-30, abs=2)
    assert decibels(np.linalg.norm(dropped[20:60]) / np.linalg.norm(dropped[310:350])) < -60


def test_a_chord_stays_that_chord():
    chord = Audio(sum(tune([pitch], each=1) for pitch in (55, 64, 70)), 16_000)
    output = graft(chord, note(260, lambda k, hz: 1 / k**2))
    chroma = librosa.feature.chroma_stft(y=output.samples, sr=16_000, n_fft=4096, tuning=0).mean(1)
    assert sorted(chroma.argsort()[-3:]) == [4, 7, 10]


def test_a_blend_goes_from_one_reference_to_the_other():
    content, dull, bright = note(300, saw), note(280, lambda k, hz: k**-2.5), note(320, saw)
    tilts = [np.diff(levels(graft(content, dull, blend=bright, amount=one), 300)[[0, 9]])[0] for one in (0, 0.5, 1)]
    assert tilts[0] + 8 < tilts[1] < tilts[2] - 5
    assert [tilts[0], tilts[2]] == pytest.approx([-50, -20], abs=3)


@pytest.mark.parametrize(
    ("hz", "octave", "wanted"), [(110, "auto", 440), (330, "auto", 330), (311, "auto", 311), (330, -1, 165)]
)
def test_a_tune_moves_into_the_references_octave_unless_it_is_near_or_told(hz, octave, wanted):
    output = graft(note(hz, saw), note(440, lambda k, hz: 1 / k**2), octave=octave)
    assert peak_hz(output.samples, RATE) == pytest.approx(wanted, rel=0.003)


def test_a_reference_with_no_pitch_still_carries_the_tune():
    hiss = Audio(np.random.default_rng(0).standard_normal(RATE).astype(np.float32) / 10, RATE)
    assert np.median(track_yin(graft(note(300, saw), hiss).at(16_000)).hz) == pytest.approx(300, rel=0.01)


def test_it_plays_a_drawn_curve_at_its_pitch_and_loudness(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_audio("like.wav", note(260, lambda k, hz: 1 / k**2))
    (tmp_path / "tune.csv").write_text("time,f0,loudness\n0,110,-30\n1,110,-30\n1,440,-36\n2,440,-36\n2,0,-36\n3,0,-36")
    assert main(["synthesize", "graft", "tune.csv", "--like", "like.wav", "--output", "out.wav"]) == 0
    low, high, rest = (
        one[RATE // 4 :][: RATE // 2] for one in timbrezoo.read_audio("out.wav").samples.reshape(3, RATE)
    )
    assert [peak_hz(low, RATE), peak_hz(high, RATE)] == pytest.approx([110, 440], rel=0.003) and not rest.any()
    weights = 10 ** (librosa.A_weighting(np.fft.rfftfreq(len(low), 1 / RATE).clip(1)) / 20)
    weighted = [decibels(np.fft.irfft(np.fft.rfft(one) * weights).std()) for one in (low, high)]
    assert weighted == pytest.approx([-30, -36], abs=1.5)
    assert main(["synthesize", "graft", "tune.csv", "--like", "like.wav", "--output", "like.wav"]) == 2
    with pytest.raises(UserError, match="--like"):
        timbrezoo.synthesize("graft", "tune.csv")
