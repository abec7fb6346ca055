from types import SimpleNamespace

import numpy as np
import pytest

import timbrezoo
from benchmarks.callbacks import HarnessMetrics
from tests.signals import RATE, tune
from timbrekit.audio import Audio, write_audio


def test_validation_logs_the_values_that_a_benchmark_gives(tmp_path):
    rng, rows = np.random.default_rng(0), ["id,content,reference,target"]
    for number in range(4):
        for role, rolloff in (("c", 4), ("r", 0.5)):
            write_audio(tmp_path / f"{role}{number}.wav", Audio(tune(rng.integers(58, 70, 4), rolloff=rolloff), RATE))
        rows.append(f"{number},c{number}.wav,r{number}.wav,violin")
    (suite := tmp_path / "mine.csv").write_text("\n".join(rows))
    method, logged = timbrezoo.load("eq-match"), {}
    method.log_metrics = lambda metrics, stage: logged.update(metrics)
    trainer = SimpleNamespace(sanity_checking=False, global_rank=0, world_size=1)
    HarnessMetrics(4, str(suite)).on_validation_epoch_end(trainer, method)
    (result,) = timbrezoo.benchmark(suite, "eq-match", out=tmp_path / "results")
    for key in ("fad", "kad", "onset_f1", "dynamics_error", "lag_ms"):
        assert logged[key].item() == pytest.approx(result.summary[key].mean, rel=1e-3, abs=1e-3), key
