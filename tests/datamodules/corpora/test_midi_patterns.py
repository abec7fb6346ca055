import io

import mido
import pytest

from datamodules.checking import check_data
from tests.twins import put
from timbrekit.errors import UserError
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.midi import parse_midi


def note(pitch, channel=0):
    """One beat."""
    return [
        mido.Message("note_on", note=pitch, channel=channel),
        mido.Message("note_off", note=pitch, channel=channel, time=480),
    ]


def tempo(bpm):
    return mido.MetaMessage("set_tempo", tempo=mido.bpm2tempo(bpm))


def rest(beats):
    return mido.MetaMessage("end_of_track", time=480 * beats)


def midi(*tracks, kind=2):
    buffer = io.BytesIO()
    mido.MidiFile(type=kind, ticks_per_beat=480, tracks=list(map(mido.MidiTrack, tracks))).save(file=buffer)
    return buffer.getvalue()


LOW, HIGH = [*note(60), *note(62)], [*note(72), *note(74)]


@pytest.mark.parametrize(
    ("data", "onsets"),
    [
        (midi(LOW, HIGH), [0, 0.5, 1, 1.5]),
        (midi(LOW, HIGH, kind=1), [0, 0, 0.5, 0.5]),
        (midi(LOW), [0, 0.5]),
        (midi([*LOW, rest(2)], HIGH), [0, 0.5, 2, 2.5]),
        (midi([tempo(60), *LOW], HIGH, [tempo(240), *LOW]), [0, 1, 2, 2.5, 3, 3.25]),
        (midi([*note(60), tempo(60), *note(62), tempo(30), rest(1)], HIGH), [0, 0.5, 3.5, 4]),
        (midi(note(36, channel=9), [rest(1)], [], HIGH), [1, 1.5]),
    ],
    ids=["plain", "type 1", "one", "closing rest", "own tempi", "tempo changes", "drums and empty patterns"],
)
def test_the_patterns_of_a_type_2_file_play_in_turn(tmp_path, data, onsets):
    assert [one.start for one in read_notes(put(tmp_path / "a.mid", data))] == pytest.approx(onsets, abs=1e-3)


def test_a_part_runs_through_the_patterns_and_channels_stay_apart():
    violin = mido.Message("program_change", program=40)
    score = parse_midi(midi([*LOW, *note(48, channel=1)], [violin, *HIGH], LOW), "it")
    parts = [(part.program, part.count, [one.pitch for one in part.notes]) for part in score.parts]
    assert parts == [(0, 4, [60, 62, 60, 62]), (0, 1, [48]), (40, 2, [72, 74])] and score.seconds == 3.5


def test_the_limit_is_on_all_patterns_together_and_a_cut_file_is_refused():
    with pytest.raises(UserError, match="minutes of music"):
        parse_midi(midi(*[[*LOW, rest(2000)]] * 20), "it")
    with pytest.raises(UserError, match="damaged"):
        parse_midi(midi(LOW, HIGH)[:-9], "it")


@pytest.mark.parametrize("corpus", ["folder", "lakh"])
def test_a_corpus_renders_them_in_turn_under_keys_of_their_own(tmp_path, corpus):
    put(tmp_path / "a.mid", midi(LOW, HIGH))
    for _ in range(2):  # the second time from the index
        (track,) = check_data(corpus, tmp_path).tracks
        assert [one.start for one in track.source.notes()] == [0, 0.5, 1, 1.5]
        assert track.source.identity[0] == "patterns"
