import numpy as np
import pytest
import torch

from zoo.layers.synthesis import phase_cycles


@pytest.mark.parametrize("rate", [2000, 16_000, 44_100])
def test_the_phase_of_a_vibrato_is_exact_after_a_minute(rate):
    hz = (880 + 20 * np.sin(2 * np.pi * 5.5 * np.arange(60 * rate) / rate)).astype(np.float32)
    error = phase_cycles(torch.from_numpy(hz), rate).numpy() - np.cumsum(hz, dtype=np.float64) / rate
    assert np.abs((error + 0.5) % 1 - 0.5).max() < 3e-4  # a sum in float32 is off by whole cycles


def test_a_sample_advances_the_phase_of_itself_and_of_all_after_it():
    hz = torch.full((4,), 100.0, requires_grad=True)
    phase_cycles(hz, 1000).sum().backward()
    assert hz.grad.tolist() == pytest.approx([0.004, 0.003, 0.002, 0.001])
