"""Playing from curves, and giving out codes: for every method whose card offers them."""

import numpy as np
import pytest

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy
from tests.signals import RATE, decibels, notes_of
from timbrekit.spectra import as_tensor
from timbrekit.spectra.transforms import loudness_db
from timbrezoo.cli import main
from zoo.registry import cards

BY_PITCH = [card.name for card in cards().values() if "f0" in card.curves]
SCORE = "time,f0,loudness\n0,392,-20\n1,392,-20\n1,523.25,-32\n2,523.25,-32\n2,0,-32\n3,0,-32\n"


@pytest.mark.parametrize("method", BY_PITCH)
def test_a_file_of_curves_gives_its_notes_loudness_and_rest(method, clips):
    (clips / "score.csv").write_text(SCORE)
    target = ["--like", "reference.wav"] if cards()[method].takes_reference else ["--to", "violin"]
    assert main(["synthesize", method, "score.csv", *target, "--output", "out.flac"]) == 0
    sound = timbrezoo.read_audio("out.flac").at(RATE)
    power = 10 ** (loudness_db(as_tensor(sound), RATE, 160).numpy() / 10)
    assert len(sound) == 3 * RATE and f0_accuracy(sound, notes_of([67, 72], 1)) > 0.9
    levels = [decibels(power[start + 10 : start + 90].mean()) / 2 for start in (0, 100, 200)]
    assert levels[:2] == pytest.approx([-20, -32], abs=3) and levels[2] < -80


def test_a_long_curve_keeps_its_time_across_chunks():
    sound = timbrezoo.synthesize("ddsp", {"time": [0, 23, 23, 24], "f0": [0, 0, 440, 440]}, "violin").samples
    assert np.flatnonzero(np.abs(sound) > 0.01)[0] / RATE == pytest.approx(23, abs=0.03)


def test_rests_alone_are_silence_and_a_curve_out_of_range_is_warned_of(caplog):
    assert not timbrezoo.synthesize("ddsp", {"time": [0, 1], "f0": 0}, "violin").samples.any()
    assert not caplog.text
    timbrezoo.synthesize("ddsp", {"time": [0, 0.2], "f0": 100}, "violin")
    assert "the f0 that these weights know" in caplog.text


@pytest.mark.parametrize("method", [card.name for card in cards().values() if card.encodes])
def test_encode_writes_plain_arrays_with_a_time_for_each_step(method, clips):
    assert main(["encode", method, "content.wav", "--to", "violin", "--output", "codes.npz"]) == 0
    with np.load("codes.npz", allow_pickle=False) as stored:
        assert len(stored["codes"]) == len(stored["times"]) and len(np.unique(stored["codes"])) > 3
        assert stored["times"][-1] == pytest.approx(1.6, abs=0.04)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("synthesize eq-match score.csv --output o.wav", "These can: ddsp"),
        ("synthesize ddsp score.csv --to violin --output score.csv", "must end in .wav"),
        ("synthesize ddsp none.csv --to violin --output o.wav", "cannot read none.csv"),
        ("synthesize ddsp score.csv --output o.wav", "--to"),
        ("synthesize ddsp score.csv --to violin --scale 2000 --output o.wav", "Leave out --scale"),
        ("encode ddsp content.wav --output o.npz", "has no codes"),
        ("encode ss-vq-vae content.wav --output content.wav", "must end in .npz"),
        ("transfer eq-match content.wav --like truth.wav --blend truth.wav --output o.wav", "cannot blend"),
        ("transfer ss-vq-vae content.wav --like truth.wav --amount 0.2 --output o.wav", "--blend"),
        ("transfer ss-vq-vae content.wav --like truth.wav --blend truth.wav --amount nan --output o.wav", "0 to 1"),
        ("transfer ss-vq-vae content.wav --like truth.wav --blend reference.wav --output reference.wav", "overwrite"),
        ("reconstruct eq-match", "no model of one instrument"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(command, cause, clips, capsys):
    (clips / "score.csv").write_text(SCORE)
    before = {path: path.read_bytes() for path in clips.iterdir()}
    assert main(command.split()) == 2 and cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in clips.iterdir()} == before
