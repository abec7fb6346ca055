import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

from datamodules.corpora.options import CorpusQuery, RenderOptions
from datamodules.corpora.reading import Place
from datamodules.datamodule import TimbreData
from datamodules.preparing import Cleaning
from datamodules.selection import select
from tests import twins
from tests.signals import RATE, noise, peak_hz, tone
from timbrekit.audio import Audio, write_audio
from timbrekit.batches import Needs
from timbrekit.errors import UserError
from timbrekit.io.cache import CacheError
from timbrekit.pitch.yin import track_yin
from timbrekit.symbolic.notes import is_polyphonic

CLIPS, PITCHED = Needs("clips", RATE), Needs("clips", RATE, hop=128)


@pytest.fixture
def record(tmp_path):
    """Write files that all fall in the training split."""

    def record(instrument, *sounds):
        for name, samples in zip("bcde", sounds, strict=False):
            write_audio(tmp_path / "data" / instrument / f"{name}.wav", Audio(samples, RATE))
        return str(tmp_path / "data")

    return record


def batch_of(corpus, needs=CLIPS, **options):
    return next(iter(TimbreData(corpus, **{"seconds": 0.5, **options}).serve(needs).train_dataloader()))


def test_a_short_file_is_padded(record):
    audio = batch_of(record("oboe", tone(440, 0.1))).audio
    assert audio[:, :1600].std() > 0.09 and not audio[:, 1600:].any()


def test_instruments_come_up_equally_and_files_by_their_length(record):
    record("oboe", tone(400, 9), tone(600, 1))
    batch = batch_of(record("horn", tone(200, 1)), batch_size=400, seconds=0.1)
    hz = np.round([peak_hz(crop) for crop in batch.audio.numpy()], -2)
    assert [np.mean(hz == each) for each in (200, 400, 600)] == pytest.approx([0.5, 0.45, 0.05], abs=0.06)
    assert np.array_equal(batch.label.numpy() == 0, hz == 200)


def test_a_pair_does_not_overlap_where_the_track_has_room(record):
    batch = batch_of(record("oboe", np.r_[tone(400, 0.5), tone(600, 0.5)]), Needs("pairs", RATE))
    assert all(
        {round(peak_hz(a)), round(peak_hz(b))} == {400, 600}
        for a, b in zip(batch.first.numpy(), batch.second.numpy(), strict=True)
    )


def test_domains_are_the_target_and_all_the_rest(record):
    root = [record(name, tone(hz)) for name, hz in (("oboe", 400), ("horn", 200), ("flute", 800))][0]  # noqa: RUF015

    def pitches(**options):
        batch = batch_of(root, Needs("domains", RATE), instruments="oboe", **options)
        return [{round(peak_hz(crop)) for crop in side.numpy()} for side in (batch.source, batch.target)]

    assert (pitches(), pitches(source_instruments="horn")) == ([{200, 800}, {400}], [{200}, {400}])
    assert pitches(source_instruments="oboe,flute") == [{800}, {400}]
    with pytest.raises(UserError, match="two sets"):
        pitches(source_instruments="oboe")


@pytest.mark.parametrize("prepare_up_to", [0, 100])
def test_bad_files_are_named_once_and_never_stop_a_run(record, caplog, prepare_up_to):
    root = record("oboe", tone(440), np.zeros(RATE), tone(441), tone(442))
    twins.put(Path(root, "oboe", "empty.wav"))
    data = TimbreData(root, seconds=0.5, batch_size=64, prepare_up_to=prepare_up_to).serve(CLIPS)
    Path(root, "oboe", "d.wav").unlink()  # after the scan
    assert next(iter(data.train_dataloader())).audio.std(dim=1).min() > 0.09
    assert [sum(name in line for line in caplog.messages) for name in ("empty.wav", "c.wav is silent", "d.wav")] == [
        1,
        1,
        1,
    ]


def test_batches_do_not_depend_on_when_tracks_are_prepared(record):
    root = record("oboe", tone(440), np.zeros(RATE), noise())
    assert torch.equal(batch_of(root, prepare_up_to=0).audio, batch_of(root).audio)


