"""YAMNet, Google's AudioSet tagger (Plakal and Ellis, 2020): a second opinion that nothing of ours had a part in.

It is a MobileNet behind a log-mel front end. Its int8 weights are read from the published TensorFlow Lite file into
torch, which keeps the install light and lets windows run in batches. Its activations stay in floating point.
"""

import zipfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import tflite
import torch
from scipy.special import expit
from torch import Tensor
from torch.nn.functional import conv2d, pad

from timbrekit.downloads.catalogue import DataFile, files_of, require
from timbrekit.errors import UserError
from timbrekit.hashing import file_digest
from timbrekit.spectra import as_tensor

WINDOW, HOP = 15_600, 7680  # samples at 16 kHz: 96 frames, and half of them
_FRAME, _FRAME_HOP, _FFT, _FRAMES = 400, 160, 512, 96
_AT_ONCE = 16  # windows
_TYPES = {tflite.TensorType.FLOAT32: np.float32, tflite.TensorType.INT32: np.int32, tflite.TensorType.INT8: np.int8}
# AudioSet's class for each instrument that has one. It has none for the viola, the oboe, the bassoon or the tuba.
CLASSES = {
    "violin": "Violin, fiddle",
    "horn": "French horn",
    "voice": "Singing",
    "guitar": "Acoustic guitar",
    "bass": "Bass guitar",
    "jazz organ": "Hammond organ",
    "strings": "String section",
    "brass": "Brass instrument",
    "bagpipe": "Bagpipes",
    "steel drum": "Steelpan",
    **dict.fromkeys(("marimba", "xylophone"), "Marimba, xylophone"),
    **{
        name: name.capitalize()
        for name in (
            *("cello", "double bass", "flute", "clarinet", "saxophone", "trumpet", "trombone", "piano", "organ"),
            *("electric guitar", "electric piano", "harpsichord", "glockenspiel", "vibraphone", "accordion"),
            *("harmonica", "pizzicato", "harp", "sitar", "banjo"),
        )
    },
}


@dataclass(frozen=True, eq=False)
class _Convolution:
    """One layer, whose output is clipped to what its 8 bits can hold."""

    weight: Tensor
    bias: Tensor
    stride: int
    limits: tuple[float, float]

    def __call__(self, maps: Tensor) -> Tensor:
        groups, margin = maps.shape[1] // self.weight.shape[1], self.weight.shape[-1] // 2
        if self.stride == 2:  # TensorFlow pads an even size at its end only
            maps, margin = pad(maps, (0, 1, 0, 1)), 0
        return conv2d(maps, self.weight, self.bias, self.stride, margin, groups=groups).clamp_(*self.limits)


class Tagger:
    """The network in a file of the published layout. `labels` has its 521 classes."""

    def __init__(self, path: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            self.labels = archive.read("yamnet_label_list.txt").decode().splitlines()
        self._model = tflite.Model.GetRootAs(path.read_bytes())
        self._graph = self._model.Subgraphs(0)
        self._mel, self._head = (
            (self._values(step.Inputs(1)), self._values(step.Inputs(2))) for step in self._steps("FULLY_CONNECTED")
        )
        self._input_limits = self._limits(self._steps("QUANTIZE")[0].Outputs(0))
        self._layers = [self._convolution(step) for step in self._steps("CONV_2D", "DEPTHWISE_CONV_2D")]

    @torch.autocast("cpu", enabled=False)
    def embed(self, samples: np.ndarray) -> np.ndarray:
        """The last hidden layer for each window of 16 kHz audio, shaped (windows, 1024). A short clip is padded."""
        frames = pad(as_tensor(samples), (0, max(WINDOW - len(samples), 0))).unfold(0, _FRAME, _FRAME_HOP)
        magnitudes = torch.fft.rfft(frames * torch.hann_window(_FRAME), _FFT).abs()
        log_mel = (magnitudes @ self._mel[0].T + self._mel[1]).log().clamp(*self._input_limits)
        embeddings = []
        for maps in log_mel.unfold(0, _FRAMES, HOP // _FRAME_HOP).mT[:, None].split(_AT_ONCE):
            for layer in self._layers:
                maps = layer(maps)
            embeddings.append(maps.mean(dim=(2, 3)))
        return torch.cat(embeddings).numpy()

    def probabilities(self, embeddings: np.ndarray) -> np.ndarray:
        """Each class's own probability, shaped (windows, classes). They do not sum to 1."""
        return expit(embeddings @ self._head[0].numpy().T + self._head[1].numpy())

    def _steps(self, *kinds: str) -> list[tflite.Operator]:
        steps = map(self._graph.Operators, range(self._graph.OperatorsLength()))
        return [step for step in steps if self._kind(step) in kinds]

    def _kind(self, step: tflite.Operator) -> str:
        return tflite.opcode2name(self._model.OperatorCodes(step.OpcodeIndex()).BuiltinCode())

    def _convolution(self, step: tflite.Operator) -> _Convolution:
        order = (0, 3, 1, 2) if self._kind(step) == "CONV_2D" else (3, 0, 1, 2)
        weight = self._values(step.Inputs(1)).permute(order).contiguous(memory_format=torch.channels_last)
        before, after = (self._graph.Tensors(index).Shape(1) for index in (step.Inputs(0), step.Outputs(0)))
        return _Convolution(weight, self._values(step.Inputs(2)), before // after, self._limits(step.Outputs(0)))

    def _values(self, index: int) -> Tensor:
        tensor = self._graph.Tensors(index)
        stored = self._model.Buffers(tensor.Buffer()).DataAsNumpy().view(_TYPES[tensor.Type()])
        values, scales = stored.reshape(tensor.ShapeAsNumpy()).astype(np.float32), tensor.Quantization()
        if scales and scales.ScaleLength():
            values.swapaxes(scales.QuantizedDimension() % values.ndim, -1)[:] *= scales.ScaleAsNumpy()
        return torch.from_numpy(values)

    def _limits(self, index: int) -> tuple[float, float]:
        scales = self._graph.Tensors(index).Quantization()
        return scales.Scale(0) * (-128 - scales.ZeroPoint(0)), scales.Scale(0) * (127 - scales.ZeroPoint(0))


def tagger_file() -> DataFile:
    (file,) = files_of("tagger")
    return file


def tagger() -> Tagger:
    """The fetched tagger. Raises `UserError` if it has not been fetched."""
    require([file := tagger_file()], "the tagger")
    return _load(file.local, file.sha256)


@cache
def _load(path: Path, sha256: str) -> Tagger:
    if file_digest(path) != sha256:
        raise UserError(f"{path} has changed since it was fetched. Repair it: timbrezoo data fetch tagger")
    return Tagger(path)
