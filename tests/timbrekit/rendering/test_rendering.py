from ctypes.util import find_library
from dataclasses import fields

import numpy as np
import pytest

from tests.signals import RATE, notes_of, peak_hz, tune
from timbrekit.effects import Effects
from timbrekit.errors import UserError
from timbrekit.instruments import INSTRUMENTS, RESERVED, canonical_name, instrument
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.pitch.yin import track_yin
from timbrekit.rendering.expression import perform
from timbrekit.rendering.formant_singer import Singing
from timbrekit.rendering.sampler import Rendering
from timbrekit.symbolic.midi import Part
from timbrekit.symbolic.notes import Note, is_polyphonic, melody_hz

NEEDS_FLUIDSYNTH = pytest.mark.skipif(not find_library("fluidsynth"), reason="the FluidSynth library is not installed")


@pytest.mark.parametrize("renderer", ["midirenderer", pytest.param("fluidsynth", marks=NEEDS_FLUIDSYNTH)])
@pytest.mark.parametrize(("bend", "hz"), [(0, 440), (1, 466.16)])
def test_a_note_sounds_on_time_and_in_tune(renderer, bend, hz):
    part = Part((Note(0.5, 1.5, 69),), instrument("clarinet").programs[0], bend=np.array([bend]))
    sound = Rendering(part, 2.0, find_soundfont(), renderer).load(RATE)
    assert len(sound) == 2 * RATE
    assert np.argmax(np.abs(sound) > 0.05 * np.abs(sound).max()) / RATE == pytest.approx(0.51, abs=0.03)
    assert np.median(track_yin(sound[RATE : -RATE // 2]).hz) == pytest.approx(hz, rel=0.01)


@pytest.mark.parametrize("name", ["flute", "voice"])
def test_a_performance_keeps_the_tune(name):
    notes = notes_of([64, 66, 69, 67], each=0.5)
    part = perform(notes, name, instrument(name).programs[0], 2.2, np.random.default_rng(1))
    source = Singing(part, 2.2, 0) if name == "voice" else Rendering(part, 2.2, find_soundfont())
    curve = track_yin(source.load(RATE))
    wanted = melody_hz(notes, curve.times)
    both = curve.voiced & (wanted > 0)
    assert np.median(np.abs(1200 * np.log2(curve.hz[both] / wanted[both]))) < 50


def test_a_render_has_no_dc_offset():
    sound = Rendering(Part((Note(0, 2, 60),), instrument("saxophone").programs[0]), 2.0, find_soundfont()).load(RATE)
    assert abs(sound[RATE // 2 :].mean()) < 0.01 * sound.std()


def test_a_bad_soundfont_is_named(tmp_path):
    (tmp_path / "cut.sf2").write_bytes(find_soundfont().path.read_bytes()[:5000])
    with pytest.raises(UserError, match=r"cut\.sf2 is not a SoundFont"):
        Rendering(Part(notes_of([60]), 0), 1, find_soundfont(tmp_path / "cut.sf2")).load(RATE)


def test_no_trainable_program_shares_a_sample_with_a_reserved_one():
    samples = find_soundfont().samples_by_program

    def used(reserved):
        rows = [row for row in INSTRUMENTS if (row.name in RESERVED) == reserved]
        return {sample for row in rows for program in row.programs for sample in samples[program]}

    assert used(True) and not used(True) & used(False)


def test_spellings_meet_in_one_name():
    spellings = ["Sax", "vn", "guitar_acoustic", "French-Horn", "guitar-electric-distorted", " My  Oud "]
    assert list(map(canonical_name, spellings)) == [
        "saxophone",
        "violin",
        "guitar",
        "horn",
        "electric guitar",
        "my oud",
    ]


def test_legato_is_one_voice_and_a_chord_is_not():
    assert not is_polyphonic([Note(0, 1.05, 60), Note(1, 2, 62)])
    assert is_polyphonic([Note(0, 1, 60), Note(0, 1, 64)])


@pytest.mark.parametrize("name", [field.name for field in fields(Effects) if field.name not in ("speed", "pedals")])
def test_an_effect_changes_the_sound_but_not_its_length_level_or_pitch(name):
    dry, chain = tune([69], each=1, rolloff=3), Effects(**{name: 1}).draw(np.random.default_rng(0))
    wet = chain(dry, RATE)
    assert not np.allclose(wet, dry, atol=1e-5)
    assert (len(wet), wet.std(), peak_hz(wet)) == (RATE, pytest.approx(dry.std(), 1e-3), pytest.approx(440, abs=2))
    np.testing.assert_array_equal(chain(dry, RATE), wet)


@NEEDS_FLUIDSYNTH
def test_fluidsynth_has_partials_above_16_khz_at_a_rate_that_holds_them():
    part = Part((Note(0, 1, 96),), instrument("violin").programs[0])
    power = np.abs(np.fft.rfft(Rendering(part, 1.0, find_soundfont(), "fluidsynth").load(44_100) * np.hanning(44_100)))
    assert power[16_500:20_000].max() > 1e-4 * power.max()
