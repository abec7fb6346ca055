from functools import partial
from itertools import combinations

import numpy as np
import pytest
import torch

from datamodules.corpora.bach import bach_tracks
from datamodules.corpora.bach_scores import pieces, read_score
from datamodules.corpora.options import RenderOptions
from datamodules.datamodule import ExampleSampler, TimbreData
from timbrekit.batches import Needs
from timbrekit.effects import Effects
from timbrekit.errors import UserError
from timbrekit.instruments import instrument, is_borrowed
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.pitch.yin import track_yin

FEW = RenderOptions(tracks=2, seconds=4)


def first_batch(needs, instruments="flute", **options):
    return next(iter(TimbreData("bach", instruments, render=FEW, seconds=1, **options).serve(needs).train_dataloader()))


def test_no_melody_is_on_two_sides():
    tunes = [{piece.tune for piece in pieces(split)} for split in ("train", "val", "test")]
    assert all(a and b and not a & b for a, b in combinations(tunes, 2))
    by_name = {piece.name: piece for piece in pieces()}
    # Two settings of the Passion chorale.
    assert by_name["bach/bwv244.44.mxl"].tune == by_name["bach/bwv244.62.mxl"].tune


def test_a_score_has_the_notes_that_bach_wrote():
    score = read_score("bach/bwv66.6.mxl")
    assert score[score[:, 3] == 0][:5, 2].tolist() == [73, 71, 69, 71, 73]


@pytest.mark.parametrize("split", ["train", "val", "test"])
def test_tracks_come_from_their_split_and_stay_in_range(split):
    for track in bach_tracks(["cello", "trumpet"], split, RenderOptions(tracks=3)):
        player = instrument(track.instrument)
        assert track.piece in {piece.name for piece in pieces(split)}
        assert all(player.low <= note.pitch <= player.high for note in track.source.made.part.notes)


def test_the_embedded_viola_is_known_to_be_the_violin():
    assert [is_borrowed(instrument(name), find_soundfont()) for name in ("violin", "viola", "cello")] == [
        False,
        True,
        False,
    ]


def test_clips_carry_the_pitch_that_they_sound_also_when_sped_up():
    batch = first_batch(Needs("clips", 16_000, hop=128), effects=Effects(speed=1), batch_size=6)
    assert (batch.audio.shape, batch.f0_hz.shape, batch.loudness_db.shape) == ((6, 16_000), (6, 126), (6, 126))
    for audio, f0_hz in zip(batch.audio.numpy(), batch.f0_hz.numpy(), strict=True):
        tracked = track_yin(audio)
        assert np.median(np.abs(1200 * np.log2(f0_hz[tracked.voiced] / tracked.hz[tracked.voiced]))) < 20


def test_pairs_are_two_different_crops_with_labels_in_the_models_order():
    batch = first_batch(Needs("pairs", 8000, instruments=("oboe", "horn", "flute")), "fl,oboe")
    assert batch.first.shape == batch.second.shape == (16, 8000)
    assert (batch.first != batch.second).any(dim=1).all()
    assert set(batch.label.tolist()) == {0, 2}


def test_batches_follow_from_the_seed_alone():
    needs, effects = Needs("clips", 16_000), Effects(reverb=1, noise=1)
    first, again, other = (first_batch(needs, effects=effects, seed=seed).audio for seed in (0, 0, 1))
    assert torch.equal(first, again) and not torch.equal(first, other)


def test_no_rank_or_epoch_repeats_an_example():
    seen = []
    for rank, epoch in np.ndindex(2, 3):
        seen += ExampleSampler(2, 2, 2, rank, done=partial(int, 2 * epoch))
    assert sorted(seen) == list(range(24))


def test_a_model_of_one_target_must_be_given_one():
    with pytest.raises(UserError, match=r"--data\.instruments violin"):
        TimbreData().serve(Needs("clips", 16_000, one_instrument=True))


def test_reserved_instruments_are_left_out_unless_named_and_then_warned_of(caplog):
    assert "banjo" not in TimbreData().serve(Needs("clips", 16_000)).instruments
    TimbreData(instruments="banjo").serve(Needs("clips", 16_000))
    assert "banjo" in caplog.text and "unseen" in caplog.text


def test_a_missing_soundfont_is_refused_once_and_not_for_each_track(caplog):
    data = TimbreData("bach", "flute", render=RenderOptions(["timgm6mb", "absent.sf2"], tracks=2))
    with pytest.raises(UserError, match=r"no SoundFont 'absent\.sf2'"):
        data.serve(Needs("clips", 16_000))
    assert not caplog.records


def test_spliced_crops_come_from_several_mixtures_and_keep_their_rolls_in_step():
    needs, plain = Needs("aligned", 16_000, 512), RenderOptions(tracks=6, seconds=4, alone=1, expression=0)
    data = TimbreData("bach", "flute,oboe,violin", render=plain, seconds=3, splices=3).serve(needs)
    crops, hits = [data.crops("train")[number] for number in range(6)], []
    assert all(crop.roll.shape == (3, 88, 94) and crop.audio.shape == (48_000,) for crop in crops)
    assert max(crop.roll.amax((1, 2)).sum() for crop in crops) > 1
    for crop in crops:
        curve, keys = track_yin(crop.audio.numpy()), crop.roll.amax(0).numpy()
        hz = np.interp(np.arange(94) * 0.032, curve.times, curve.hz)
        hits += list((np.abs(69 + 12 * np.log2(hz / 440 + 1e-9) - 21 - keys.argmax(0)) < 0.5)[keys.any(0)])
    assert np.mean(hits) > 0.7
    with pytest.raises(UserError, match="only for a model that trains on piano rolls"):
        data.serve(Needs("clips", 16_000))
