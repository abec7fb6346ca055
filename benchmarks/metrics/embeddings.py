"""The embeddings that `fad` and `kad` compare: one vector for each second of a clip."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.judges import shipped
from benchmarks.judges.classifier import FRAME_HOP
from benchmarks.metrics.clip import Clip, Sound, as_clip
from benchmarks.metrics.hugging_face import AudioModel
from benchmarks.metrics.registry import DEFAULT_EMBEDDING
from timbrekit.hashing import digest
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE

LONGEST_SECONDS = 30  # of each clip: further seconds of one recording add little, and Whisper reads no more
_GATE_HOP = SAMPLE_RATE // 50


@dataclass(frozen=True, eq=False)
class Embedding:
    """A model that embeds audio. `name` is for people, and `sha256` changes whenever the model's weights do."""

    name: str
    sha256: str
    of_spans: Callable[[Clip, list[slice]], np.ndarray]  # one vector for each slice of the clip's samples

    def __call__(self, sound: Sound, sample_rate: int = SAMPLE_RATE) -> np.ndarray:
        """The clip's samples for `fad` and `kad`, in float32 and shaped (seconds, size). Silence has none: (0, 0)."""
        clip = as_clip(sound, sample_rate)
        spans = sounding_seconds(clip)
        return self.of_spans(clip, spans).astype(np.float32) if spans else np.zeros((0, 0), np.float32)


def load_embedding(name: str | Path = DEFAULT_EMBEDDING) -> Embedding:
    """Load an embedding for `fad` and `kad`. Only the name of a model on the Hugging Face Hub uses the network.

    Args:
        name: Either `classifier`, a folder that holds a Hugging Face audio model, or such a model's name on the Hub,
            for example `laion/clap-htsat-unfused`.

    Returns:
        A callable that takes mono audio and its sample rate, and returns the embedding of each second that sounds.
    """
    if name == DEFAULT_EMBEDDING:
        weights = [value.numpy() for value in shipped.classifier().state_dict().values()]
        return Embedding(DEFAULT_EMBEDDING, digest(weights), _by_classifier)
    model = AudioModel(name)
    return Embedding(model.name, model.sha256, lambda clip, spans: model.embed(clip.samples, spans))


def sounding_seconds(clip: Clip) -> list[slice]:
    """The clip's first 30 s in equal spans of about a second, without those that are mostly rests.

    A clip of short notes, all of whose spans are mostly rests, keeps those that sound at all.
    """
    length = min(len(clip.samples), LONGEST_SECONDS * SAMPLE_RATE)
    edges = np.linspace(0, length, max(1, round(length / SAMPLE_RATE)) + 1).astype(int).tolist()
    spans, sounding = list(map(slice, edges, edges[1:])), sounding_frames(clip.samples, _GATE_HOP)
    shares = [_frames_in(sounding, span, _GATE_HOP).mean() for span in spans]
    least = 0.5 if max(shares) > 0.5 else 0.0
    return [span for span, share in zip(spans, shares, strict=True) if share > least]


def _by_classifier(clip: Clip, spans: list[slice]) -> np.ndarray:
    return np.stack([_frames_in(clip.embedding, span, FRAME_HOP).mean(axis=0) for span in spans])


def _frames_in(frames: np.ndarray, span: slice, hop: int) -> np.ndarray:
    """The frames whose centres lie in a span of samples."""
    return frames[-(-span.start // hop) : -(-span.stop // hop)]
