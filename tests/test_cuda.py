"""What a real GPU gives, against the CPU. `tests/pretend` checks what it can of this without one."""

import numpy as np
import pytest
import torch

import timbrezoo
from benchmarks.metrics.spectral import lsd
from tests.methods import REFERENCE, target_of
from tests.signals import RATE, tune
from timbrekit.audio import Audio
from zoo.registry import cards, ready_names
from zoo.timbretron.wavenet.network import Network
from zoo.timbretron.wavenet.sampling import CompiledSampler, Sampler

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not torch.cuda.is_available(), reason="no CUDA device")]
CONTENT = Audio(tune([60, 64, 67, 72]), RATE)


def on_both(function, *arguments, **options):
    on_cpu, allocations = function(*arguments, **options), allocations_so_far()
    on_gpu = function(*arguments, **options, accelerator="gpu")
    assert allocations_so_far() > allocations, "the GPU was not used"
    return on_cpu, on_gpu


def allocations_so_far():
    return torch.cuda.memory_stats().get("allocation.all.allocated", 0)


def decibels_apart(first, second):
    return lsd(first.samples, second.samples, sample_rate=first.sample_rate)


# A GPU would take gram-style's larger config, and a WaveNet draws other samples after one difference in rounding.
SAME_ON_BOTH = {"gram-style": "gram-style+small", "timbretron+published": "timbretron+published+griffin-lim"}


@pytest.mark.parametrize("name", [SAME_ON_BOTH.get(name, name) for name in ready_names()])
def test_transfer(name):
    assert decibels_apart(*on_both(timbrezoo.transfer, name, CONTENT, target_of(name), REFERENCE)) < 2


@pytest.mark.parametrize("name", [name for name, card in cards().items() if "f0" in card.curves])
def test_synthesis(name):
    curves = {"time": [0, 1], "f0": [220, 330]}
    assert decibels_apart(*on_both(timbrezoo.synthesize, name, curves, target_of(name), like=REFERENCE)) < 2


@pytest.mark.parametrize("name", [name for name, card in cards().items() if card.encodes])
def test_encoding(name):
    on_cpu, on_gpu = on_both(timbrezoo.encode, name, CONTENT, target_of(name))
    assert np.mean(on_cpu["codes"] == on_gpu["codes"]) > 0.9


@pytest.mark.parametrize("name", [name for name, card in cards().items() if card.transcribes])
def test_transcription(name):
    on_cpu, on_gpu = (
        {(instrument, note.pitch) for instrument, part in notes.parts.items() for note in part}
        for notes in on_both(timbrezoo.transcribe, name, CONTENT)
    )
    assert on_cpu and on_gpu == on_cpu


@pytest.mark.parametrize("kind", [Sampler, CompiledSampler])
def test_a_wavenet_on_the_gpu_samples_from_the_logits_of_its_full_pass(kind):
    torch.manual_seed(0)
    with torch.device("cuda"):
        network, frames, frame_of = Network(5, 6, 5, 3), torch.randn(2, 4, 5), torch.arange(60) // 16
        uniforms, order = torch.rand(2, 60), torch.arange(2)
    sampler = kind(network)
    logits = torch.empty(2, 60, 256, device=sampler.device)
    levels = sampler.draw(sampler.start(2).select(order), frames, frame_of, uniforms, logits)
    torch.testing.assert_close(logits.cuda(), network(levels, frames, frame_of), atol=1e-4, rtol=0)
