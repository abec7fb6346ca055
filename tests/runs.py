"""A small real benchmark, for the tests of what is built from results."""

import numpy as np

import timbrezoo
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio

CASES = {"a & b": "violin", "tune #2": "cello", "é": "violin"}


def made_up_run(folder):
    """The suite `mine`, on which `flaky` fails the cello's case. Returns the folder of results."""
    rows = ["id,content,reference,truth,target"]
    for number, (name, target) in enumerate(CASES.items()):
        notes = [60 + number, 64, 67 - number, 72]
        sounds = (tune(notes, rolloff=3), tune([66, 61, 70, 63 + number], rolloff=0.7), tune(notes, rolloff=0.7))
        for role, samples in zip("crt", sounds, strict=True):
            write_audio(folder / f"{role}{number}.wav", Audio(samples * 0.1**number, RATE))
        rows.append(f"{name},c{number}.wav,r{number}.wav,t{number}.wav,{target}")
    (folder / "mine.csv").write_text("\n".join(rows), "utf-8")

    def flaky(content, reference, sample_rate, target):
        if target == "cello":
            raise RuntimeError("<b>no</b> cello")
        return np.diff(content, prepend=0)

    timbrezoo.benchmark(folder / "mine.csv", "copy-content,eq-match", {"flaky": flaky}, out=folder / "results")
    return folder / "results"
