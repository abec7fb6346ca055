"""One sound in the forms that users bring it in, through the command line."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.methods import EVERY_METHOD
from timbrezoo.cli import main
from zoo.registry import cards

FORMS = {  # the format, and each channel's gain. Every one mixes down to the sound itself
    "Étude (take 2) [live].WAV": ("WAV", [1, 1]),
    "right only.wav": ("WAV", [0, 2]),
    "really flac.mp3": ("FLAC", [1]),
}


def in_every_form(path):
    samples, rate = soundfile.read(path)
    Path(Path(path).stem).mkdir()
    for name, (kind, gains) in FORMS.items():
        soundfile.write(Path(Path(path).stem, name), samples[:, None] * gains, rate, "PCM_24", format=kind)
    return [str(Path(Path(path).stem, name)) for name in FORMS]


@EVERY_METHOD
def test_every_form_gives_the_same_file(transfer):
    assert transfer("content.wav", *in_every_form("content.wav"), "--output", "out") == 0
    clean = Path("out/content.wav").read_bytes()
    assert [Path("out", name).with_suffix(".wav").read_bytes() == clean for name in FORMS] == [True] * len(FORMS)
    assert soundfile.read("out/content.wav")[0].std() == pytest.approx(soundfile.read("content.wav")[0].std(), rel=1e-3)


@pytest.mark.slow
@EVERY_METHOD
@pytest.mark.parametrize("rate", [8000, 192_000])
def test_the_file_has_the_inputs_sample_rate_and_length(transfer, rate):
    soundfile.write("in.wav", 0.1 * np.sin(2 * np.pi * 440 * np.arange(rate // 3) / rate), rate)
    assert transfer("in.wav", "--output", "out.flac") == 0
    assert (soundfile.info("out.flac").samplerate, soundfile.info("out.flac").frames) == (rate, rate // 3)


def test_every_form_gets_the_same_scores(clips, capsys):
    def scores(output, content, reference):
        flags = ["--content", content, "--reference", reference, "--truth", reference, "--to", "violin", "--json"]
        assert main(["score", output, *flags]) == 0
        return json.loads(capsys.readouterr().out)

    paths = ["truth.wav", "content.wav", "reference.wav"]
    clean = scores(*paths)
    assert clean["lsd"] > 0
    assert [scores(*forms) for forms in zip(*map(in_every_form, paths), strict=True)] == [clean] * len(FORMS)


@pytest.mark.slow
def test_the_same_command_twice_gives_the_same_audio_and_scores(clips):
    Path("t.csv").write_text("id,content,reference,truth,target\na,content.wav,reference.wav,truth.wav,violin")

    def run(out):
        command = ["benchmark", "--suite", "t.csv", "--methods", ",".join(cards()), "--out", out]
        fresh = {"TIMBREZOO_CACHE": str(clips / f"cache{out}"), "PYTHONHASHSEED": out}
        fresh["PYTHONPATH"] = str(Path(__file__).parents[2])
        subprocess.run([sys.executable, "-m", "timbrezoo", *command], env=os.environ | fresh, check=True)
        cases = {name: json.loads(Path(out, "t", f"{name}.json").read_text())["cases"][0] for name in cards()}
        return {name: (case["metrics"], Path(out, "t", name, "a.wav").read_bytes()) for name, case in cases.items()}

    first, second = run("1"), run("2")
    assert [name for name in cards() if first[name] != second[name]] == []
