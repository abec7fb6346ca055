"""Whatever can be a row of a benchmark. Each is an `Entry`, which predicts an output for a case."""

import inspect
import unicodedata
import uuid
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np
import torch
from torch import Tensor

import zoo
from benchmarks.records.result import MethodStamp
from benchmarks.reporting.ranking import ORACLE
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.scoring.piano_rolls import PredictedNotes, ground_truth_notes, predict_notes
from benchmarks.suites.case import Case, Recorded, Suite
from checkpoints.weights import Header, count_values, read_header
from timbrekit.audio import VIDEO_SUFFIXES, Audio, audio_among, is_audio_file, mix_down, read_audio, warn_of_passed_over
from timbrekit.errors import UserError
from timbrekit.hashing import digest, file_digest, source_digest
from timbrekit.io.limits import RATES
from zoo.inference.pipeline import run_transfer
from zoo.loading import MethodSpec, resolve_method
from zoo.method import Method
from zoo.registry import cards, source_of
from zoo.timbretron.card import CARD
from zoo.timbretron.module import TimbreTron

Function = Callable[..., Any]
_MOST_CHANNELS = 8


# The basic kinds of entry: a method, a folder of outputs made elsewhere, and the ground truth itself.


class Entry:
    """One row of a benchmark. A subclass implements `stamp` and `predict`."""

    def __init__(self, name: str) -> None:
        self.name = name

    def stamp(self, suite: Suite) -> MethodStamp:
        raise NotImplementedError

    def predict(self, scorer: CaseScorer) -> Audio:
        """The entry's output for the scorer's case. Any exception fails the case."""
        raise NotImplementedError

    def notes(self, scorer: CaseScorer) -> PredictedNotes | None:
        """The predicted notes for the piano-roll metrics, or None if the entry predicts none."""
        return None

    def skip_reason(self, case: Case) -> str | None:
        """Why the entry must skip the case, or None if it can run it."""
        return None

    def identity(self, case: Case) -> object:
        """Whatever determines the output besides the case. While it stays the same, a stored output is reused."""
        return self.name

    def prepare(self, cases: Iterable[Case]) -> None:
        """Raise now for a mistake that would fail every case."""

    @property
    def provenance(self) -> dict[str, Any]:
        return {}

    @property
    def inputs(self) -> list[Path]:
        """The user's files, which the run must not overwrite."""
        return []


class MethodEntry(Entry):
    """A method as an entry. It receives the content and the reference, and nothing else of a case."""

    def __init__(self, spec: MethodSpec, name: str | None = None, device: torch.device | str = "cpu") -> None:
        super().__init__(name or spec.name)
        self.spec, self.device = spec, torch.device(device)
        self._loaded: dict[str | None, Method] = {}

    def stamp(self, suite: Suite) -> MethodStamp:
        fonts = [header.soundfont_hashes for header in self._headers.values()]
        trained_on = any(suite.soundfont in hashes for hashes in fonts if hashes)
        known = suite.soundfont is not None and (trained_on or None not in fonts)
        card = self.spec.card
        return MethodStamp(self.name, card.kind, card.name, False, trained_on if known else None, self.spec.network)

    def skip_reason(self, case: Case) -> str | None:
        return case.skip_reason(self.spec.targets, self.spec.card.polyphonic)

    def predict(self, scorer: CaseScorer) -> Audio:
        return scorer.run(self._method(scorer.case.target).to(self.device))

    def notes(self, scorer: CaseScorer) -> PredictedNotes | None:
        return predict_notes(self._method(scorer.case.target).to(self.device), scorer) if scorer.case.scores else None

    def identity(self, case: Case) -> object:
        return self._identity

    def prepare(self, cases: Iterable[Case]) -> None:
        if not self.spec.shipped:
            for target in {case.target for case in cases if self.skip_reason(case) is None}:
                self._method(target)

    @cached_property
    def provenance(self) -> dict[str, Any]:
        weights = {
            key: {"sha256": file_digest(path), "parameters": count_values(path), "recipe": self._headers[key].recipe}
            for key, path in self.spec.files.items()
        }
        trained = [header.arguments for header in self._headers.values()]
        font = self.spec.soundfont
        sound = f"its notes, rendered with {font.name}" if font else "made by its audio-editing network"
        return {
            **({"sound": sound} if self.spec.card.transcribes else {}),
            **({"soundfont": font.sha256} if font else {}),
            "weights": weights,
            "arguments": trained[0] if trained else dict(self.spec.arguments),
            "device": self.device.type,
        }

    @property
    def inputs(self) -> list[Path]:
        return list(self.spec.files.values())

    @cached_property
    def _headers(self) -> dict[str, Header]:
        return {key: read_header(path) for key, path in self.spec.files.items()}

    @cached_property
    def _identity(self) -> str:
        card, own = self.spec.card, source_of(self.spec.card)
        # A class path may name a lone script, whose folder holds anything.
        return digest(
            card.class_path,
            self.spec.variant,
            self.provenance,
            source_digest(Path(zoo.__file__).parent, own.parent if card.name in cards() else own),
        )

    def _method(self, target: str | None) -> Method:
        key = target if self.spec.targets else None
        if key not in self._loaded:
            self._loaded[key] = self.spec.load(key)
        return self._loaded[key]


