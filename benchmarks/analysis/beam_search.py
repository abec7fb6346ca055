"""What the WaveNet's beam search gains: `python -m benchmarks.analysis.beam_search`."""

import numpy as np
import torch

from benchmarks.records.aggregation import mean_of
from benchmarks.reporting.tables import with_interval
from benchmarks.suites.finding import find_suite
from checkpoints.shipped import shipped_file
from checkpoints.weights import restore
from timbrekit.io.tables import text_table
from timbrekit.level import at_working_level
from timbrekit.spectra import as_tensor
from zoo.timbretron.spectrogram import SAMPLE_RATE
from zoo.timbretron.vocoders import BEAMS
from zoo.timbretron.wavenet.module import NAME, WaveNet


def spectrogram_errors(beams: int, cases: int = 12) -> np.ndarray:
    """For each ground truth of `quick-val`: the mean squared error of the log CQT after resynthesis by the WaveNet."""
    wavenet = restore(WaveNet, NAME, shipped_file(NAME, "any"))
    truths = [case.truth.load().at(SAMPLE_RATE) for case in find_suite("quick-val").cases[:cases] if case.truth]
    audio = torch.stack([as_tensor(at_working_level(truth, SAMPLE_RATE)) for truth in truths])
    wanted = wavenet.front_end(audio)
    return (wavenet.front_end(wavenet.vocode(wanted, audio.shape[1], beams)) - wanted).square().mean((1, 2)).numpy()


def main() -> None:
    plain, searched = spectrogram_errors(1), spectrogram_errors(BEAMS)
    rows = {"plain": plain, f"{BEAMS} beams": searched, "the difference": searched - plain}
    cells = [(name, with_interval(mean_of(errors.tolist()))) for name, errors in rows.items()]
    print(text_table([("sampling", "squared error of the log CQT"), *cells]))


if __name__ == "__main__":
    main()
