"""What the WaveNet's beam search gains: `python -m benchmarks.analysis.beam_search`."""

from argparse import ArgumentParser
from pathlib import Path

import numpy as np
import torch

from benchmarks.metrics.functional import dynamics_error, f0_accuracy
from benchmarks.records.aggregation import mean_of
from benchmarks.reporting.tables import with_interval
from benchmarks.suites.lookup import find_suite
from checkpoints.shipped import shipped_file
from checkpoints.weights import restore
from timbrekit.io.tables import text_table
from timbrekit.level import at_working_level
from timbrekit.spectra import as_tensor
from zoo.timbretron.spectrogram import SAMPLE_RATE
from zoo.timbretron.vocoders import BEAMS
from zoo.timbretron.wavenet.module import NAME, WaveNet

SEARCHED_FOR = "squared error of the log CQT"


def resynthesis_measures(beams: int, cases: int = 12, weights: Path | None = None) -> dict[str, np.ndarray]:
    """Three measures of each of the first ground truths of `solo-val`, after resynthesis by a WaveNet.

    The search minimises the first. The others show the faults that it is meant to mend: wrong notes and drifting level.
    """
    wavenet = restore(WaveNet, NAME, weights or shipped_file(NAME, "any"))
    truths = [case.truth.load().at(SAMPLE_RATE) for case in find_suite("solo-val").cases[:cases] if case.truth]
    audio = torch.stack([as_tensor(at_working_level(truth, SAMPLE_RATE)) for truth in truths])
    wanted = wavenet.front_end(audio)
    played = wavenet.vocode(wanted, audio.shape[1], beams)
    measures = {SEARCHED_FOR: (wavenet.front_end(played) - wanted).square().mean((1, 2)).numpy()}
    for metric in (f0_accuracy, dynamics_error):
        values = [metric(output, truth, sample_rate=SAMPLE_RATE) for output, truth in zip(played, audio, strict=True)]
        measures[metric.__name__] = np.array(values, float)
    return measures


def main() -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--weights", type=Path, help="exported weights of a WaveNet (default: the shipped ones)")
    parser.add_argument("--clips", type=int, default=24, help="how many clips of solo-val (default: 24)")
    arguments = parser.parse_args()
    plain, searched = (resynthesis_measures(beams, arguments.clips, arguments.weights) for beams in (1, BEAMS))
    columns = {name: (plain[name], searched[name], searched[name] - plain[name]) for name in plain}
    rows = [(name, *(_mean(values) for values in three)) for name, three in columns.items()]
    print(text_table([("", "plain sampling", f"{BEAMS} beams", "the difference"), *rows]))


def _mean(values: np.ndarray) -> str:
    return with_interval(mean_of(values[np.isfinite(values)].tolist()))


if __name__ == "__main__":
    main()
