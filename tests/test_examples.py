"""Every command that a page shows, run in the page's order, among the files that its reader would have."""

import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile

from tests.containers import write_container
from tests.processes import EMBEDDED_SOUNDS, flags
from tests.recorded_notes import recorded_note
from tests.signals import tune
from tests.test_docs import PAGES, ROOT, blocks
from timbrekit.io.soundfonts import find_soundfont
from timbrezoo.cli import main

RATE = 44_100
MELODY = [60, 64, 67, 72, 71, 67]
# The commands that are not run here, and why.
LEFT_OUT = {
    r"^(make|pip|python3 -m venv|\.venv/bin/pre-commit) ": "installs, or runs these tests",
    r"^(torchrun|sbatch|\S+='.*' cluster/)|--accelerator gpu": "needs a cluster or a GPU",
    r"data fetch \w|--suite real\b|audit listeners|recorded-per-target|^timbrezoo import|=(unet|painting)|unet\.safe": (
        "needs a download"
    ),
    r"listen (serve|read)": "needs listeners, which tests/benchmarks/listening has in a browser",
}
# These pages show files of their own too, and test_docs.py runs them whole.
RUN_WHOLE = {"entering.md", "adding-a-method.md"}
# A later flag overrides an earlier one, so these only make a command shorter.
SHORTER = {
    "fit": "--trainer.max_steps 1 --data.batch_size 2 --data.render.tracks 2 --data.held_out_batches 1"
    " --harness.cases 0",
    "benchmark": "--limit 1",
    "speed": "--methods eq-match --seconds 1 --only methods",
}
SHOWN = [page for page in PAGES if blocks(page, "sh") and page.name not in RUN_WHOLE]


def record(path, pitches=MELODY, rolloff=1.0, voices=(0,)):
    """A stereo file in the format of its suffix."""
    path.parent.mkdir(parents=True, exist_ok=True)
    samples = sum(tune(np.add(pitches, step), rate=RATE, rolloff=rolloff) for step in voices)
    if path.suffix == ".m4a":
        write_container(path, np.stack([samples, samples]), RATE)
    else:
        soundfile.write(path, np.stack([samples, samples], 1), RATE)


def record_takes(folder, rolloff=1.0):
    for number in range(3):
        record(folder / f"take {number}.flac", np.roll(MELODY, number) + number, rolloff)


def supply(name):
    """Make the file or folder that a command expects of its reader. Any other word is left alone."""
    path = Path(name)
    if path.exists():
        return
    if path.suffix in (".wav", ".mp3", ".m4a"):
        record(path, rolloff=1 + len(name) % 3, voices=(0, -5, -12) if path.stem in ("trio", "quartet") else (0,))
    elif name == "takes/*.flac" or name.endswith("-takes/"):
        record_takes(Path(path.parts[0]))
    elif name in ("my-recordings/", "my-stems/"):
        record_takes(path / "violin", 0.7)
        record_takes(path / "flute", 3)
    elif name == "[notes:my-notes]":
        Path("my-notes/oboe").mkdir(parents=True)
        for pitch in range(58, 90, 4):
            soundfile.write(f"my-notes/oboe/{pitch}.wav", recorded_note(pitch), RATE)
    elif name == "tune.csv":
        path.write_text(blocks("commands.md", "csv"))
    elif name == "my.sf2":
        shutil.copy(find_soundfont().path, path)
    elif name == "mine=weights/":
        shutil.copytree(ROOT / "checkpoints/shipped_weights/vq-timbre", "weights")
    elif name == "mine=outputs/":
        assert main(["benchmark", "--suite", "solo-val", "--limit", "1", "--methods", "eq-match", "--out", "own"]) == 0
        shutil.copytree("own/solo-val/eq-match", "outputs")
    elif path.parts[:1] == ("results",) and not Path("results").exists():
        shutil.copytree(ROOT / "benchmarks/results/solo", "results/solo")


def commands_of(page):
    lines = blocks(page, "sh").replace("\\\n", "").splitlines()
    lines = [re.sub(r"\s+#.*", "", line) for line in lines if line]
    return [line for line in lines if not any(re.search(pattern, line) for pattern in LEFT_OUT)]


@pytest.mark.slow
@pytest.mark.parametrize("page", [*filter(commands_of, SHOWN)], ids=lambda page: str(page.relative_to(ROOT)))
def test_the_commands_of_a_page_run(page, twin, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in commands_of(page):
        if not line.startswith("timbrezoo "):
            subprocess.run(["bash", "-ec", line], check=True)
            continue
        words = shlex.split(line)[1:]
        outputs = [words[index + 1] for index, word in enumerate(words) if word in ("--output", "--out")]
        for word in {*words} - {*outputs}:
            supply(word.removeprefix("paired:"))
        words = [
            re.sub(r"/data/(\w+)|(?<=musescore:)ROOT", lambda at: str(twin(at[1] or "musescore")), w) for w in words
        ]
        words = [name for word in words for name in (sorted(map(str, Path().glob(word))) if "*" in word else [word])]
        shorter = SHORTER.get(words[0], "").split()
        if words[0] == "fit":
            shorter += flags({key: value for key, value in EMBEDDED_SOUNDS.items() if f"--{key}" not in words})
        assert main([*words, *shorter]) == 0, f"{line}\n{capsys.readouterr().err}"
        assert all(Path(name).exists() for name in outputs), line


def test_every_reason_to_leave_a_command_out_still_applies():
    lines = "\n".join(blocks(page, "sh") for page in SHOWN)
    assert not [reason for pattern, reason in LEFT_OUT.items() if not re.search(pattern, lines, re.MULTILINE)]