@pytest.mark.parametrize("prepare_up_to", [0, 100])
def test_nothing_but_silence_is_an_error(record, prepare_up_to):
    with pytest.raises(UserError, match=r"no train track of oboe.*b\.wav is silent"):
        batch_of(record("oboe", 1e-4 * noise()), prepare_up_to=prepare_up_to)


def test_a_cache_that_cannot_be_written_is_no_files_fault(record, tmp_path, monkeypatch):
    monkeypatch.setenv("TIMBREZOO_CACHE", str(twins.put(tmp_path / "a file")))
    with pytest.raises(CacheError, match="TIMBREZOO_CACHE"):
        batch_of(record("oboe", tone(440)))


def test_a_file_changed_in_place_is_read_afresh(record):
    assert [round(peak_hz(batch_of(record("oboe", tone(hz))).audio[0].numpy())) for hz in (300, 500)] == [300, 500]


def test_silence_is_cut_out_and_the_pitch_curve_with_it(record):
    root = record(
        "oboe", np.r_[np.zeros(RATE), tone(300, 0.5, rolloff=1), np.zeros(3 * RATE), tone(500, 0.5, rolloff=1)]
    )
    batch = batch_of(root, PITCHED, seconds=1, batch_size=1, cleaning=Cleaning(remove_silence=True))
    tracked = track_yin(batch.audio[0].numpy())
    assert tracked.voiced.mean() > 0.85 and {300, 500} <= set(np.round(tracked.hz, -1))
    assert np.mean(np.abs(tracked.hz / batch.f0_hz[0].numpy() - 1)[tracked.voiced] < 0.02) > 0.95


def test_the_confidence_filter_drops_what_has_no_pitch(record):
    root = record("oboe", np.r_[noise(3), tone(300, 3, rolloff=1)])

    def voiced(**options):
        return np.mean([track_yin(crop).voiced.mean() for crop in batch_of(root, **options).audio.numpy()])

    assert voiced(cleaning=Cleaning(least_confidence=0.7)) > 0.9 > 0.7 > voiced()


def test_annotated_f0_replaces_the_tracker(tmp_path):
    for path in twins.urmp(tmp_path).rglob("F0s_*"):
        path.write_text("0.023\t0.000\n0.033\t123.000\n")
    batch = batch_of(f"urmp:{tmp_path}", PITCHED, cleaning=Cleaning(annotated_f0=True))
    assert batch.f0_hz.unique().tolist() == [123]


def test_corpora_combine_and_the_recipe_names_no_path(twin):
    data = TimbreData([f"{name}:{twin(name)}" for name in ("urmp", "phenicx")], "vn,cello").serve(CLIPS)
    data.setup("fit")
    recipe = data.state_dict()
    assert (recipe["corpus"], recipe["tracks"], recipe["minutes"], recipe["soundfonts"]) == ("urmp+phenicx", 6, 0.2, {})
    assert "/" not in str(recipe)


def test_a_missing_instrument_or_split_is_named(twin, tmp_path):
    with pytest.raises(UserError, match="no 'oboe'. It has: cello, double bass, violin"):  # noqa: RUF043
        TimbreData(f"phenicx:{twin('phenicx')}", "oboe").serve(CLIPS)
    with pytest.raises(UserError, match="no test piece"):
        TimbreData(str(shutil.copy(twin("folder") / "Violin" / "take 0.wav", tmp_path))).serve(CLIPS).setup("test")


def test_the_embedded_sources_play_what_the_target_could():
    request = CorpusQuery(("violin",), RenderOptions(tracks=8, seconds=6, expression=0))
    selection = select([Place.of("bach")], request, ["piano", "tuba"], Needs("domains", RATE))
    played = {"piano": [], "tuba": []}
    for track in selection.sources:
        played[track.instrument].append(track.source.made.part.notes)
    assert all(55 <= note.pitch <= 93 and not is_polyphonic(notes) for notes in played["piano"] for note in notes)
    assert min(note.pitch for notes in played["tuba"] for note in notes) < 40  # it shares under an octave
