"""The shipped weights, as a user meets them."""

from functools import cache
from pathlib import Path

import numpy as np
import pretty_midi
import pytest
import torch
from matplotlib.image import imread

import timbrezoo
from benchmarks.analysis.timbre_probe import measured
from benchmarks.metrics import functional as metrics
from benchmarks.metrics import melodia
from timbrekit.audio import Audio, read_audio, resample, write_audio
from timbrekit.errors import UserError
from timbrekit.io.soundfonts import find_soundfont
from timbrekit.level import at_working_level
from timbrekit.spectra import as_tensor
from timbrekit.symbolic.notes import Note, delay, note_table, piano_roll
from timbrekit.transcription import Transcription
from timbrezoo.cli import main

BOTH = pytest.mark.parametrize("name", ["duo-ae", "unet-ae"])
RATE = 16_000
load = cache(timbrezoo.load)


def line(*pitches):
    return tuple(Note(0.5 * place, 0.5 * place + 0.45, pitch) for place, pitch in enumerate(pitches))


def sound(seconds=3.0, **parts):
    return Audio(
        at_working_level(Transcription(parts).rendered(int(seconds * RATE), RATE, find_soundfont()), RATE), RATE
    )


def roll(parts, seconds=3.0, names=("flute", "cello", "piano", "violin")):
    table = note_table((names.index(name) if name in names else len(names), notes) for name, notes in parts.items())
    return piano_roll(table, len(names) + 1, np.arange(0, seconds, 0.032))


DUET = {"flute": line(76, 74, 72, 74, 76, 79), "cello": line(48, 55, 57, 53, 50, 43)}


@BOTH
def test_a_duet_is_transcribed_and_then_synthesised_like_a_reference(name):
    assert metrics.transcription_accuracy(roll(timbrezoo.transcribe(load(name), sound(**DUET)).parts), roll(DUET)) > 0.7
    crossed = timbrezoo.transcribe(load(name), sound(**DUET), like=sound(piano=line(60, 67, 64, 55, 62, 59)))
    assert list(crossed.parts) == ["piano"] and metrics.crossover_accuracy(roll(crossed.parts), roll(DUET)) > 0.7


@BOTH
def test_a_long_recording_is_transcribed_whole_with_no_note_broken_at_a_join(name):
    notes = tuple(note for turn in range(12) for note in delay([Note(0, 2.3, 62 + turn % 5 * 2)], 2.5 * turn))
    predicted = timbrezoo.transcribe(load(name), sound(45.0, violin=notes)).parts["violin"]
    assert [note.pitch for note in predicted] == [note.pitch for note in notes]
    np.testing.assert_allclose([note.start for note in predicted], [note.start for note in notes], atol=0.1)


def test_level_and_sample_rate_do_not_matter():
    plain = sound(**DUET)
    other = Audio(0.01 * resample(plain.samples, RATE, 44_100), 44_100)
    rolls = (roll(timbrezoo.transcribe(load("unet-ae"), audio).parts) for audio in (plain, other))
    assert metrics.transcription_accuracy(*rolls) > 0.95


@pytest.mark.parametrize("samples", [np.zeros(RATE), np.ones(1), np.full(RATE, 0.5)])
def test_no_sound_gives_no_notes(samples):
    assert timbrezoo.transcribe(load("unet-ae"), Audio(samples.astype(np.float32), RATE)).parts == {}


@BOTH
@pytest.mark.parametrize("way", ["", "+rendered"])
def test_both_ways_to_sound_keep_the_tune_and_take_the_instrument(name, way):
    tune = line(62, 64, 66, 69, 67, 71)
    output = timbrezoo.transfer(name + way, sound(flute=tune), like=sound(trumpet=line(60, 67, 65, 72, 64, 62)))
    assert metrics.f0_accuracy(output.samples, tune) > 0.85 and metrics.heard_as(output.samples) == "trumpet"


