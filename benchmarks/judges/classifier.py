"""The frame classifier: it predicts which instrument is playing, about eight times a second."""

import math
from collections.abc import Sequence
from functools import cache

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, cross_entropy, pad

from timbrekit.batches import Clips, Needs
from timbrekit.spectra import power_spectrogram
from timbrekit.spectra.precision import full_precision
from timbrekit.spectra.transforms import power_to_mel_db
from zoo.layers.optimization import one_cycle
from zoo.model import Model

HARMONICS = 24
FEATURES = 2 * HARMONICS + 11
FFT = 1024
_LOWEST_HZ, _STEPS_AN_OCTAVE, _CANDIDATES = 40.0, 48, 276  # up to 2.1 kHz
_RANGE_DB = 60.0
SAMPLE_RATE = 16_000
FRAME_HOP = 2048  # samples between predictions
_HOP, _BANDS = 256, 128
_RUMBLE_BANDS = 2  # ignored: below 60 Hz there is more of the room and the sampler than of any instrument
_MOMENT, _HELD_SHARE = 6, 0.25  # for `_hold_a_note`: frames in the loop, and the fraction of training clips looped
_MOST_HIDDEN = 0.2  # the largest fraction of the mel bands that frequency masking hides
_STRIDES = ((1, 2), (2, 1), (2, 2), (1, 1), (2, 2), (2, 1))  # of the mel network, in bands and frames
_TILT_DB = (-6.0, 2.0)  # for `_softer`, for each octave
_FLOOR_DB = -55.0  # about 70 dB under a note at the working level: the judge ignores dither and codec noise


# A front end that describes each frame by the amplitudes of its harmonics, whatever its pitch.
# A convolution over mel bands must learn anew at every pitch that a clarinet lacks even harmonics. With these features
# it is the same pattern at every pitch.


def harmonic_profile(audio: Tensor, sample_rate: int, hop: int) -> Tensor:
    """(batch, FEATURES, frames): the energy at and between the harmonics, the pitch, its salience, and the level."""
    return profile_of_power(power_spectrogram(audio, FFT, hop), sample_rate)


def profile_of_power(power: Tensor, sample_rate: int, tilt_db: Tensor | None = None) -> Tensor:
    """`harmonic_profile` from a power spectrogram of size `FFT`.

    `tilt_db`, shaped (batch, 1, 1), is added to the harmonics for each octave above the first.
    """
    with full_precision():
        power = power.mT
        kernels, band_of_bin = (table.to(power.device) for table in _tables(sample_rate))
        loudness = power.sqrt().sqrt()
        salience, best = (torch.nn.functional.normalize(loudness, dim=-1) @ kernels.T).max(dim=-1, keepdim=True)
    bands = power.new_zeros(*power.shape[:-1], 2 * HARMONICS + 2)
    bands = bands.scatter_add(-1, band_of_bin[best[..., 0]], power)[..., 1:-1]
    total = bands.sum(dim=-1, keepdim=True) + 1e-6
    if tilt_db is not None:
        bands = bands * 10 ** (tilt_db / 10 * (1 + torch.arange(2 * HARMONICS, device=power.device) / 2).log2())
    shares = bands / (bands.sum(dim=-1, keepdim=True) + 1e-6)
    relative_levels = (10 * (shares + 10 ** (-_RANGE_DB / 10)).log10() + _RANGE_DB / 2) / 15
    octaves = best / _STEPS_AN_OCTAVE
    angles = math.pi * octaves * torch.tensor([0.25, 0.5, 1.0, 2.0], device=power.device)
    return torch.cat(
        [relative_levels, octaves / 2 - 1.5, angles.sin(), angles.cos(), 4 * salience - 1, total.log10() / 2 - 1], -1
    ).mT


