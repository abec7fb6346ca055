"""Timing the CQT, the two Griffin-Lims and WaveNet sampling, each beside a plain implementation."""

from collections.abc import Callable
from functools import partial
from typing import Any

import librosa
import numpy as np
import torch

from benchmarks.speed.measuring import Comparison, median_seconds, seconds_of
from benchmarks.speed.methods import melodies
from checkpoints.shipped import shipped_file
from checkpoints.weights import restore
from timbrekit.cqt import CQT
from timbrekit.spectra import as_tensor, griffin_lim
from zoo.timbretron.spectrogram import HOP, SAMPLE_RATE
from zoo.timbretron.wavenet.module import WaveNet
from zoo.timbretron.wavenet.sampling import CompiledSampler, Sampler

_SECONDS, _ROUNDS, _DRAWS = 8, 32, 2048
_FFT, _HOP = 2048, 512


def comparisons() -> list[Comparison]:
    samples = melodies(_SECONDS).at(SAMPLE_RATE)
    return [*_cqt(samples), _griffin_lim(samples), _sampling("wavenet", 1), _sampling("wavenet-batch", 8)]


def _cqt(samples: np.ndarray) -> list[Comparison]:
    cqt, audio = CQT(), as_tensor(samples)
    settings: dict[str, Any] = {"sr": cqt.sample_rate, "hop_length": cqt.hop, "fmin": cqt.lowest_hz}
    settings |= {"bins_per_octave": cqt.per_octave, "filter_scale": cqt.filter_scale}
    theirs = partial(librosa.cqt, n_bins=cqt.bins, **settings)
    wanted = np.abs(theirs(y=samples))
    times = seconds_of(lambda: cqt(audio), 9), seconds_of(lambda: theirs(y=samples), 9)
    apart = f"magnitudes {100 * _error(cqt(audio).numpy(), wanted):.1f} % apart"
    inversion = _inversions(
        lambda: cqt.invert(as_tensor(wanted), len(samples), _ROUNDS).numpy(),
        lambda: librosa.griffinlim_cqt(wanted, n_iter=_ROUNDS, length=len(samples), random_state=0, **settings),
        lambda sound: _error(theirs(y=sound), wanted),
        repeats=1,
    )
    return [
        Comparison("cqt", f"{_SECONDS} s", "librosa.cqt", *times, apart),
        Comparison("cqt-inversion", f"{_SECONDS} s, {_ROUNDS} iterations", "librosa.griffinlim_cqt", *inversion),
    ]


def _griffin_lim(samples: np.ndarray) -> Comparison:
    settings: dict[str, Any] = {"n_fft": _FFT, "hop_length": _HOP, "pad_mode": "reflect"}
    theirs = partial(librosa.stft, **settings)
    wanted = np.abs(theirs(y=samples))
    measured = _inversions(
        lambda: griffin_lim(as_tensor(wanted), _HOP, len(samples), _ROUNDS).numpy(),
        lambda: librosa.griffinlim(wanted, n_iter=_ROUNDS, length=len(samples), random_state=0, **settings),
        lambda sound: _error(theirs(y=sound), wanted),
        repeats=5,
    )
    return Comparison("griffin-lim", f"{_SECONDS} s, {_ROUNDS} iterations", "librosa.griffinlim", *measured)


def _inversions(
    ours: Callable[[], np.ndarray], plain: Callable[[], np.ndarray], error: Callable[[np.ndarray], float], repeats: int
) -> tuple[float, float, str]:
    """Both start from librosa's magnitudes, and librosa measures how far each ends from them."""
    errors = f"spectral error {error(ours()):.3f} against {error(plain()):.3f}"
    return median_seconds(ours, repeats), median_seconds(plain, repeats), errors


def _sampling(name: str, streams: int) -> Comparison:
    model, generator = restore(WaveNet, "wavenet", shipped_file("wavenet", "any")), torch.Generator().manual_seed(0)
    given = (
        torch.randn(1, _DRAWS // HOP, model.front_end.bins, generator=generator),
        torch.arange(_DRAWS) // HOP,
        torch.rand(streams, _DRAWS, generator=generator),
    )
    ours, plain = CompiledSampler(model.generating), Sampler(model.generating)
    drawn, plain_drawn = (one.draw(one.start(streams), *given) for one in (ours, plain))
    seconds, plain_seconds = (median_seconds(partial(one.draw, one.start(streams), *given), 3) for one in (ours, plain))
    same = f"{100 * float((drawn == plain_drawn).float().mean()):.1f} % of samples the same"
    return Comparison(name, f"{streams} x {_DRAWS} samples", "a torch loop with caches", seconds, plain_seconds, same)


def _error(spectrum: np.ndarray, wanted: np.ndarray) -> float:
    return float(np.linalg.norm(np.abs(spectrum) - wanted) / np.linalg.norm(wanted))
