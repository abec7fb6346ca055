"""The frame classifier: it predicts which instrument is playing, about eight times a second."""

from collections.abc import Sequence

import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.nn.functional import avg_pool1d, cross_entropy, pad

from benchmarks.judges.harmonics import FEATURES, harmonic_profile
from timbrekit.batches import Clips, Needs
from timbrekit.spectra import mel_db
from zoo.layers.schedule import one_cycle
from zoo.model import Model

SAMPLE_RATE = 16_000
FRAME_HOP = 2048  # samples between predictions
_HOP, _BANDS = 256, 128
_RUMBLE_BANDS = 2  # ignored: below 60 Hz there is more of the room and the sampler than of any instrument
_MOMENT, _HELD_SHARE = 6, 0.25  # for `_hold_a_note`: frames in the loop, and the fraction of training clips looped
_MOST_HIDDEN = 0.2  # the largest fraction of the mel bands that frequency masking hides
_FLOOR_DB = -55.0  # about 70 dB under a note at the working level: the judge ignores dither and codec noise


class Classifier(Model):
    """An ensemble of two networks with separate losses. Each prediction rests on about a second of audio.

    One network reads log-mel spectra, which show attacks, noise and chords. The other reads the amplitudes of the
    harmonics, which describe steady tone. With a joint loss the first would dominate, and it is the one that a
    sampler's artefacts mislead.

    Args:
        classes: Names of the instruments to classify, in the order of the outputs.
        width: Number of channels in the mel network's first layer. The convolutions that follow, and those of the
            harmonic network, have multiples of it.
        embedding: Size of each network's last hidden layer. The probe for other instruments reads both layers.
        learning_rate: Peak learning rate of the one-cycle schedule.
        weight_decay: Weight decay of the AdamW optimiser. 0 turns it off.
    """

    def __init__(
        self,
        classes: Sequence[str],
        width: int = 16,
        embedding: int = 128,
        learning_rate: float = 3e-3,
        weight_decay: float = 0.05,
    ) -> None:
        super().__init__()
        self.save_hyperparameters()
        self.classes, self.learning_rate, self.weight_decay = tuple(classes), learning_rate, weight_decay
        self.spectral = nn.Sequential(
            _block(2, width, stride=(1, 2)),
            _block(width, 2 * width, stride=(2, 1)),
            _block(2 * width, 4 * width, stride=(2, 2)),
            _block(4 * width, 4 * width),
            _block(4 * width, 6 * width, stride=(2, 2)),
            _block(6 * width, 8 * width, stride=(2, 1)),
        )
        self.spectral.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.temporal = nn.Sequential(nn.Dropout(0.1), _line(16 * width, embedding, 3))
        self.harmonic = nn.Sequential(
            _line(FEATURES, 16 * width, 1),
            _line(16 * width, 12 * width, 1),
            _line(12 * width, 10 * width, 3, stride=2),
            nn.Dropout(0.1),
            _line(10 * width, embedding, 3, stride=2),
        )
        self.heads = nn.Conv1d(2 * embedding, 2 * len(self.classes), 1, groups=2)

    @property
    def name(self) -> str:
        return "classifier"

    @property
    def needs(self) -> Needs:
        return Needs("clips", SAMPLE_RATE, instruments=self.classes)

    def embed(self, audio: Tensor) -> Tensor:
        """Both networks' embeddings, (batch, 2 * embedding, 1 + samples // FRAME_HOP), of working-level audio."""
        spectra = (mel_db(audio, SAMPLE_RATE, 1024, _HOP, _BANDS).clamp_min(_FLOOR_DB)[:, None] + 25) / 20
        spectra = pad(spectra[:, :, _RUMBLE_BANDS:], (0, 0, _RUMBLE_BANDS, 0))
        if self.training:
            spectra = _hide_bands(_hold_a_note(spectra))
        # Convolutions cannot otherwise tell where on the frequency axis they stand.
        height = torch.linspace(-1, 1, _BANDS, device=audio.device)[:, None].expand_as(spectra)
        maps = self.spectral(torch.cat([spectra, height], dim=1).contiguous(memory_format=torch.channels_last))
        mel = self.temporal(torch.cat([maps.mean(dim=2), maps.amax(dim=2)], dim=1))
        harmonic = self.harmonic(harmonic_profile(audio, SAMPLE_RATE, 2 * _HOP))
        return avg_pool1d(torch.cat([mel, harmonic], dim=1), 5, 1, padding=2, count_include_pad=False)

    def vote(self, embedded: Tensor) -> Tensor:
        """The mean of the two networks' logits, (batch, classes, frames)."""
        return self.heads(embedded).float().unflatten(1, (2, -1)).mean(dim=1)

    def forward(self, audio: Tensor) -> Tensor:
        return self.vote(self.embed(audio))

    def losses(self, batch: Clips) -> dict[str, Tensor]:
        mel, harmonic = self.heads(self.embed(batch.audio)).float().chunk(2, dim=1)
        labels = batch.label[:, None].expand(-1, mel.shape[-1])
        self.log_metrics({"accuracy": ((mel + harmonic).argmax(dim=1) == labels).float().mean()})
        return {
            "mel": cross_entropy(mel, labels, label_smoothing=0.05),
            "harmonic": cross_entropy(harmonic, labels, label_smoothing=0.05),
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


def _line(inputs: int, outputs: int, size: int, stride: int = 1) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv1d(inputs, outputs, size, stride, size // 2, bias=False), nn.BatchNorm1d(outputs), nn.ReLU()
    )


def _block(inputs: int, outputs: int, stride: tuple[int, int] = (1, 1)) -> nn.Sequential:
    return nn.Sequential(
        nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs), nn.ReLU(inplace=True)
    )
