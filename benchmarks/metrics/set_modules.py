"""`fad` and `kad` as torchmetrics classes, which `benchmarks.metrics.modules` exports."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torchmetrics import Metric
from torchmetrics.utilities import dim_zero_cat, rank_zero_warn

from benchmarks.metrics.clip import Clip
from benchmarks.metrics.distributions import Clips, fad, kad, undefined_reason
from benchmarks.metrics.embeddings import Embedding, load_embedding
from benchmarks.metrics.registry import DEFAULT_EMBEDDING
from timbrekit.pitch import SAMPLE_RATE


class SetDistance(Metric):
    """A distance between all the outputs and all the real clips given to `update`, on any process and in any order.

    `update(outputs, real)` takes two batches of audio, each shaped (batch, samples) or a list of mono clips. They need
    not pair up, and either may be left out. `compute` returns a scalar tensor. With too few clips that is NaN, and a
    warning says why.

    Args:
        embedding: The embedding, or what `load_embedding` takes: `classifier`, or a Hugging Face model or its folder.
        sample_rate: Sample rate of the audio given to `update`, in Hz.
        kwargs: Keyword arguments for `torchmetrics.Metric`.
    """

    distance: ClassVar[Callable[[Clips, Clips], float | None]]
    is_differentiable = False
    higher_is_better = False
    full_state_update = False
    outputs: list[Tensor]
    real: list[Tensor]

    def __init__(
        self, embedding: Embedding | str | Path = DEFAULT_EMBEDDING, sample_rate: int = SAMPLE_RATE, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.embedding = embedding if isinstance(embedding, Embedding) else load_embedding(embedding)
        self.sample_rate = sample_rate
        # Each clip is its shape and then its values. Flat tensors can be gathered even if a process has no clip.
        self.add_state("outputs", [], dist_reduce_fx="cat")
        self.add_state("real", [], dist_reduce_fx="cat")

    def update(self, outputs: Any = (), real: Any = ()) -> None:
        for state, batch in ((self.outputs, outputs), (self.real, real)):
            for sound in [batch] if isinstance(batch, Clip) or getattr(batch, "ndim", None) == 1 else batch:
                windows = self.embedding(sound, self.sample_rate)
                state.append(torch.tensor(np.r_[windows.shape, windows.ravel()], dtype=torch.float32).to(self.device))

    def compute(self) -> Tensor:
        outputs, real = list(_clips(self.outputs)), list(_clips(self.real))
        if (value := type(self).distance(outputs, real)) is None:
            rank_zero_warn(f"{type(self).__name__} is undefined: {undefined_reason(outputs, real)}.")
        return torch.tensor(torch.nan if value is None else value, device=self.device)


class FrechetAudioDistance(SetDistance):
    """Fréchet audio distance. Lower is better. It is biased upwards on few clips."""

    distance = fad


class KernelAudioDistance(SetDistance):
    """Kernel audio distance. Lower is better. It is unbiased, so it can be negative."""

    distance = kad


def _clips(state: list[Tensor]) -> Iterator[np.ndarray]:
    values = dim_zero_cat(state).cpu().numpy() if len(state) else np.zeros(0)
    while len(values):
        seconds, size = values[:2].astype(int)
        yield values[2 : 2 + seconds * size].reshape(seconds, size)
        values = values[2 + seconds * size :]
