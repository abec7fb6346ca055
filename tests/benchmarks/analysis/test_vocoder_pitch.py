from types import SimpleNamespace

import pytest

from benchmarks.analysis.vocoder_pitch import INSTRUMENTS, melodies_of, pitch_kept
from benchmarks.suites.lookup import find_suite
from tests.signals import RATE, tune
from timbrekit.audio import Audio
from timbrekit.spectra import as_tensor

MELODY = SimpleNamespace(load=lambda: Audio(tune([60, 64, 67, 72]), RATE))


@pytest.mark.parametrize(("played", "share"), [([60, 64, 67, 72], 1), ([60, 64, 68, 60], 0.5), ([61, 65, 79, 71], 0)])
def test_a_frame_counts_only_at_its_own_pitch_and_octave(played, share):
    vocoder = SimpleNamespace(front_end=lambda audio: audio, vocode=lambda *_: as_tensor(tune(played))[None])
    assert pitch_kept(vocoder, [MELODY]).mean == pytest.approx(share, abs=0.05)


def test_each_instrument_has_melodies_and_chords_are_left_out():
    solo = find_suite("solo-val")
    assert melodies_of(solo, "cello") == [case.truth for case in solo.cases if case.target == "cello"]
    assert melodies_of(solo, "piano") == [case.content for case in solo.cases if case.source == "piano"]
    assert min(len(melodies_of(solo, name)) for name in INSTRUMENTS) >= 8
    assert melodies_of(find_suite("poly-val"), "piano") == []
