"""Recorded notes in a SoundFont's place, and the ways of playing that the Bach corpus adds."""

import shutil

import librosa
import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.suites.lookup import find_suite
from datamodules.corpora.bach import bach_tracks
from datamodules.corpora.options import RenderOptions
from datamodules.datamodule import TimbreData
from tests.signals import notes_of, peak_hz
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.rendering.note_library import find_library
from timbrekit.symbolic.notes import is_polyphonic
from timbrekit.transcription import Transcription


@pytest.fixture
def notes(note_folder):
    return f"notes:{note_folder}"


def data_of(fonts, needs, **options):
    render = RenderOptions(fonts, tracks=2, seconds=2)
    return TimbreData(render=render, seconds=1, batch_size=2, **options).serve(needs)


@pytest.mark.parametrize("shape", ["clips", "pairs", "domains", "aligned"])
def test_every_batch_shape_comes_from_recorded_notes_alone(notes, shape):
    named = {"instruments": "violin"} if shape == "domains" else {}
    data = data_of([notes], Needs(shape, 16_000, 512 if shape == "aligned" else None), **named)
    batch = next(iter(data.train_dataloader()))
    audio = [value for value in vars(batch).values() if value is not None and value.shape == (2, 16_000)]
    assert audio and all(0.01 < one.std() < 0.5 for one in audio)
    assert data.state_dict()["soundfonts"] == {find_library(notes).name: find_library(notes).sha256}
    assert set(data.state_dict()["programs"]) <= {0, 40}


def test_in_a_list_they_play_only_their_own_instruments(notes):
    tracks = bach_tracks(["violin", "oboe"], "train", RenderOptions([notes, "timgm6mb"], tracks=2))
    assert [track.source.played[0][0].name[:5] for track in tracks] == ["notes", "TimGM", "TimGM", "TimGM"]


def test_an_instrument_that_they_lack_is_refused_with_the_cure(notes):
    with pytest.raises(UserError, match=r"cannot play oboe\. Add a SoundFont"):
        data_of([notes], Needs("clips", 16_000), instruments="oboe")


def test_a_users_midi_is_played_on_them(notes, tmp_path):
    Transcription({"violin": notes_of([69] * 5)}).write(tmp_path / "violin" / "tune.mid")
    shutil.copytree(tmp_path / "violin", tmp_path / "lakh" / "Band")
    for corpus in (str(tmp_path / "violin"), f"lakh:{tmp_path / 'lakh'}"):
        data = data_of([notes], Needs("clips", 16_000), corpus=corpus, instruments="violin")
        (track,) = data._serving()[1].tracks
        assert track.source.played[0][0].name.startswith("notes:") and track.source.load(16_000).std() > 0.01


@pytest.mark.slow
def test_a_suite_and_a_transcribers_output_are_rendered_on_them(notes):
    suite = find_suite(f"solo-val:{notes}")
    assert suite.soundfont == find_library(notes).sha256 and suite.cases[0].truth.load().seconds == 4
    model = timbrezoo.load("unet-ae+rendered", soundfont=notes)
    assert model.soundfont is find_library(notes)
    played = Transcription({"piano": notes_of([69])}).rendered(8000, 16_000, model.soundfont)
    assert peak_hz(played) == pytest.approx(440, rel=0.005)


def test_every_pair_opens_with_the_same_note_or_with_silence(notes, clips):
    needs = Needs("pairs", 16_000, opening=True)
    crops = data_of([notes, "timgm6mb"], needs, instruments="violin,piano").crops("train")
    for index in range(6):
        harmonic = peak_hz(crops[index].opening.numpy()) / 311.13
        assert harmonic == pytest.approx(max(round(harmonic), 1), rel=0.02)
    assert torch.equal(data_of([notes], needs, corpus="content.wav").crops("train")[0].opening, torch.zeros(16_000))


def parts_of(name, **options):
    return [
        track.source.made.part.notes for track in bach_tracks([name], "val", RenderOptions(expression=0, **options))
    ]


def test_staccato_double_stops_and_headroom_change_the_notes():
    assert max(note.end - note.start for part in parts_of("oboe", staccato=1) for note in part) < 0.32
    assert max(note.end - note.start for part in parts_of("oboe") for note in part) > 0.32
    stopped = parts_of("violin", double_stops=1)
    assert all(map(is_polyphonic, stopped)) and min(note.pitch for part in stopped for note in part) >= 55
    assert not any(map(is_polyphonic, parts_of("oboe", double_stops=1)))
    assert 58 < max(note.pitch for part in parts_of("tuba", headroom=12) for note in part) <= 70


def test_an_instrument_can_be_left_out_of_one_soundfont(notes):
    options = RenderOptions([notes, "timgm6mb"], tracks=2, leave_out=["timgm6mb:Vln"])
    names = [track.source.played[0][0].name[:5] for track in bach_tracks(["violin", "piano"], "train", options)]
    assert names == ["notes", "notes", "notes", "TimGM"]


@pytest.mark.parametrize(
    "options", [{"staccato": 2}, {"headroom": -1}, {"leave_out": ["timgm6mb:oboe"]}, {"leave_out": ["oboe"]}]
)
def test_a_bad_option_is_named(options):
    with pytest.raises(UserError, match=f"render.{next(iter(options))}"):
        RenderOptions(**options)


def cents_off(track):
    """For each note that sounds alone for 60 ms, how far librosa's YIN finds it from the score.

    The search spans a tritone each way, since YIN takes some oboe and bassoon notes for their strongest harmonic.
    """
    samples, written = track.source.load(44_100), sorted(track.source.made.part.notes)
    for note in written:
        first, last = (round(44_100 * (note.start + share * (note.end - note.start))) for share in (0.2, 0.9))
        overlaps = sum(other.start < note.end - 0.02 and note.start + 0.02 < other.end for other in written)
        if overlaps == 1 and len(middle := samples[first:last]) > 2646:
            hz = librosa.midi_to_hz(note.pitch)
            found = librosa.yin(middle, fmin=hz / 1.4, fmax=hz * 1.4, sr=44_100, frame_length=2600, center=False)
            yield 1200 * np.log2(np.median(found) / hz)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:With fmin")
@pytest.mark.parametrize("name", ["recorded-judges", "recorded-per-target"])
def test_tunes_on_the_fetched_notes_are_within_20_cents_of_their_score(name, fetched):
    fetched("recorded")
    shares = {}
    for row in sorted({file.instrument.name for file in find_library(name).files}):
        tracks = bach_tracks([row], "test", RenderOptions([name], tracks=180, seconds=8))
        cents = np.abs([one for track in tracks for one in cents_off(track)])
        shares[row] = round(float(np.mean(cents < 20)), 3)
        assert len(cents) > 100
    assert min(shares.values()) >= 0.95, shares
