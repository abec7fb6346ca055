"""The harness's metrics while a method trains. They are only logged: no gradient and no choice depends on them."""

import logging
from functools import cache

import torch
from lightning import Callback, LightningModule, Trainer

from benchmarks.context import Contexts
from benchmarks.hearing import Hearing
from benchmarks.ranking import summarise
from benchmarks.rows import Row
from benchmarks.suites.case import Case
from benchmarks.suites.finding import find_suite
from benchmarks.suites.names import VALIDATION
from timbrekit.errors import UserError
from zoo.method import Method

log = logging.getLogger(__name__)
_SUITES = ("solo", "poly")


class HarnessMetrics(Callback):
    """Logs `val/score`, `val/f0_accuracy` and the rest after each validation, and `test/...` after a test.

    Args:
        cases: How many to run each time, or 0 for none.
        suite: For validation. By default the first of `solo-val` and `poly-val` that the method can enter. A test
            runs the twin without `-val`.
    """

    def __init__(self, cases: int = 4, suite: str | None = None) -> None:
        self.cases, self.suite = cases, suite
        self._hearings = cache(self._load)

    def on_validation_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not trainer.sanity_checking:
            self._log("val", trainer, pl_module)

    def on_test_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self._log("test", trainer, pl_module)

    def _log(self, stage: str, trainer: Trainer, method: LightningModule) -> None:
        if not isinstance(method, Method) or self.cases < 1:
            return
        instruments = getattr(getattr(trainer, "datamodule", None), "instruments", [])
        targets = tuple(instruments) if method.card.kind == "per-target" else None
        rows = [_row(method, hearing) for hearing in self._hearings(stage, targets, method.card.polyphonic)]
        figures = {key: estimate.mean for key, estimate in summarise(rows).items() if estimate.mean is not None}
        if rows:
            figures["failed"] = sum(row.status == "failed" for row in rows)
            method.log_figures(
                {key: torch.tensor(float(value), device=method.device) for key, value in figures.items()}, stage
            )

    def _load(self, stage: str, targets: tuple[str, ...] | None, polyphonic: bool) -> list[Hearing]:
        def can_enter(case: Case) -> bool:
            return (targets is None or case.target in targets) and (polyphonic or not case.polyphonic)

        for name in [self.suite] if self.suite else [f"{name}{VALIDATION}" for name in _SUITES]:
            suite = find_suite(name.removesuffix(VALIDATION) if stage == "test" else name)
            if cases := list(filter(can_enter, suite.cases))[: self.cases]:
                contexts = Contexts(suite)
                return [Hearing(case, contexts) for case in cases]
        log.warning("no case of the suite fits this model, so the harness logs nothing. --harness.suite names another.")
        return []


def _row(method: Method, hearing: Hearing) -> Row:
    try:
        output = hearing.conformed(hearing.played_by(method))
    except UserError as error:  # a model that has only begun may well give silence
        return Row(hearing.case.id, "failed", reason=str(error))
    return Row(hearing.case.id, "ok", hearing.figures(output), landmarks=hearing.landmarks)
