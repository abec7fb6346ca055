"""How much of each instrument's pitch survives the WaveNet: `python -m benchmarks.analysis.vocoder_pitch`."""

from argparse import ArgumentParser
from pathlib import Path

from benchmarks.metrics.functional import f0_accuracy
from benchmarks.records.aggregation import Estimate, mean_of
from benchmarks.reporting.tables import with_interval
from benchmarks.suites.case import Sound, Suite
from benchmarks.suites.lookup import find_suite
from checkpoints.shipped import shipped_file
from checkpoints.weights import restore
from timbrekit.io.tables import text_table
from timbrekit.level import at_working_level
from timbrekit.spectra import as_tensor
from zoo.timbretron.spectrogram import SAMPLE_RATE
from zoo.timbretron.wavenet.module import NAME, WaveNet

INSTRUMENTS = ("violin", "cello", "trumpet", "saxophone", "piano", "guitar")


def melodies_of(suite: Suite, instrument: str) -> list[Sound]:
    """The ground truths of one voice on `instrument`, or if the suite has none, the contents."""
    cases = [case for case in suite.cases if not case.several_voices]
    truths = [case.truth for case in cases if case.truth and case.target == instrument]
    return truths or list({case.content.identity: case.content for case in cases if case.source == instrument}.values())


def pitch_kept(wavenet: WaveNet, melodies: list[Sound]) -> Estimate:
    """The fraction of a melody's voiced frames whose f0 is within 50 cents of the original's after resynthesis."""
    kept = []
    for melody in melodies:
        audio = as_tensor(at_working_level(melody.load().at(SAMPLE_RATE), SAMPLE_RATE))
        played = wavenet.vocode(wavenet.front_end(audio[None]), len(audio))[0]
        kept.append(f0_accuracy(played, audio, sample_rate=SAMPLE_RATE))
    return mean_of(kept)


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--suite", default="solo-val", help="a suite of melodies (default: solo-val)")
    parser.add_argument("--weights", type=Path, help="exported weights of a WaveNet (default: the shipped ones)")
    parser.add_argument("--clips", type=int, help="the most clips of each instrument (default: all)")
    arguments = parser.parse_args()
    wavenet = restore(WaveNet, NAME, arguments.weights or shipped_file(NAME, "any"))
    suite = find_suite(arguments.suite)
    found = {name: melodies_of(suite, name)[: arguments.clips] for name in INSTRUMENTS}
    kept = {name: pitch_kept(wavenet, melodies) for name, melodies in found.items() if melodies}
    rows = [(name, with_interval(share), str(share.n)) for name, share in kept.items()]
    print(text_table([("instrument", "frames that keep their pitch", "clips"), *rows]))


if __name__ == "__main__":
    main()
