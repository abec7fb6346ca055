import pytest
import torch
from torch.nn.functional import pad

from timbrekit.spectra.transforms import reflection_padded


@pytest.mark.parametrize(("width", "dims"), [(1, 1), (6, 1), (3, 2), (4, 2)])
def test_it_has_the_values_and_the_gradient_of_torchs_padding(width, dims):
    values = torch.randn(2, 3, 5, 7, generator=torch.Generator().manual_seed(0), requires_grad=True)
    ours = reflection_padded(values, width, dims)
    theirs = pad(values, (width, width, *[width * (dims - 1)] * 2), "reflect")
    assert torch.equal(ours, theirs)
    weights = torch.arange(ours.numel()).view_as(ours) % 11.0
    torch.testing.assert_close(*(torch.autograd.grad(padded, values, weights) for padded in (ours, theirs)))
