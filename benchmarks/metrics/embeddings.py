"""The embeddings that `fad` and `kad` compare: one vector for each second of a clip."""

import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from benchmarks.judges import shipped
from benchmarks.judges.classifier import FRAME_HOP
from benchmarks.judges.tagger import tagger, tagger_file
from benchmarks.metrics.clip import Clip, Sound, as_clip
from benchmarks.metrics.registry import DEFAULT_EMBEDDING
from timbrekit.audio import resample
from timbrekit.errors import UserError, first_line
from timbrekit.hashing import digest
from timbrekit.level import sounding_frames
from timbrekit.pitch import SAMPLE_RATE

log = logging.getLogger(__name__)
_TAGGER = "tagger"
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*", re.ASCII)
_CHOICES = "Give classifier, tagger, a model's folder, or its name on the Hub, such as laion/clap-htsat-unfused."
_FOR_TRAINING = ("masked_spec_embed",)  # wav2vec 2.0's checkpoints lack it, and inference never reads it
LONGEST_SECONDS = 30  # of each clip: further seconds of one recording add little, and Whisper reads no more
_GATE_HOP = SAMPLE_RATE // 50


# A Hugging Face audio model as an embedding. transformers is optional, and only this module imports it.


class AudioModel:
    """CLAP, or an audio encoder such as wav2vec 2.0 or Whisper's, on the CPU. No code from the model's files is run.

    Args:
        source: A folder that `save_pretrained` wrote, or else a name on the Hub, as `owner/model`.
    """

    def __init__(self, source: str | Path) -> None:
        folder = Path(source).expanduser()
        local = bool(str(source)) and folder.is_dir()
        if local and not (folder / "config.json").is_file():
            raise UserError(f"--embedding {source}: the folder has no config.json. {_CHOICES}")
        # A mistyped path must not be sent to the Hub.
        if not local and (isinstance(source, Path) or not _HUB_NAME.fullmatch(source) or folder.parent.is_dir()):
            raise UserError(f"--embedding {source}: there is no such folder. {_CHOICES}")
        try:
            import transformers
        except ImportError as error:
            raise UserError(
                f"--embedding {source} needs transformers, the extra [embeddings]. Run: pip install transformers"
            ) from error
        self.name = folder.resolve().name if local else str(source)
        try:
            with _quietly(transformers):
                self._load(transformers, str(folder if local else source), local)
                self.embed(np.zeros(SAMPLE_RATE, np.float32), [slice(0, SAMPLE_RATE)])
        except Exception as error:  # transformers raises many types, for a missing file as for a model of text
            cure = "" if local else " Check the name and the network."
            raise UserError(
                f"--embedding {source} cannot be used as an audio model: {first_line(error).rstrip('.')}.{cure} "
                "CLAP, wav2vec 2.0 and Whisper work; a model that brings its own code does not."
            ) from error
        self.sha256 = digest([value.numpy() for _, value in sorted(self._weights.items())])

    def embed(self, samples: np.ndarray, spans: list[slice]) -> np.ndarray:
        """One vector for each span of 16 kHz audio, shaped (spans, size)."""
        with torch.no_grad(), torch.autocast("cpu", enabled=False):
            if self._model.config.model_type != "whisper":
                return np.stack([self._frames(samples[span]).mean(axis=0) for span in spans])
            # Whisper pads any input to 30 s, so one pass serves every span.
            frames = self._frames(samples[: spans[-1].stop])
        hop = self._extractor.chunk_length * SAMPLE_RATE // len(frames)
        return np.stack([frames[span.start // hop : -(-span.stop // hop)].mean(axis=0) for span in spans])

    def _load(self, transformers: Any, source: str, local: bool) -> None:
        options = {"local_files_only": local, "trust_remote_code": False}
        self._extractor = transformers.AutoFeatureExtractor.from_pretrained(source, **options)
        model, loading = transformers.AutoModel.from_pretrained(
            source, weights_only=True, output_loading_info=True, **options
        )
        if missing := sorted(key for key in loading["missing_keys"] if not key.endswith(_FOR_TRAINING)):
            raise UserError(f"its weights lack {missing[0]}, which would be random")
        model = model.float().eval()
        self._model = model.get_encoder() if model.config.is_encoder_decoder else model
        self._weights = {key: value for key, value in model.state_dict().items() if not key.endswith(_FOR_TRAINING)}

    def _frames(self, samples: np.ndarray) -> np.ndarray:
        """The last hidden layer, shaped (frames, size). CLAP gives one frame: its projection, of unit length."""
        rate = self._extractor.sampling_rate
        samples = np.pad(samples, (0, max(SAMPLE_RATE // 4 - len(samples), 0)))  # convolutions need some length
        inputs = self._extractor(resample(samples, SAMPLE_RATE, rate), sampling_rate=rate, return_tensors="pt")
        inputs = {key: value.float() if value.is_floating_point() else value for key, value in inputs.items()}
        if self._model.config.model_type == "clap":
            pooled = self._model.audio_model(**inputs).pooler_output
            return torch.nn.functional.normalize(self._model.audio_projection(pooled), dim=-1).numpy()
        return self._model(**inputs).last_hidden_state[0].numpy()


@contextmanager
def _quietly(transformers: Any) -> Iterator[None]:
    """Without transformers' report of the weights that an encoder leaves unused."""
    before = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()
    try:
        yield
    finally:
        transformers.logging.set_verbosity(before)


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
        name: Either `classifier`, `tagger`, a folder that holds a Hugging Face audio model, or such a model's name on
            the Hub, for example `laion/clap-htsat-unfused`. A folder named `tagger` is taken first.

    Returns:
        A callable that takes mono audio and its sample rate, and returns the embedding of each second that sounds.
    """
    if name == DEFAULT_EMBEDDING:
        weights = [value.numpy() for value in shipped.classifier().state_dict().values()]
        return Embedding(DEFAULT_EMBEDDING, digest(weights), _by_classifier)
    if name == _TAGGER:
        if not Path(name).is_dir():
            tagger()  # raises now if it has not been fetched
            return Embedding(_TAGGER, tagger_file().sha256, _by_tagger)
        log.warning("the embedding is your own ./%s, not YAMNet. For that one, run in another folder.", name)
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


def _by_tagger(clip: Clip, spans: list[slice]) -> np.ndarray:
    return np.stack([tagger().embed(clip.samples[span]).mean(axis=0) for span in spans])


def _frames_in(frames: np.ndarray, span: slice, hop: int) -> np.ndarray:
    """The frames whose centres lie in a span of samples."""
    return frames[-(-span.start // hop) : -(-span.stop // hop)]
