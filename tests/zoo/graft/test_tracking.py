import mir_eval
import numpy as np
import pytest

import timbrezoo
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, noise, tune
from timbrekit.level import at_working_level
from timbrekit.symbolic.notes import midi_to_hz
from zoo.graft.notes import TrackedNote, is_struck
from zoo.graft.tracking import track, without_rumble


@pytest.fixture(scope="module")
def tracker():
    return timbrezoo.load("graft").tracker


def following(pitches):
    """Five harmonics whose pitch is the MIDI number `pitches` at each sample."""
    phase = 2 * np.pi * np.cumsum(midi_to_hz(pitches)) / RATE
    return sum(0.1 * np.sin(k * phase) / k for k in range(1, 6)).astype(np.float32)


def test_a_legato_semitone_is_a_new_note_and_a_vibrato_or_a_glide_is_not(tracker):
    times = np.arange(RATE) / RATE
    pitches = np.r_[np.full(RATE // 2, 60), 61 + 0.5 * np.sin(2 * np.pi * 6 * times), 65 + 4 * times]
    tracked = track(following(pitches), RATE, tracker)
    assert not tracked.polyphonic
    assert [note.start for note in tracked.notes] == pytest.approx([0, 50, 150], abs=3)
    assert [note.key for note in tracked.notes] == pytest.approx([60, 61, 67], abs=0.15)


def test_a_repeated_pitch_is_as_many_notes(tracker):
    note = np.r_[tune([64], each=0.27), np.zeros(RATE * 3 // 100, np.float32)]
    assert [one.start for one in track(np.tile(note, 3), RATE, tracker).notes] == pytest.approx([0, 30, 60], abs=3)


@pytest.mark.parametrize("cents", [0, -35])
def test_mir_eval_finds_the_notes_of_three_voices_in_their_own_tuning(cents, tracker):
    voices = np.array([[48, 53, 55, 45], [64, 69, 71, 61], [70, 75, 77, 67]]) + cents / 100
    tracked = track(sum(tune(voice, each=0.5, rolloff=1.5) for voice in voices), RATE, tracker)
    wanted = np.tile([[0, 0.5], [0.5, 1], [1, 1.5], [1.5, 2]], (3, 1)), midi_to_hz(voices.ravel())
    found = (
        np.array([[one.start, one.end] for one in tracked.notes]) / 100,
        midi_to_hz([one.key for one in tracked.notes]),
    )
    precision, recall, *_ = mir_eval.transcription.precision_recall_f1_overlap(*wanted, *found, pitch_tolerance=10)
    assert tracked.polyphonic and min(precision, recall) > 0.9


def test_noise_has_no_note(tracker):
    assert not track(noise(), RATE, tracker).notes


def test_only_a_note_that_starts_at_once_and_then_falls_is_struck():
    falling, swell = -0.15 * np.arange(60), np.linspace(-20, 0, 8)
    contours = {"piano": falling, "organ": np.zeros(60), "staccato in a hall": np.r_[swell, falling]}
    assert {name: is_struck([one], False) for name, one in contours.items()} == {
        "piano": 1,
        "organ": 0,
        "staccato in a hall": 0,
    }


def test_a_faint_rumble_is_no_note_but_a_loud_low_one_is():
    def keys(low_db):
        tune = [TrackedNote(30 * at, np.full(30, 72.0 + at), np.full(30, -20.0)) for at in range(4)]
        return [one.key for one in without_rumble([*tune, TrackedNote(130, np.full(9, 31.0), np.full(9, low_db))])]

    assert keys(-50.0) == [72, 73, 74, 75] and keys(-24.0) == [72, 73, 74, 75, 31]


@pytest.mark.slow
def test_the_shipped_tracker_finds_the_notes_of_held_out_chorales(tracker):
    scores = []
    for case in find_suite("poly-val").cases[:12]:
        found = track(at_working_level(case.content.load().at(RATE), RATE), RATE, tracker).notes
        wanted = np.array([[one.start, one.end] for one in case.notes]), midi_to_hz([one.pitch for one in case.notes])
        found = np.array([[one.start, one.end] for one in found]) / 100, midi_to_hz([one.key for one in found])
        scores.append(mir_eval.transcription.precision_recall_f1_overlap(*wanted, *found, offset_ratio=None)[2])
    assert np.mean(scores) > 0.93
