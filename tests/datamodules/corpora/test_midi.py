import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from datamodules.checking import check_data
from datamodules.corpora import midi_parts
from datamodules.corpora.options import CorpusQuery, LakhOptions, RenderOptions
from datamodules.corpora.reading import Place
from datamodules.datamodule import TimbreData
from tests import twins
from tests.twins import midi, put, song
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.instruments import RESERVED
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.spectra import chroma
from timbrekit.symbolic.annotations import read_notes
from timbrekit.symbolic.notes import is_polyphonic


def lakh(root, instruments=(), **options):
    return Place("lakh", root).read(CorpusQuery(instruments, lakh=LakhOptions(**options)))


@pytest.mark.parametrize(
    ("layout", "songs", "skipped"), [("clean_midi", 24, 2), ("lmd_matched", 24, 2), ("lmd_full", 25, 1)]
)
def test_copies_count_once_and_versions_are_one_song(tmp_path, layout, songs, skipped):
    listing = lakh(twins.lakh(tmp_path, layout))
    assert (len(listing.tracks), len({track.piece for track in listing.tracks}), len(listing.skipped)) == (
        26,
        songs,
        skipped,
    )
    assert len({(track.piece, track.split) for track in listing.tracks}) == songs


def test_the_lakh_listing(real_data, tmp_path):
    names = (real_data / "listings" / "lakh_clean_midi_sample.txt").read_text("utf-8").splitlines()
    listing = lakh(twins.from_names(tmp_path, names))
    assert (len(listing.tracks), listing.tracks[0].piece) == (25, "knowing me knowing you")


def test_programs_swap_within_their_family_and_never_to_a_reserved_one(tmp_path):
    for number in range(60):
        put(tmp_path / f"{number}.mid", midi((0, song(number)), (33, song(number + 100))))
    tracks = lakh(tmp_path, parts=2).tracks
    for number, family in enumerate([range(32), range(32, 40)]):
        programs = {track.source.program for track in tracks if track.source.number == number}
        assert len(programs) > 5 and programs <= set(family)
    assert not {track.instrument for track in tracks} & RESERVED
    assert {track.source.program for track in lakh(tmp_path, swap_programs=False).tracks} == {0, 33}
    assert len(lakh(tmp_path, files=7).tracks) == 7


