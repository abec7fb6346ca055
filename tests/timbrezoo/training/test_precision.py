import pytest
import torch

import timbrezoo
from tests.processes import SMALL_RUN


@pytest.mark.parametrize(
    ("precision", "native", "warned"), [("bf16-mixed", False, True), ("bf16-mixed", True, False), ("32", False, False)]
)
def test_emulated_bfloat16_is_warned_of(precision, native, warned, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: native)
    trainer = {"trainer.precision": precision, "trainer.max_steps": 0}
    timbrezoo.fit("vq-timbre/small", {**SMALL_RUN, **trainer, "data.instruments": "violin"})
    assert ("--trainer.precision 32" in caplog.text) == warned
