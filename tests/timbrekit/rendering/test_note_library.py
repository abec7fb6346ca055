import logging
import shutil
from pathlib import Path

import librosa
import numpy as np
import pytest
import soundfile
from scipy.signal import butter, sosfiltfilt

from tests.recorded_notes import RATE, recorded_note
from tests.signals import decibels, notes_of
from timbrekit.audio import Audio, resample, write_audio
from timbrekit.errors import UserError
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.level import frame_rms
from timbrekit.rendering.note_library import NoteLibrary, find_library
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note

VIOLIN, PIANO = 40, 0


@pytest.fixture
def library(note_folder):
    return find_library(f"notes:{note_folder}")


def play(library, notes, seconds, program=VIOLIN, rate=16_000, **curves):
    return Rendering(Part(tuple(notes), program, **curves), seconds, library).load(rate)


def pitch_of(samples):
    return librosa.hz_to_midi(librosa.yin(samples, fmin=80, fmax=2000, sr=16_000, frame_length=512, hop_length=160))


@pytest.mark.parametrize("program", [VIOLIN, PIANO])
def test_a_tune_is_in_tune_whatever_the_files_are_called(library, program):
    pitches = [57, 64, 66, 73, 60, 59.5]
    found = pitch_of(play(library, notes_of(pitches), 2.5, program))
    assert [np.median(found[40 * n + 20 : 40 * n + 36]) for n in range(6)] == pytest.approx(pitches, abs=0.06)


def test_a_note_starts_on_time_and_a_rest_is_silent(library):
    samples = play(library, [Note(0.5, 0.8, 86)], 2)
    assert np.argmax(np.abs(samples) > 0.3 * np.abs(samples).max()) / 16_000 == pytest.approx(0.51, abs=0.01)
    assert np.abs(samples[:7900]).max() < 1e-4 > np.abs(samples[24_000:]).max()


