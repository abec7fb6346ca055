"""The `harmonic` network, assembled from its content encoder, quantiser, style encoder and decoder."""

from dataclasses import replace

from torch import Tensor

from zoo.layers.quantiser import Quantised, Quantiser
from zoo.ss_vq_vae.harmonic.content import ContentEncoder
from zoo.ss_vq_vae.harmonic.decoder import Decoder
from zoo.ss_vq_vae.harmonic.notes import log_presence
from zoo.ss_vq_vae.harmonic.style import StyleEncoder
from zoo.ss_vq_vae.network import Content, Network


class HarmonicNetwork(Network):
    """A frame's content is `voices` codes, each at a pitch. Most of them are rests."""

    frames_a_code = 1

    def __init__(self, width: int, quantiser: Quantiser, voices: int, least_presence: float = 0.0) -> None:
        super().__init__()
        size = quantiser.codebook.shape[1]
        self.quantiser, self.least_presence = quantiser, least_presence
        self.content_encoder = ContentEncoder(width // 2, size, voices)
        self.style_encoder = StyleEncoder(width // 2, size)
        self.decoder = Decoder(width, size)

    def encode(self, magnitudes: Tensor) -> Content:
        latents, pitches = self.content_encoder(magnitudes)
        codes = self.quantiser(latents)
        return Content(self._thinned(codes) if self.least_presence and not self.training else codes, pitches)

    def describe(self, magnitudes: Tensor, content: Content | None = None) -> Tensor:
        content = content or self.encode(magnitudes)
        return self.style_encoder(magnitudes, content.codes.vectors.detach(), content.pitches)

    def decode(self, vectors: Tensor, pitches: Tensor | None, style: Tensor, frames: int) -> Tensor:
        return self.decoder(vectors, pitches, style).log1p()

    def activity(self, vectors: Tensor) -> Tensor:
        # The square root makes one note at full gain cheaper than two faint ones.
        return (log_presence(vectors) / 2).exp().sum(-1).mean()

    def _thinned(self, codes: Quantised) -> Quantised:
        """The codes, with the faintest one of the codebook in place of each note that is far under its frame's best."""
        presence = log_presence(codes.vectors).exp()
        faint = presence < self.least_presence * presence.amax(-1, keepdim=True)
        indices = codes.indices.where(~faint, self.quantiser.codebook[:, 0].argmin())
        return replace(codes, indices=indices, vectors=self.quantiser.vectors_of(indices))
