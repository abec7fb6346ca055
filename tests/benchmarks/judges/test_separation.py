"""The judges must not know a per-target method by its samples."""

import io
import struct
from pathlib import Path

import numpy as np
import pytest
import soundfile
import yaml
from scipy.signal import correlate

from benchmarks.judges import shipped
from checkpoints.shipped import shipped_file
from checkpoints.weights import read_header
from timbrekit.audio import resample
from timbrekit.downloads.catalogue import files_of
from timbrekit.errors import UserError
from timbrekit.instruments import RESERVED, instrument, instrument_of_program
from timbrekit.io.soundfonts import _read_tables, find_soundfont

TARGETS = ("violin", "cello", "trumpet", "saxophone", "piano", "guitar")
JUDGES_SOUNDFONTS = ("timgm6mb", "fluidr3", "gmbank", "musescore")
RATE = 8000


@pytest.mark.parametrize("judge", ["classifier", "triplet"])
def test_a_judge_was_trained_on_its_own_side_alone(judge):
    data = read_header(shipped_file(shipped.FOLDER, judge)).recipe["data"]
    assert set(data["soundfonts"]) == {
        "TimGM6mb", "FluidR3_GM", "sf_GMbank", "MuseScore_General_Lite", "recorded-judges"
    }  # fmt: skip
    assert data["corpus"] == "bach"
    assert not {instrument_of_program(program).name for program in data["programs"]} & RESERVED


def test_no_player_and_no_file_has_both_roles():
    roles = {}
    for file in files_of("recorded"):
        for key in (file.sha256, (file.labels["instrument"], file.labels["player"])):
            assert roles.setdefault(key, file.labels["role"]) == file.labels["role"]


def samples_of(font, programs):
    """The name and the first second of each sample that the programs play."""
    raw = font.path.read_bytes()
    data = memoryview(raw)[raw.index(b"smpl") + 8 :]
    headers = list(struct.iter_unpack("<20sII8xI4xH", _read_tables(font.path)[b"shdr"]))
    for number in sorted(set().union(*(font.samples_by_program.get(program, ()) for program in programs))):
        name, start, end, rate, kind = headers[number]
        if kind & 0x10:  # compressed
            sound = soundfile.read(io.BytesIO(data[start:end]), rate)[0]
        else:
            sound = np.frombuffer(data[2 * start : 2 * min(end, start + rate)], "<i2") / 2**15
        yield name.split(b"\0")[0].decode("latin-1"), resample(sound, rate, RATE).astype(np.float64)


def likeness(sample, other):
    """The highest correlation of the sample's attack, which no other recording repeats, with any part of `other`."""
    attack, other = np.diff(sample[80:1280]), np.diff(other)
    if not 400 <= len(attack) <= len(other):
        return 0.0
    energy = np.cumsum(np.r_[0, other**2])
    scale = np.sqrt((energy[len(attack) :] - energy[: -len(attack)] + 1e-9 * energy[-1]) * (attack @ attack))
    return float(np.max(np.abs(correlate(other, attack, "valid")) / scale))


def borrows(other, name, font):
    programs = instrument(name).programs
    theirs = [sample for _, sample in samples_of(other, programs)]
    return any(likeness(own, one) > 0.95 for _, own in samples_of(font, programs[:1]) for one in theirs)


@pytest.mark.slow
def test_the_judges_leave_out_every_sample_that_a_target_has_in_generaluser():
    try:
        theirs, fonts = find_soundfont("generaluser"), {name: find_soundfont(name) for name in JUDGES_SOUNDFONTS}
    except UserError as error:
        pytest.skip(str(error))
    shared = [f"{name}:{target}" for name, font in fonts.items() for target in TARGETS if borrows(font, target, theirs)]
    assert shared == ["musescore:cello"]
    for judge in ("classifier", "triplet"):
        config = yaml.safe_load(Path(shipped.__file__).with_name(f"{judge}.yaml").read_text())
        assert config["data"]["render"]["leave_out"] == shared