def test_a_note_is_held_far_longer_than_its_recording_without_a_bump_or_a_click(library):
    samples = play(library, [Note(0, 6, 71, 40)], 6, rate=RATE)[RATE // 2 : -RATE // 2]
    levels = decibels(frame_rms(samples, 882)[2:-2])
    assert np.ptp(levels) < 1 and clicks_db(samples) < -50
    assert np.ptp(pitch_of(resample(samples, RATE, 16_000))[5:-5]) < 0.12  # the recording drifts by 0.4


def clicks_db(samples):
    """The peak above 12 kHz, where the notes have nothing, against the RMS."""
    above = sosfiltfilt(butter(8, 12_000, "highpass", fs=RATE, output="sos"), samples)[500:-500]
    return decibels(np.abs(above).max() / samples.std())


def test_legato_has_no_click_and_no_gap_but_a_repeated_note_is_attacked(library):
    line = play(library, notes_of([60, 62, 64, 65, 67, 69, 71, 72, 71, 69, 67, 65], 0.25), 3, rate=RATE)
    assert clicks_db(line) < -45
    repeated = play(library, notes_of([60] * 12, 0.25), 3, rate=RATE)
    dips = [decibels(frame_rms(one, 245)[45:500:45] / one.std()) for one in (line, repeated)]  # at the joins
    assert dips[0].max() > -1.5 and np.median(dips[1]) < -2


def test_a_piano_note_dies_away(library):
    samples = play(library, [Note(0, 3, 65)], 3, PIANO)
    assert decibels(samples[9600:11200].std() / samples[1600:3200].std()) == pytest.approx(-8.7, abs=0.7)  # 1 / e


def test_a_loud_note_takes_the_loud_recording(library):
    soft, loud = (play(library, [Note(0, 0.8, 66, velocity)], 1) for velocity in (40, 120))
    centroids = [np.median(librosa.feature.spectral_centroid(y=one, sr=16_000)[0, 4:20]) for one in (soft, loud)]
    assert centroids[1] > 2 * centroids[0] and loud.std() > 3 * soft.std()


def test_bend_and_swell_are_followed(library):
    samples = play(library, [Note(0, 2, 66)], 2, bend=np.repeat([0.0, 1.5], 100), swell=np.repeat([1.0, 0.25], 100))
    assert pitch_of(samples)[[50, 150]] == pytest.approx([66, 67.5], abs=0.06)
    assert samples[20_000:28_000].std() / samples[4000:12_000].std() == pytest.approx(0.25, rel=0.05)


def test_a_note_with_its_own_vibrato_gets_no_second_one(tmp_path):
    write_audio(tmp_path / "cello" / "a.wav", Audio(recorded_note(60, 3, vibrato=0.2), RATE))
    added = 0.5 * np.sin(2 * np.pi * 4 * np.arange(200) / 100)
    samples = play(find_library(f"notes:{tmp_path}"), [Note(0, 2, 60)], 2, 42, bend=added, vibrato=added)
    assert pitch_of(samples)[70:180].std() == pytest.approx(0.2 / np.sqrt(2), abs=0.04)


def test_takes_vary_but_a_part_always_gets_the_same_ones(tmp_path):
    for number, first in enumerate((1.0, -1.0)):  # two takes that differ in the phase of one harmonic alone
        write_audio(tmp_path / "guitar" / f"{number}.wav", Audio(recorded_note(60, decay=0.3, first=first), RATE))
    library, notes = find_library(f"notes:{tmp_path}"), [Note(n, n + 0.3, 60) for n in range(4)]
    samples = play(library, notes, 4, 24)
    assert np.corrcoef(samples.reshape(4, -1))[0].round(1).tolist()[1] < 0.9
    assert np.array_equal(samples, play(library, notes, 4, 24))


def test_a_stereo_mp3_at_another_rate_plays_like_a_clean_file(tmp_path):
    note = resample(recorded_note(69.2), RATE, 48_000)
    (tmp_path / "flute").mkdir()
    soundfile.write(tmp_path / "flute" / "NOTE.MP3", np.c_[note, note / 2], 48_000)
    samples = play(find_library(f"notes:{tmp_path}"), [Note(0, 1, 70)], 1, 73)
    assert np.median(pitch_of(samples)) == pytest.approx(70, abs=0.05)


def test_bad_files_and_unknown_instruments_are_named_and_left_out(note_folder, tmp_path, caplog):
    folder = Path(shutil.copytree(note_folder, tmp_path / "mine"))
    (folder / "piano" / "cut.wav").write_bytes(b"RIFF")
    write_audio(folder / "piano" / "quiet.wav", Audio(np.zeros(RATE, np.float32), RATE))
    write_audio(folder / "piano" / "concert.wav", Audio(np.zeros(121_000, np.float32), 1000))
    write_audio(folder / "theremin" / "a.wav", Audio(recorded_note(69), RATE))
    with caplog.at_level(logging.WARNING):
        assert play(find_library(f"notes:{folder}"), notes_of([60]), 0.5, PIANO).std() > 0.01
    assert all(text in caplog.text for text in ("cut.wav", "quiet.wav is silent", "limit of 120 s", "theremin"))


def test_a_library_is_known_by_its_sounds_and_not_its_place(note_folder, library, tmp_path):
    moved, changed = (Path(shutil.copytree(note_folder, tmp_path / name)) for name in ("moved", "changed"))
    (moved / "piano" / "A0.wav").rename(moved / "piano" / "z.wav")
    (changed / "piano" / "A0.wav").unlink()
    assert find_library(f"notes:{moved}").sha256 == library.sha256 != find_library(f"notes:{changed}").sha256
    assert find_library(library.path) is library and str(tmp_path.parent) not in library.name


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("recorded-judges", "timbrezoo data fetch recorded"),
        ("notes:nowhere", "there is no folder"),
        ("notes:.", "holds no notes"),
        ("recorded-judge", "recorded-judges, recorded-per-target, notes:FOLDER"),
    ],
)
def test_a_missing_library_names_the_cure(name, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UserError, match=message):
        find_library(name)


def test_a_missing_instrument_is_named(library):
    with pytest.raises(UserError, match="has no oboe, only: piano, violin"):
        play(library, notes_of([60]), 1, 68)


def test_a_users_soundfont_named_recorded_is_still_that(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    shutil.copy(find_soundfont().path, "recorded")
    font = find_library("recorded")
    assert not isinstance(font, NoteLibrary) and font.sha256 == find_soundfont().sha256
    assert "your SoundFont file" in caplog.text
