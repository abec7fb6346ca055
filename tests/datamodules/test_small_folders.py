import logging

import numpy as np
import pytest
from lightning.pytorch.utilities import rank_zero_only

from datamodules.checking import as_stored, check_data, summary
from datamodules.corpora.folder import mostly_for_training
from datamodules.datamodule import TimbreData
from datamodules.preparing import Cleaning
from datamodules.tracks import Track, held_out, split_of
from tests.signals import RATE, noise, peak_hz, tone
from timbrekit.audio import Audio, write_audio
from timbrekit.batches import Needs


def hashed(names, seconds, instrument="oboe"):
    return [Track(None, instrument, name, split_of(name), length) for name, length in zip(names, seconds, strict=True)]


def seconds_in(tracks, split):
    return sum(one.seconds for track in tracks for one in track.stretches() if one.split == split)


@pytest.mark.parametrize("count", [1, 2, 3, 5, 9, 10, 20, 29])
@pytest.mark.parametrize("lengths", [(2, 2), (1, 9), (20, 20), (1, 200)])
def test_nearly_all_trains_and_every_split_that_the_hash_filled_is_still_there(count, lengths):
    rng = np.random.default_rng(count)
    for trial in range(30):
        names = [f"take {trial}-{number}" for number in range(count)]
        before = hashed(names, rng.uniform(*lengths, count))
        before += hashed(names[::2], rng.uniform(*lengths, len(names[::2])), "cello")
        if not any(track.split == "train" for track in before[count:]):
            continue  # the reader moves such pieces first
        after = mostly_for_training(before)
        assert len({(track.piece, track.split, track.end) for track in after}) == count
        assert all(split_of(one.piece) == "test" for one in after if seconds_in([one], "test"))
        for old, new in ((before[:count], after[:count]), (before[count:], after[count:])):
            total = sum(track.seconds for track in old)
            assert seconds_in(new, "train") >= 0.8 * total
            assert all(seconds_in(new, split) or not seconds_in(old, split) for split in ("val", "test"))
            assert seconds_in(new, "val") or total < 10


def test_a_large_folder_keeps_the_hash_and_is_described_in_a_short_line():
    tracks = mostly_for_training(hashed([f"take {number}" for number in range(30)], [60] * 30))
    assert all(track.split == split_of(track.piece) and not track.end for track in tracks)
    assert len(held_out(hashed([f"take {number}" for number in range(3000)], [60] * 3000))) < 150


@pytest.fixture
def registers(tmp_path):
    for name, hz in {"low": 130, "mid": 260, "high": 520}.items():
        write_audio(tmp_path / "oboe" / f"{name}.wav", Audio(tone(hz, 20), RATE))
    return tmp_path / "oboe"


def pitches(data, split, rate=RATE):
    return {round(peak_hz(data.crops(split)[index].audio.numpy(), rate), -1) for index in range(40)}


def test_three_registers_all_train_and_what_is_held_out_is_said_once(registers, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    data = TimbreData(str(registers), seconds=1).serve(Needs("clips", RATE))
    assert [pitches(data, split) for split in ("train", "val", "test")] == [{130, 260, 520}, {130, 260}, {520}]
    said = (
        "For training: 54.0 s. Held out: 4.0 s (the end of low.wav, the end of mid.wav) for validation, "
        "and 2.0 s (the end of high.wav) for the test."
    )
    monkeypatch.setattr(rank_zero_only, "rank", 1)
    TimbreData(str(registers)).serve(Needs("clips", RATE))
    assert caplog.messages == [said] and said in summary(listing := check_data("folder", registers))
    assert [(end["split"], end["seconds"]) for end in as_stored(listing)["held_out_ends"]] == [
        ("test", 2),
        ("val", 2),
        ("val", 2),
    ]


@pytest.mark.parametrize("rate", [RATE, 44_100])
def test_one_take_is_validated_on_its_last_notes_which_never_train(tmp_path, rate):
    take = np.r_[tone(200, 18), tone(400, 2), np.zeros(10 * RATE)]
    write_audio(tmp_path / "take.wav", Audio(take, RATE))
    (track,) = check_data("folder", tmp_path / "take.wav").tracks
    beginning, end = (stretch.source.load(rate) for stretch in track.stretches())
    assert len(beginning) / rate == pytest.approx(18, abs=0.03)
    np.testing.assert_array_equal(np.r_[beginning, end], track.source.load(rate))
    data = TimbreData(str(tmp_path / "take.wav"), seconds=0.5).serve(Needs("clips", rate))
    assert pitches(data, "train", rate) == {200} and 400 in pitches(data, "val", rate) and data.crops("test") is None


def test_a_take_whose_end_is_cleaned_away_trains_without_validation(tmp_path, caplog):
    write_audio(tmp_path / "take.wav", Audio(np.r_[tone(200, 10, rolloff=1), noise(2)], RATE))
    data = TimbreData(str(tmp_path / "take.wav"), cleaning=Cleaning(least_confidence=0.7))
    data.serve(Needs("clips", RATE, crepe_hop=2048)).setup("fit")
    assert data.crops("train") and data.val_dataloader() == [] and "So the run is not validated" in caplog.text
