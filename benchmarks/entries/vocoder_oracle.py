"""The ground truth resynthesised by one of TimbreTron's vocoders: the best that a method can do with that vocoder."""

from functools import cached_property
from pathlib import Path
from typing import Any

import zoo
from benchmarks.entries.base import MethodEntry, Oracle
from benchmarks.reporting.ranking import ORACLE
from benchmarks.scoring.case_scorer import CaseScorer
from benchmarks.suites.case import Case
from timbrekit.audio import Audio
from timbrekit.hashing import digest, source_digest
from zoo.inference.pipeline import run_transfer
from zoo.loading import resolve_method
from zoo.timbretron.card import CARD
from zoo.timbretron.module import TimbreTron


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
