import numpy as np
import pytest

import timbrezoo
from benchmarks.metrics.functional import f0_accuracy
from tests.signals import RATE, notes_of, peak_hz, tone, tune
from timbrekit.audio import Audio
from timbrekit.level import frame_rms
from timbrezoo.cli import main
from zoo.timbretron import editing


@pytest.mark.parametrize(("semitones", "hz"), [(1, 466.16), (-12, 220), (0.4, 450.28), (31, 2637.0)])
def test_a_shift_moves_the_pitch_and_keeps_rate_length_and_level(semitones, hz):
    shifted = timbrezoo.shift(Audio(tone(440, rate=44_100), 44_100), semitones)
    assert peak_hz(shifted.samples, 44_100) == pytest.approx(hz, rel=0.002)
    assert shifted.samples.shape == (44_100,) and shifted.samples.std() == pytest.approx(0.1 / 2**0.5, rel=1e-3)


def test_the_commands_keep_the_tempo_of_a_shift_and_the_pitch_of_a_stretch(clips):
    assert main(["shift", "content.wav", "--semitones", "-5", "--output", "low.wav"]) == 0
    assert f0_accuracy(timbrezoo.read_audio("low.wav").samples, notes_of([55, 59, 62, 67])) > 0.85
    assert main(["stretch", "content.wav", "--factor", "1.5", "--output", "slow.flac"]) == 0
    slow = timbrezoo.read_audio("slow.flac")
    assert slow.seconds == 2.4 and f0_accuracy(slow.samples, notes_of([60, 64, 67, 72], 0.6)) > 0.85


def test_chunks_keep_time_and_level(monkeypatch):
    monkeypatch.setattr(editing, "_CHUNK_SECONDS", 2.0)
    slow = timbrezoo.stretch(Audio(tune([69, 72], each=1.2), RATE), 2).samples
    assert f0_accuracy(slow, notes_of([69, 72], 2.4)) > 0.93
    held = np.delete(frame_rms(slow, 800), np.r_[:6, 42:54, 90:97])
    assert held.max() < 1.1 * held.min()


@pytest.mark.parametrize("samples", [np.zeros(500), np.ones(1), tone(440)[:50]])
def test_silence_and_the_shortest_clips_keep_their_level(samples):
    output = timbrezoo.stretch(Audio(samples.astype(np.float32), RATE), 2).samples
    assert len(output) == 2 * len(samples) and output.std() == pytest.approx(samples.std(), rel=1e-3)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("shift content.wav --semitones nan --output o.wav", "from -36 to 36"),
        ("stretch content.wav --factor 0 --output o.wav", "from 0.125 to 8"),
        ("stretch content.wav --factor 2 --output content.wav", "overwrite"),
        ("stretch content.wav --factor 2 --beams 8 --output o.wav", "no search"),
        ("stretch content.wav --factor 2 --vocoder none --output o.wav", "wavenet/small"),
        ("stretch content.wav --factor 2 --vocoder truth.wav --output o.wav", "not safetensors"),
        ("rainbowgram content.wav --output o.jpg", "must end in .png"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(command, cause, clips, capsys):
    before = {path: path.read_bytes() for path in clips.iterdir()}
    assert main(command.split()) == 2 and cause in capsys.readouterr().err
    assert {path: path.read_bytes() for path in clips.iterdir()} == before