def test_an_edited_roll_is_synthesised_as_edited():
    model, tune = load("unet-ae"), line(62, 64, 66, 69, 67, 71)
    audio = as_tensor(sound(violin=tune).samples)
    with torch.no_grad():
        raised = (model.chances_of(audio) > model.threshold).roll(3, dims=1)
        output = model.play_roll(raised, model.timbre_of(audio), len(audio))
    assert metrics.f0_accuracy(output, line(65, 67, 69, 72, 70, 74)) > 0.85


def test_the_command_writes_midi_and_refuses_mistakes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_audio("duet.wav", sound(**DUET))
    write_audio("hush.wav", Audio(np.zeros(RATE, np.float32), RATE))
    Path("song.mid").write_bytes(Path("duet.wav").read_bytes())
    assert main(["transcribe", "unet-ae", "duet.wav", "--output", "duet.mid"]) == 0
    assert {(42, "cello"), (73, "flute")} <= {
        (t.program, t.name) for t in pretty_midi.PrettyMIDI("duet.mid").instruments
    }
    for command, cause in {
        "transcribe ddsp duet.wav --output a.mid": "These do: duo-ae, unet-ae",
        "transcribe unet-ae duet.wav --output a.wav": "must end in .mid",
        "transcribe unet-ae song.mid --output song.mid": "input",
        "transcribe unet-ae duet.wav --like hush.wav --output a.mid": "hush.wav is silent",
        "transfer unet-ae duet.wav --like duet.wav --soundfont fluidr3 --output a.wav": "unet-ae+rendered",
        "transfer unet-ae+rendered duet.wav --like duet.wav --soundfont duet.wav --output a.wav": "not a SoundFont",
        "probe unet-ae --output a.jpg": "must end in .png",
    }.items():
        assert main(command.split()) == 2 and cause in capsys.readouterr().err, command
    assert not list(tmp_path.glob("a.*"))


def test_weights_without_an_editor_say_what_to_ask_for():
    model = type(load("duo-ae"))(network="keyed", width=32, editing_weight=0).eval()
    with pytest.raises(UserError, match=r"duo-ae\+rendered"):
        timbrezoo.transfer(model, sound(**DUET), like=sound(**DUET))


@BOTH
def test_a_real_pianos_notes_are_mostly_those_that_melodia_detects(name, real_data, tmp_path):
    path = real_data / "phrases" / "piano" / "piano.wav"
    timbrezoo.transcribe(load(name), path).write(tmp_path / "piano.mid")
    tracked = metrics.Clip(read_audio(path).at(RATE), RATE).pitch_table
    if tracked is None:
        pytest.skip("Essentia is not installed")
    keys = [set(np.rint(pretty_midi.hz_to_note_number(frame[frame > 0])).tolist()) for frame in tracked]
    notes = [note for track in pretty_midi.PrettyMIDI(str(tmp_path / "piano.mid")).instruments for note in track.notes]
    frames = [keys[round(note.start / melodia.PERIOD) : round(note.end / melodia.PERIOD) + 1] for note in notes]
    agreed = [np.mean([note.pitch in frame for frame in own]) > 0.5 for note, own in zip(notes, frames, strict=True)]
    assert len(notes) >= 4 and np.mean(agreed) > 0.5


def test_the_probes_find_what_a_code_holds_and_nothing_else():
    numbers, keys, takes = np.indices((3, 12, 4)).reshape(3, -1)
    noise = np.random.default_rng(0).normal(0, 0.05, (len(keys), 12))
    of_instrument, of_key = (measured(np.eye(12)[labels] + noise, numbers, keys, takes) for labels in (numbers, keys))
    assert of_instrument.instrument_accuracy == of_key.pitch_accuracy == 1
    assert of_instrument.pitch_accuracy < 0.2 and of_key.instrument_accuracy < 0.5


@pytest.mark.slow
def test_the_probe_draws_its_picture(tmp_path):
    found = timbrezoo.probe("unet-ae", tmp_path / "codes.png")
    assert found.instrument_accuracy > 0.9 and imread(tmp_path / "codes.png").std() > 0.05
