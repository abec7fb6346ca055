"""`mrstft`, `onset_f1` and `dynamics_error`, on sounds whose answers are known on paper."""

import librosa
import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from benchmarks.metrics.functional import Clip, dynamics_error, lsd, mrstft, onset_f1
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, noise, notes_of, tone, tune
from timbrekit.symbolic.notes import Note, midi_to_hz

MELODY = [60, 64, 67, 62, 69, 65]
TIMES = np.arange(4 * RATE) / RATE


def glide(pitches, rolloff=1):
    """One unbroken tone that follows a MIDI pitch for each sample."""
    cycles = np.cumsum(midi_to_hz(pitches)) / RATE
    return sum(np.sin(2 * np.pi * k * cycles) / k**rolloff for k in range(1, 11))


def played(levels_db, decay_db=0.0, attack=0.01, rolloff=1):
    """Half a second on 440 Hz for each level, falling by `decay_db`, and then a tenth of a second's rest."""
    times = TIMES[: RATE // 2]
    shape = np.clip(np.minimum(times / attack, (0.5 - times) / 0.01), 0, 1) * 10 ** (-decay_db * times / 0.5 / 20)
    note = np.pad(tone(440, 0.5, rolloff=rolloff) * shape, (0, RATE // 10))
    return np.concatenate([note * 10 ** (level / 20) for level in levels_db])


def test_mrstft_matches_its_definition_on_librosa():
    def spectrum(samples, size):
        power = abs(librosa.stft(samples / samples.std(), n_fft=size, hop_length=size // 2, pad_mode="reflect")) ** 2
        return 10 * np.log10(power + 1e-3 * np.sum(np.hanning(size + 1) ** 2))

    a, b = tune(MELODY, rolloff=3) + 0.1 * noise(2.4), tune(MELODY, rolloff=0.7)
    each = [np.sqrt(np.mean((spectrum(a, size) - spectrum(b, size)) ** 2, 0)).mean() for size in (4096, 8192, 16_384)]
    assert mrstft(0.01 * a, b) == pytest.approx(np.mean(each), rel=1e-3)


def test_mrstft_sees_partials_that_mel_bands_cannot_resolve():
    def cluster(offset):
        return sum(tone(hz + offset, 4) for hz in range(3000, 6000, 50)) + noise(4)

    sharp, moved, other = cluster(0), cluster(12), tone(440, 4, rolloff=1) + noise(4)
    assert mrstft(moved, sharp) / mrstft(other, sharp) > 5 * lsd(moved, sharp) / lsd(other, sharp)


def test_faint_hiss_in_empty_bins_hardly_moves_mrstft():
    sine = tone(440, 2)
    hiss = noise(2) * sine.std() / 0.1 * 10 ** (-50 / 20)
    assert mrstft(sine + hiss, sine) < 0.1  # 20 dB under the floor adds 0.04 dB on average


def test_onset_f1_on_paper():
    sound, starts = tune(MELODY), [0.0, 0.43, 0.8, 1.29]  # the last is 90 ms off, so 3 of 4 and of 6 match
    assert Clip(sound).onsets == pytest.approx(0.4 * np.arange(6), abs=0.015)
    assert onset_f1(sound, [Note(start, start + 0.1, 60) for start in starts]) == pytest.approx(2 * 3 / (4 + 6))


def test_a_chord_is_one_onset():
    notes = [*notes_of(MELODY), *(Note(note.start + 0.02, note.end, 48) for note in notes_of(MELODY))]
    assert onset_f1(tune(MELODY), notes) == 1


def test_onsets_against_the_content():
    content = tune(MELODY, rolloff=3)
    assert onset_f1(tune(np.add(MELODY, 12), rolloff=0.7), content) == 1
    assert onset_f1(np.pad(content, (RATE // 10, 0)), content) == onset_f1(0 * content, content) == 0
    assert onset_f1(content, 0 * content) is onset_f1(content, []) is None


def test_a_repeated_note_is_an_onset():
    assert Clip(played([0, -6, 0])).onsets == pytest.approx([0, 0.6, 1.2], abs=0.015)


@pytest.mark.parametrize("rolloff", [1, 8])
@pytest.mark.parametrize(("pitch", "depth"), [(48, 0.3), (72, 0.5), (60, 1.0)])
def test_vibrato_is_no_onset(pitch, depth, rolloff):
    wave = np.sin(2 * np.pi * 5.5 * TIMES)
    assert Clip(glide(pitch + depth * wave, rolloff) * (1 + 0.2 * wave)).onsets.tolist() == [0]


@pytest.mark.parametrize("rolloff", [1, 8])
@pytest.mark.parametrize(("pitch", "depth"), [(48, 0), (72, 0.4)])
def test_a_legato_semitone_is_an_onset(pitch, depth, rolloff):
    steps = pitch + np.array([0, 1, 3, 2, 4, 5, 4, 2.0])
    curve = gaussian_filter1d(np.repeat(steps, RATE // 2), 160) + depth * np.sin(2 * np.pi * 5.5 * TIMES)
    assert onset_f1(glide(curve, rolloff), notes_of(steps, 0.5)) == 1


@pytest.mark.parametrize("decays", [(0, 0), (25, 0), (0, 25), (25, 10)])
def test_flattened_accents_count_whichever_clip_decays(decays):
    output, content = played([0] * 6, decays[0]), played([0, -12] * 3, decays[1])
    assert dynamics_error(0.1 * output, content) == pytest.approx(6, abs=0.6)  # every note is 6 dB from the middle


def test_decay_and_a_slow_attack_are_no_fault_on_either_side():
    levels = [0, -12, -3, -9, 0]
    piano, violin = played(levels, decay_db=25, rolloff=2), played(levels, attack=0.12)
    assert dynamics_error(piano, violin) < 0.5 and dynamics_error(violin, piano) < 0.5


@pytest.mark.parametrize("contour_db", [5 * TIMES, 10 * np.sin(np.pi * TIMES)], ids=["crescendo", "swells"])
def test_dynamics_within_one_note_count(contour_db):
    steady = tone(440, 4, rolloff=1)
    shaped = steady * 10 ** (contour_db / 20)
    assert dynamics_error(steady, shaped) > 3 and dynamics_error(tone(880, 4) * 10 ** (contour_db / 20), shaped) < 0.1


def test_a_ground_truth_does_well():
    cases = [*find_suite("quick-val").cases[:4], *find_suite("poly-val").cases[:1]]
    assert {"piano", "guitar"} <= {case.source for case in cases} | {case.target for case in cases}
    for case in cases:
        content, truth = Clip(case.content.load().samples), Clip(case.truth.load().samples)
        assert max(dynamics_error(truth, content), dynamics_error(content, truth)) < 1.5
        assert onset_f1(truth, case.notes) > 0.85