@cache
def _tables(sample_rate: int) -> tuple[Tensor, Tensor]:
    """For each candidate pitch: its kernel over the bins, and the band that each bin is in.

    The bands are the harmonics and the gaps between them in turn, with one more for all below and one for all above.
    The kernels are those of SWIPE' (Camacho and Harris, 2008): a lobe at the first and each prime harmonic.
    """
    with torch.inference_mode(False):
        f0_bins = _LOWEST_HZ * 2 ** (torch.arange(_CANDIDATES)[:, None] / _STEPS_AN_OCTAVE) * FFT / sample_rate
        ratio, kernels = torch.arange(FFT // 2 + 1) / f0_bins, torch.zeros(_CANDIDATES, FFT // 2 + 1)
        for number in (1, 2, 3, 5, 7, 11, 13):
            distance = (ratio - number).abs()
            kernels += torch.cos(2 * math.pi * ratio) * ((distance < 0.25) * 0.5 + (distance < 0.75) * 0.5)
        kernels /= ratio.clamp_min(0.25).sqrt()
        edges = (f0_bins * (0.75 + torch.arange(2 * HARMONICS + 1) / 2)).long().clamp_max(FFT // 2)
        band_of_bin = torch.searchsorted(edges, torch.arange(FFT // 2 + 1).repeat(_CANDIDATES, 1))
        return kernels / kernels.clamp_min(0).norm(dim=-1, keepdim=True), band_of_bin


class Classifier(Model):
    """An ensemble of networks with separate losses. Each prediction rests on a second or two of audio.

    One network reads log-mel spectra, which show attacks, noise and chords. The other reads the amplitudes of the
    harmonics, which describe steady tone. With a joint loss the first would dominate, and it is the one that a
    sampler's artefacts mislead. The compact ensemble has a third, which reads both.

    Args:
        classes: Names of the instruments to classify, in the order of the outputs.
        width: Number of channels in the mel network's first layer. The convolutions that follow, and those of the
            harmonic network, have multiples of it.
        embedding: Size of each network's last hidden layer. The probe for other instruments reads them all.
        learning_rate: Peak learning rate of the one-cycle schedule.
        weight_decay: Weight decay of the AdamW optimiser. 0 turns it off.
        compact: Whether to build the shipped ensemble, which has three networks and is the cheaper. Otherwise it has
            two, with a wider mel network and a shorter context.
    """

    def __init__(
        self,
        classes: Sequence[str],
        width: int = 16,
        embedding: int = 128,
        learning_rate: float = 3e-3,
        weight_decay: float = 0.05,
        compact: bool = False,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.classes, self.learning_rate, self.weight_decay = tuple(classes), learning_rate, weight_decay
        self.compact, self.members = compact, ("mel", "harmonic", "joint") if compact else ("mel", "harmonic")
        sizes = [2, *(width * times for times in ((1, 1, 2, 2, 4, 6) if compact else (1, 2, 4, 4, 6, 8)))]
        self.spectral = nn.Sequential(*map(_block, sizes, sizes[1:], _STRIDES))
        self.spectral.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.temporal = nn.Sequential(nn.Dropout(0.1), _line(2 * sizes[-1], embedding, 3))
        self.harmonic = _frame_network(FEATURES, width, embedding)
        self.joint = _frame_network(FEATURES + _BANDS, width, embedding) if compact else None
        count = len(self.members)
        self.heads = nn.Conv1d(count * embedding, count * len(self.classes), 1, groups=count)

    @property
    def name(self) -> str:
        return "classifier"

    @property
    def needs(self) -> Needs:
        return Needs("clips", SAMPLE_RATE, instruments=self.classes)

    def embed(self, audio: Tensor) -> Tensor:
        """The networks' embeddings, (batch, networks * embedding, 1 + samples // FRAME_HOP), of working-level audio."""
        power = power_spectrogram(audio, FFT, _HOP)
        spectra = (power_to_mel_db(power, SAMPLE_RATE, _BANDS).clamp_min(_FLOOR_DB) + 25) / 20
        spectra = pad(spectra[:, _RUMBLE_BANDS:], (0, 0, _RUMBLE_BANDS, 0))
        power = power[..., ::2]
        profile = profile_of_power(power, SAMPLE_RATE)
        tilted = profile_of_power(power, SAMPLE_RATE, _softer(power)) if self.training and self.compact else profile
        embeddings = [self._mel_embedding(spectra[:, None]), self.harmonic(tilted)]
        if self.joint is not None:
            embeddings.append(self.joint(torch.cat([profile, spectra[..., ::2]], dim=1)))
        # Trained on a long average, a network would lean on the one most telling frame of each crop.
        reach = (1 if self.training else 4) if self.compact else 2
        return avg_pool1d(torch.cat(embeddings, dim=1), 2 * reach + 1, 1, padding=reach, count_include_pad=False)

    def _mel_embedding(self, spectra: Tensor) -> Tensor:
        if self.training:
            spectra = _hide_bands(_hold_a_note(spectra))
        # Convolutions cannot otherwise tell where on the frequency axis they stand.
        height = torch.linspace(-1, 1, _BANDS, device=spectra.device)[:, None].expand_as(spectra)
        maps = self.spectral(torch.cat([spectra, height], dim=1).contiguous(memory_format=torch.channels_last))
        return self.temporal(torch.cat([maps.mean(dim=2), maps.amax(dim=2)], dim=1))

    def vote(self, embedded: Tensor) -> Tensor:
        """The mean of the networks' logits, (batch, classes, frames)."""
        return self._logits(embedded).mean(dim=1)

    def _logits(self, embedded: Tensor) -> Tensor:
        return self.heads(embedded).float().unflatten(1, (len(self.members), -1))

    def forward(self, audio: Tensor) -> Tensor:
        return self.vote(self.embed(audio))

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        logits = self._logits(self.embed(batch.audio))
        labels = batch.label[:, None].expand(-1, logits.shape[-1])
        self.log_metrics({"accuracy": (logits.sum(dim=1).argmax(dim=1) == labels).float().mean()})
        return {  # one row for each frame: with a time axis, CUDA's cross-entropy is not deterministic
            name: cross_entropy(own.mT.flatten(0, 1), labels.flatten(), label_smoothing=0.05)
            for name, own in zip(self.members, logits.unbind(dim=1), strict=True)
        }

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return one_cycle(self, self.learning_rate, self.weight_decay)


def _hold_a_note(spectra: Tensor) -> Tensor:
    """Augmentation: in some clips, loop a few steady frames back and forth for the whole length.

    Otherwise the network recognises a SoundFont's instruments by how their samples start and overlap, and fails on a
    held note.
    """
    batch, frames = len(spectra), spectra.shape[-1]
    if frames < _MOMENT:
        return spectra
    flux = spectra.diff(dim=-1).abs().mean(dim=(1, 2)).unfold(-1, _MOMENT - 1, 1).mean(dim=-1)
    level = spectra.amax(dim=(1, 2)).unfold(-1, _MOMENT, 1).amin(dim=-1)
    faint = level < level.amax(dim=-1, keepdim=True) - 0.5  # 10 dB
    first = (flux * (1 + torch.rand_like(flux)) + 100 * faint).argmin(dim=-1, keepdim=True)
    steps = torch.arange(frames, device=spectra.device)
    swing = (steps % (2 * _MOMENT - 2) - (_MOMENT - 1)).abs()
    order = torch.where(torch.rand(batch, 1, device=spectra.device) < _HELD_SHARE, first + swing, steps)
    return spectra.gather(-1, order[:, None, None].expand_as(spectra))


def _hide_bands(spectra: Tensor) -> Tensor:
    """Frequency masking in half of the clips, so that no single detail of a SoundFont's sample decides the class."""
    first, width = torch.rand(2, len(spectra), 1, 1, 1, device=spectra.device)
    place = torch.linspace(0, 1, _BANDS, device=spectra.device)[:, None] - first
    return spectra.masked_fill((place >= 0) & (place < (2 * width - 1) * _MOST_HIDDEN), 0.0)


def _softer(power: Tensor) -> Tensor:
    """Augmentation: a tilt of each clip's harmonics, mostly downwards. Most sampled notes are played loudly."""
    return _TILT_DB[0] + (_TILT_DB[1] - _TILT_DB[0]) * torch.rand(len(power), 1, 1, device=power.device)


def _frame_network(inputs: int, width: int, embedding: int) -> nn.Sequential:
    return nn.Sequential(
        _line(inputs, 16 * width, 1),
        _line(16 * width, 12 * width, 1),
        _line(12 * width, 10 * width, 3, stride=2),
        nn.Dropout(0.1),
        _line(10 * width, embedding, 3, stride=2),
    )


def _line(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()
    )


def _block(inputs: int, outputs: int, stride: tuple[int, int]) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)
    )
