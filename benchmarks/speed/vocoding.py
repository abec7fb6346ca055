"""The CQT, its inversion and WaveNet sampling, each beside the plain way: `python -m benchmarks.speed.vocoding`.

All on one thread. The WaveNet has the small config's size; its speed does not depend on what it has learnt.
"""

from functools import partial
from pathlib import Path
from typing import Any

import librosa
import numpy as np
import torch
import yaml
from threadpoolctl import threadpool_limits

from benchmarks.speed.measuring import seconds_of
from benchmarks.speed.methods import melodies
from timbrekit.cqt import CQT
from timbrekit.spectra import as_tensor
from timbrekit.tables import text_table
from zoo.timbretron import wavenet
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE
from zoo.timbretron.wavenet.compiled import CompiledSampler
from zoo.timbretron.wavenet.module import WaveNet
from zoo.timbretron.wavenet.sampling import Sampler

Row = tuple[str, str, str, str]
_SECONDS, _ROUNDS, _DRAWS = 8, 32, 2048


def transform_rows(samples: np.ndarray) -> list[Row]:
    """Each inversion starts from librosa's magnitudes, and its spectral error is measured by librosa."""
    cqt, audio = CQT(), as_tensor(samples)
    settings: dict[str, Any] = {"sr": cqt.sample_rate, "hop_length": cqt.hop, "fmin": cqt.lowest_hz}
    settings |= {"bins_per_octave": cqt.per_octave, "filter_scale": cqt.filter_scale}
    theirs = partial(librosa.cqt, n_bins=cqt.bins, **settings)
    wanted = np.abs(theirs(y=samples))
    inversions = (
        lambda: cqt.invert(as_tensor(wanted), len(samples), _ROUNDS).numpy(),
        lambda: librosa.griffinlim_cqt(wanted, n_iter=_ROUNDS, length=len(samples), random_state=0, **settings),
    )
    errors = [np.linalg.norm(np.abs(theirs(y=invert())) - wanted) / np.linalg.norm(wanted) for invert in inversions]
    return [
        _row(
            f"CQT of {_SECONDS} s; librosa.cqt",
            seconds_of(lambda: cqt(audio), 9),
            seconds_of(lambda: theirs(y=samples)),
        ),
        _row(f"{_ROUNDS} rounds of inversion; librosa.griffinlim_cqt", *map(seconds_of, inversions)),
        ("their spectral error", f"{errors[0]:.3f}", f"{errors[1]:.3f}", ""),
    ]


def sampling_row(streams: int) -> Row:
    config = yaml.safe_load(Path(wavenet.__file__).with_name("small.yaml").read_text(encoding="utf-8"))
    model = WaveNet(**config["model"]["init_args"])
    given = (
        torch.randn(1, _DRAWS // HOP, model.front_end.bins),
        torch.arange(_DRAWS) // HOP,
        torch.rand(streams, _DRAWS),
    )
    samplers = (CompiledSampler(model.network), Sampler(model.network))
    seconds = [seconds_of(partial(one.draw, one.start(streams), *given)) * SAMPLE_RATE / _DRAWS for one in samplers]
    return _row(f"1 s of WaveNet in a batch of {streams}; the torch loop", *seconds)


def main() -> None:
    torch.set_num_threads(1)
    with threadpool_limits(1):
        rows = [*transform_rows(melodies(_SECONDS)[0].at(SAMPLE_RATE)), sampling_row(1), sampling_row(8)]
    print(text_table([("job; the plain way", "ours", "plain", "times faster"), *rows]))


def _row(job: str, ours: float, plain: float) -> Row:
    return job, f"{1000 * ours:,.1f} ms", f"{1000 * plain:,.0f} ms", f"{plain / ours:.0f}"


if __name__ == "__main__":
    main()