class FolderEntry(Entry):
    """Outputs made elsewhere, as `FOLDER/<case id>.<any audio>`."""

    def __init__(self, name: str, folder: Path) -> None:
        super().__init__(name)
        if not folder.is_dir():
            raise UserError(f"--outputs {name}: there is no folder {folder}. Check the path.")
        self.folder, self._files = folder, dict[str, list[Path]]()
        files = (path for path in sorted(folder.iterdir()) if not path.is_dir() and path.name != ".DS_Store")
        audio, others = audio_among(files)
        for path in audio:
            self._files.setdefault(unicodedata.normalize("NFC", path.stem), []).append(path)
        warn_of_passed_over(folder, others)

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name, self_reported=True)

    def predict(self, scorer: CaseScorer) -> Audio:
        named = self._files.get(scorer.case.id, [])
        # A video or a backup beside a sound file is not a second output.
        files = [path for path in named if is_audio_file(path) and path.suffix.lower() not in VIDEO_SUFFIXES] or named
        if not files:
            raise UserError(f"the output is missing: {self.folder.name} has no audio file named {scorer.case.id}.")
        if len(files) > 1:
            raise UserError(f"{' and '.join(path.name for path in files)} are both outputs for this case. Keep one.")
        return read_audio(files[0])

    def identity(self, case: Case) -> object:
        return [Recorded(path).recording for path in self._files.get(case.id, [])]

    @property
    def inputs(self) -> list[Path]:
        return [path for paths in self._files.values() for path in paths]


class Oracle(Entry):
    """The ground truth as an entry: what a perfect method would score."""

    def __init__(self) -> None:
        super().__init__(ORACLE)

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name, ORACLE, network="baseline")

    def skip_reason(self, case: Case) -> str | None:
        return None if case.truth else "the case has no ground truth"

    def predict(self, scorer: CaseScorer) -> Audio:
        assert scorer.case.truth is not None
        return scorer.case.truth.load()

    def notes(self, scorer: CaseScorer) -> PredictedNotes | None:
        return ground_truth_notes(scorer)


# A plain function as an entry, so that a system in any framework needs no LightningModule.


class FunctionEntry(Entry):
    """Calls `function(content, reference, sample_rate)` with mono float32 arrays.

    The function also receives the case's `target` if it has a parameter of that name.
    """

    def __init__(self, name: str, function: Function) -> None:
        super().__init__(name)
        self.function, self._run = function, uuid.uuid4().hex
        try:
            signature = inspect.signature(function)
            self._takes_target = "target" in signature.parameters
            signature.bind(0, 0, 0, **({"target": None} if self._takes_target else {}))
        except (TypeError, ValueError) as error:
            raise UserError(
                f"the function of {name} must take (content, reference, sample_rate), and may take target: {error}."
            ) from error

    def stamp(self, suite: Suite) -> MethodStamp:
        return MethodStamp(self.name)

    def identity(self, case: Case) -> object:
        """A function can depend on anything, such as weights that it loads, so no stored output is reused."""
        return self._run

    def predict(self, scorer: CaseScorer) -> Audio:
        rate = scorer.content.sample_rate
        clips = (audio.at(rate).copy() for audio in (scorer.content, scorer.reference))  # it may write into them
        extra = {"target": scorer.case.target} if self._takes_target else {}
        return _as_audio(self.function(*clips, rate, **extra), rate)


def function_at(path: str) -> Function | None:
    """The function that a dotted path names, or None if it names a class or nothing callable."""
    try:
        found = resolve_name(path) if "." in path else None
    except (ImportError, AttributeError, ValueError):
        return None
    return found if callable(found) and not isinstance(found, type) else None


def _as_audio(output: Any, rate: int) -> Audio:
    if isinstance(output, Audio):
        output = output.samples, output.sample_rate
    if isinstance(output, tuple) and len(output) == 2 and np.isscalar(output[1]):
        output, rate = output[0], int(output[1])
    samples = np.squeeze(output.detach().float().cpu().numpy() if isinstance(output, Tensor) else np.asarray(output))
    if samples.dtype.kind not in "fi" or samples.ndim not in (1, 2) or rate not in RATES:
        raise UserError(f"the function returned {type(output).__name__}. Return samples, or (samples, sample_rate).")
    if samples.ndim == 1:
        return Audio(samples.astype(np.float32), rate)
    if min(samples.shape) > _MOST_CHANNELS:
        raise UserError(f"the function returned the shape {samples.shape}, which is not that of audio.")
    channels = (samples.T if len(samples) < samples.shape[1] else samples).astype(np.float32)
    return mix_down(channels, rate, "the function's output")


# The ground truth resynthesised by one of TimbreTron's vocoders: the best that a method can do with that vocoder.


class VocoderOracle(Oracle):
    """The entry `oracle+VARIANT`. Like the oracle, it is not ranked."""

    def __init__(self, variant: str, device: str = "cpu") -> None:
        super().__init__()
        self.name, self.device = f"{ORACLE}+{variant}", device
        self.spec = resolve_method(f"{CARD.name}+{variant}")

    def predict(self, scorer: CaseScorer) -> Audio:
        return run_transfer(self._method, super().predict(scorer))

    def identity(self, case: Case) -> object:
        return self._identity

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The CycleGAN's file gives only the spectrogram's settings, so it is not among the weights."""
        found = MethodEntry(self.spec, device=self.device).provenance
        return found | {"weights": {name: found["weights"][name] for name in self.spec.helpers}}

    @cached_property
    def _identity(self) -> str:
        return digest(self.name, self.provenance, source_digest(Path(zoo.__file__).parent))

    @cached_property
    def _method(self) -> TimbreTron:
        method = self.spec.load(next(iter(self.spec.weights)), self.device)
        assert isinstance(method, TimbreTron)
        method.towards = None
        return method
