"""The `harmonic` network, assembled from its content encoder, quantiser, style encoder and decoder."""

from torch import Tensor

from zoo.layers.quantiser import Quantiser
from zoo.ss_vq_vae.harmonic.content import ContentEncoder
from zoo.ss_vq_vae.harmonic.decoder import Decoder
from zoo.ss_vq_vae.harmonic.notes import log_presence
from zoo.ss_vq_vae.harmonic.style import StyleEncoder
from zoo.ss_vq_vae.network import Content, Network


class HarmonicNetwork(Network):
    """A frame's content is `voices` codes, each at a pitch. Most of them are rests."""

    frames_a_code = 1

    def __init__(self, width: int, quantiser: Quantiser, voices: int) -> None:
        super().__init__()
        size = quantiser.codebook.shape[1]
        self.quantiser = quantiser
        self.content_encoder = ContentEncoder(width // 2, size, voices)
        self.style_encoder = StyleEncoder(width // 2, size)
        self.decoder = Decoder(width, size)

    def encode(self, magnitudes: Tensor) -> Content:
        latents, pitches = self.content_encoder(magnitudes)
        return Content(self.quantiser(latents), pitches)

    def describe(self, magnitudes: Tensor, content: Content | None = None) -> Tensor:
        content = content or self.encode(magnitudes)
        return self.style_encoder(magnitudes, content.codes.vectors.detach(), content.pitches)

    def decode(self, vectors: Tensor, pitches: Tensor | None, style: Tensor, frames: int) -> Tensor:
        return self.decoder(vectors, pitches, style).log1p()

    def activity(self, vectors: Tensor) -> Tensor:
        # The square root makes one note at full gain cheaper than two faint ones.
        return (log_presence(vectors) / 2).exp().sum(-1).mean()
