"""The truth through one of TimbreTron's vocoders and nothing else: the best that this vocoder allows a method."""

from functools import cached_property
from pathlib import Path
from typing import Any

import zoo
from benchmarks.entries import MethodEntry, Oracle
from benchmarks.hearing import Hearing
from benchmarks.standings import ORACLE
from benchmarks.suites.case import Case
from timbrekit.audio import Audio
from timbrekit.hashing import digest, source_digest
from zoo.loading import set_up
from zoo.playing import play
from zoo.timbretron.card import CARD
from zoo.timbretron.module import TimbreTron


class RoundTrip(Oracle):
    """`oracle+VARIANT`. Like the oracle, it is not ranked."""

    def __init__(self, variant: str, device: str = "cpu") -> None:
        super().__init__()
        self.name, self.device = f"{ORACLE}+{variant}", device
        self.setup = set_up(f"{CARD.name}+{variant}")

    def answer(self, hearing: Hearing) -> Audio:
        return play(self._method, super().answer(hearing))

    def identity(self, case: Case) -> object:
        return self._identity

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """The CycleGAN's file gives only the spectrogram's settings, so it is not among the weights."""
        found = MethodEntry(self.setup, device=self.device).provenance
        return found | {"weights": {name: found["weights"][name] for name in self.setup.helpers}}

    @cached_property
    def _identity(self) -> str:
        return digest(self.name, self.provenance, source_digest(Path(zoo.__file__).parent))

    @cached_property
    def _method(self) -> TimbreTron:
        method = self.setup.load(next(iter(self.setup.weights)), self.device)
        assert isinstance(method, TimbreTron)
        method.towards = None
        return method
