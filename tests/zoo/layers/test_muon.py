import pytest
import torch
from torch import nn

from zoo.layers.optimization import Muon, Readout, orthogonalised


@pytest.mark.parametrize("shape", [(12, 40), (40, 12)])
def test_an_update_keeps_the_singular_vectors_and_evens_out_the_singular_values(shape):
    torch.manual_seed(0)
    left, _, right = torch.linalg.svd(torch.randn(shape), full_matrices=False)
    found = left.T @ orthogonalised((left * torch.logspace(0, -1.5, 12) @ right)[None])[0].float() @ right.T
    assert found.diagonal().min() > 0.6 and found.diagonal().max() < 1.25
    assert (found - found.diagonal().diag()).abs().max() < 0.1


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="torch has its own from 2.9")
def test_it_steps_as_torchs_own_muon_and_adam_do():
    torch.manual_seed(0)
    ours, theirs, inputs = nn.Linear(16, 24), nn.Linear(16, 24), torch.randn(64, 16)
    theirs.load_state_dict(ours.state_dict())
    before = ours.weight.detach().clone()
    optimizers = [
        Muon(ours, 0.01, weight_decay=0.1),
        torch.optim.Muon([theirs.weight], 0.01, weight_decay=0.1, adjust_lr_fn="match_rms_adamw"),
        torch.optim.Adam([theirs.bias], 0.01, (0.9, 0.99)),
    ]
    for _ in range(3):
        sum((layer(inputs) - 1).square().mean() for layer in (ours, theirs)).backward()
        for optimizer in optimizers:
            optimizer.step()
            optimizer.zero_grad()
    assert (ours.weight - theirs.weight).norm() < 0.05 * (theirs.weight - before).norm()
    torch.testing.assert_close(ours.bias, theirs.bias, atol=1e-4, rtol=0)


def test_a_layer_without_a_gradient_stays_as_it_is():
    layers = nn.ModuleList(nn.Conv1d(8, 8, 3) for _ in range(2))
    before = [layer.weight.detach().clone() for layer in layers]
    layers[0](torch.randn(1, 8, 9)).square().sum().backward()
    Muon(layers, weight_decay=0.1).step()
    assert [torch.equal(layer.weight, was) for layer, was in zip(layers, before, strict=True)] == [False, True]


def test_a_readout_steps_as_under_adam():
    torch.manual_seed(0)
    ours, theirs, inputs = Readout(16, 24), nn.Linear(16, 24), torch.randn(64, 16)
    theirs.load_state_dict(ours.state_dict())
    sum(layer(inputs).square().mean() for layer in (ours, theirs)).backward()
    Muon(ours, 0.01, weight_decay=0.1).step()
    torch.optim.Adam(theirs.parameters(), 0.01).step()
    torch.testing.assert_close(ours.weight, theirs.weight)
