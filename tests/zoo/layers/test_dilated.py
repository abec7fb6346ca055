import pytest
import torch
from torch.nn.functional import conv2d

from zoo.layers.basic import DilatedConv2d


@pytest.mark.parametrize("width", [16, 24, 40])
@pytest.mark.parametrize("dilation", [1, 2, 3])
def test_the_gradient_in_bfloat16_is_that_in_float32_for_a_channels_last_input(width, dilation):
    torch.manual_seed(0)
    spacing = {"padding": (dilation, 0), "dilation": (dilation, 1)}
    layer, maps = DilatedConv2d(width, width, (3, 1), **spacing), torch.randn(2, 10, 88, width).permute(0, 3, 1, 2)
    (wanted,) = torch.autograd.grad(conv2d(maps, layer.weight, layer.bias, **spacing).square().sum(), layer.weight)
    with torch.autocast("cpu", torch.bfloat16):
        output = layer(maps)
    (found,) = torch.autograd.grad(output.float().square().sum(), layer.weight)
    assert (found - wanted).norm() < 0.01 * wanted.norm()
