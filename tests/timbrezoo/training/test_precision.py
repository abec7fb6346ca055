import pytest
import torch

import timbrezoo


@pytest.mark.parametrize(
    ("precision", "native", "warned"), [("bf16-mixed", False, True), ("bf16-mixed", True, False), ("32", False, False)]
)
def test_emulated_bfloat16_is_warned_of(precision, native, warned, tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: native)
    options = {"accelerator": "cpu", "precision": precision, "max_steps": 0}
    data = {"data.instruments": "violin", "data.render.tracks": 1, "data.render.seconds": 2}
    timbrezoo.fit("vq-timbre/small", {f"trainer.{key}": value for key, value in options.items()} | data)
    assert ("--trainer.precision 32" in caplog.text) == warned