def test_cells_are_full_and_each_has_its_own_transposition(tmp_path):
    sparse = [(8 * cell, 8 * cell + 1, 80) for cell in range(12, 20)]
    put(tmp_path / "a.mid", midi((0, [(start, start + 0.5, 60) for start in range(96)] + sparse)))
    notes = lakh(tmp_path, ("piano",), cells=15).tracks[0].source.notes()
    shifts = [{note.pitch - 60 for note in notes if note.start // 8 == cell} for cell in range(12)]
    assert len(notes) == 96 and all(len(shift) == 1 for shift in shifts)
    assert len(set.union(*shifts)) > 3 and set.union(*shifts) <= set(range(-5, 6))


def test_an_instrument_asked_for_plays_one_voice_in_its_range(tmp_path):
    put(tmp_path / "a.mid", midi((48, song(0, key=-24) + song(0, key=-29))))
    (track,) = lakh(tmp_path, ("flute",)).tracks
    notes = track.source.notes()
    assert track.instrument == "flute" and not is_polyphonic(notes) and min(note.pitch for note in notes) >= 60
    assert len(track.source.load(8000)) == 8000 * track.seconds == 128_000


def test_soundfonts_are_shared_out(twin, tmp_path):
    other = shutil.copy(find_soundfont().path, tmp_path / "other.sf2")
    listing = Place("lakh", twin("lakh")).read(CorpusQuery(render=RenderOptions(["timgm6mb", str(other)])))
    assert {track.source.soundfont.name for track in listing.tracks} == {"TimGM6mb", "other"}


def test_only_new_or_changed_files_are_parsed_again(tmp_path, monkeypatch):
    before = lakh(twins.lakh(tmp_path, songs=3))
    monkeypatch.setattr(midi_parts, "index_file", parse := Mock(wraps=midi_parts.index_file))
    assert lakh(tmp_path).skipped == before.skipped and parse.call_count == 0
    Path(before.tracks[0].path).write_bytes(b"")
    assert len(lakh(tmp_path).tracks) == len(before.tracks) - 1 and parse.call_count == 1


@pytest.mark.filterwarnings("ignore:.*fork")
def test_several_processes_make_the_same_index(twin, monkeypatch):
    paths = sorted(map(str, twin("lakh").rglob("*.mid")))
    monkeypatch.setattr(midi_parts, "_BATCH", 3)
    assert list(midi_parts._index_all(paths)) == [midi_parts.index_file(path) for path in paths]


@pytest.mark.parametrize(
    ("data", "reason"),
    [
        (b"", "empty"),
        (b"<html>", "not a MIDI file"),
        (midi((0, song(0)))[:70], "damaged"),
        (midi(), "no notes"),
        (midi((None, song(0))), "only drums"),
        (midi((0, [*song(0), (9000, 9001, 60)])), "150 minutes"),
        (midi((0, song(0, 101))), "101 notes, past the limit"),
        (midi((0, song(0))) + bytes(2_000_000), "limit of 2 MB"),
    ],
    ids=range(8),
)
def test_a_file_is_refused_with_its_true_reason(tmp_path, monkeypatch, data, reason):
    monkeypatch.setattr("timbrekit.symbolic.midi.MAX_NOTES", 100)
    put(tmp_path / "bad.mid", data)
    with pytest.raises(UserError, match=rf"no usable file.*bad\.mid: it .*{reason}"):
        lakh(tmp_path)


def test_no_damage_to_a_file_escapes_as_another_error(tmp_path):
    rng, good = np.random.default_rng(0), np.frombuffer(midi((0, song(0)), (40, song(1))), np.uint8)
    for number in range(300):
        damaged = good.copy()
        damaged[rng.integers(len(good), size=3)] = rng.integers(256, size=3)
        put(tmp_path / f"{number}.mid", damaged.tobytes())
    listing = lakh(tmp_path)
    assert len(listing.tracks) + len(listing.skipped) == 300 and listing.skipped


def test_every_real_midi_file_is_read_or_skipped(real_data):
    listing = lakh(real_data / "midi")
    assert {entry.path for entry in [*listing.tracks, *listing.skipped]} == set(
        map(str, (real_data / "midi").rglob("*.mid"))
    )
    assert not [entry for entry in listing.skipped if "clean_midi" in entry.path]


def test_musescore_corrects_a_constant_offset_and_reports_orphans(tmp_path):
    offsets = (0.0, 0.7, -2.5, 0.15)
    listing = check_data("musescore", twins.musescore(tmp_path, offsets))
    assert [Path(entry.path).stem for entry in listing.skipped if "orphan" in entry.reason] == ["alone", "lonely"]
    starts = [min(note.start for _, notes in mixture.parts() for note in notes) for mixture in listing.mixtures]
    written = [read_notes(tmp_path / "data" / "mid" / f"{number}.mid")[0].start for number in range(4)]
    assert np.subtract(starts, written) == pytest.approx(offsets, abs=0.04)


def test_musescore_skips_another_piece_and_another_tempo(tmp_path):
    scores = twins.musescore(tmp_path, (0.0,) * 3) / "data" / "mid"
    shutil.copy(scores / "2.mid", scores / "0.mid")
    slower = (scores / "1.mid").read_bytes().replace((500_000).to_bytes(3), (520_000).to_bytes(3), 1)
    (scores / "1.mid").write_bytes(slower)
    listing = check_data("musescore", tmp_path)
    assert [track.piece for track in listing.tracks] == ["2"]
    assert sum("does not line up" in entry.reason for entry in listing.skipped) == 2


@pytest.mark.parametrize("corpus", ["bach", "musescore", "urmp", "phenicx"])
def test_a_roll_holds_the_notes_that_sound_in_its_crop(corpus, twin):
    spec = corpus if corpus == "bach" else f"{corpus}:{twin(corpus)}"
    data = TimbreData(spec, render=RenderOptions(tracks=3, seconds=4), seconds=1, batch_size=8)
    batch = next(iter(data.serve(Needs("aligned", 16_000, hop=512)).train_dataloader()))
    assert batch.roll.shape == (8, len(data.instruments), 88, 32)
    keys = batch.roll.amax(dim=1).numpy()
    written = np.stack([keys[:, (step - 21) % 12 :: 12].max(axis=1) for step in range(12)], axis=1)
    loudest = chroma(batch.audio, 16_000).argmax(dim=1, keepdim=True).numpy()
    assert np.take_along_axis(written, loudest, axis=1)[:, 0][written.any(axis=1)].mean() > 0.85
