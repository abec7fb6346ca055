from collections import Counter
from functools import cache

import numpy as np
import pytest

from benchmarks.suites import lookup
from benchmarks.suites.case import Rendered
from datamodules.corpora.bach_scores import pieces
from timbrekit.instruments import UNSEEN_TEST, UNSEEN_VAL, instrument
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note, is_polyphonic

find_suite = cache(lookup.find_suite)
SHAPES = {"solo": (96, 4), "poly": (48, 4), "unseen": (48, 8)}


@pytest.mark.parametrize("name", SHAPES)
@pytest.mark.parametrize(("suffix", "split"), [("", "test"), ("-val", "val")])
def test_a_suite_is_held_out_music_that_both_instruments_play(name, suffix, split):
    cases, (size, seconds) = find_suite(name + suffix).cases, SHAPES[name]
    assert len({case.id for case in cases}) == size and cases[0].truth.load().seconds == seconds
    assert {case.piece for case in cases} <= {piece.tune for piece in pieces(split)}
    for case in cases:
        assert case.source != case.target and case.polyphonic == is_polyphonic(case.notes)
        assert case.reference.rendering.part.notes != case.truth.rendering.part.notes
        for player in map(instrument, (case.source, case.target)):
            assert all(player.low <= note.pitch <= player.high for note in case.notes)


def test_each_suite_asks_for_its_instruments_equally():
    def targets(name):
        return Counter(case.target for case in find_suite(name).cases)

    assert targets("solo") == dict.fromkeys(["violin", "cello", "trumpet", "saxophone"], 24)
    assert targets("poly") == {"piano": 24, "guitar": 24}
    assert (targets("unseen"), targets("unseen-val")) == (dict.fromkeys(UNSEEN_TEST, 6), dict.fromkeys(UNSEEN_VAL, 8))
    assert {case.polyphonic for case in find_suite("unseen").cases} == {True, False}


def test_quick_is_the_start_of_solo():
    quick, solo = ([case.identity for case in find_suite(name).cases] for name in ("quick", "solo"))
    assert quick == solo[:12]


def test_a_limit_or_another_soundfont_is_another_suite(tmp_path):
    (tmp_path / "My Font.sf2").write_bytes(find_soundfont().path.read_bytes() + b"\0\0")
    solo, other = find_suite("solo"), find_suite(f"solo:{tmp_path / 'My Font.sf2'}")
    assert other.name == "solo-on-my-font" and other.cases[5].notes == solo.cases[5].notes
    assert len({solo.fingerprint, solo.first(500).fingerprint, solo.first(8).fingerprint, other.fingerprint}) == 3


@pytest.mark.slow
@pytest.mark.parametrize("name", [*SHAPES, *(f"{name}-val" for name in SHAPES)])
def test_every_key_that_a_suite_plays_sounds(name):
    keys = {}
    for case in find_suite(name).cases:
        for part in (sound.rendering.part for sound in case.sounds):
            keys.setdefault(part.program, set()).update(note.pitch for note in part.notes)
    for program, pitches in keys.items():
        part = Part(tuple(Note(index, index + 0.2, pitch) for index, pitch in enumerate(sorted(pitches))), program)
        sound = Rendered(Rendering(part, len(pitches), find_soundfont())).load().samples
        levels = sound.reshape(len(pitches), -1)[:, :3200].std(axis=1)
        assert levels.min() > 0.1 * np.median(levels), program
