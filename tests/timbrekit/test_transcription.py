import numpy as np
import pretty_midi
import pytest
from hypothesis import given
from hypothesis import strategies as st

from timbrekit.errors import UserError
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.symbolic.notes import Note, note_table, piano_roll
from timbrekit.transcription import Transcription


def test_a_run_of_frames_is_a_note_but_one_frame_is_not():
    roll = np.zeros((2, 88, 10), bool)
    roll[1, 39, :3] = roll[1, 39, 8:] = roll[1, 50, 5] = True
    assert Transcription.of_roll(roll, ["piano", "cello"], 1.0).parts == {
        "cello": (Note(0, 2.5, 60, 100), Note(7.5, 9.5, 60, 100))
    }


@given(st.integers(0, 1000))
def test_the_notes_give_the_roll_back(seed):
    roll = (np.random.default_rng(seed).random((2, 88, 8)) < 0.2).repeat(2, axis=2)
    table = note_table(enumerate(Transcription.of_roll(roll, "ab", 0.032).parts.values()))
    np.testing.assert_array_equal(piano_roll(table, 2, np.arange(16) * 0.032), roll)


def test_pretty_midi_reads_each_track_also_hours_in(tmp_path):
    notes = (Note(0.016, 0.5, 60, 100), Note(0.5, 1.0, 60, 100), Note(3 * 3600, 3 * 3600 + 0.064, 21, 100))
    names = ["violin", "cello", *(f"oud {number}" for number in range(10)), "竹笛"]
    Transcription(dict.fromkeys(names, notes)).write(tmp_path / "a.MID")
    tracks = pretty_midi.PrettyMIDI(str(tmp_path / "a.MID")).instruments
    assert [(track.name, track.program) for track in tracks[:3]] == [("violin", 40), ("cello", 42), ("oud 0", 0)]
    assert len(tracks) == 13 and not any(track.is_drum for track in tracks)
    for track in tracks:
        read = [(note.start, note.end, note.pitch) for note in track.notes]
        np.testing.assert_allclose(read, [(note.start, note.end, note.pitch) for note in notes], atol=1e-6)
    with pytest.raises(UserError, match=r"must end in \.mid"):
        Transcription({}).write(tmp_path / "a.wav")


def test_a_rendering_sounds_the_note_when_it_is_due():
    sound = Transcription({"flute": (Note(0.5, 1.0, 69),)}).rendered(16_000, 16_000, find_soundfont())
    assert np.abs(np.fft.rfft(sound)).argmax() == pytest.approx(440, abs=4) and np.abs(sound[:7500]).max() < 1e-4
