import torch
from torch import nn

from tests.methods import EVERY_METHOD, ready
from zoo.layers.basic import GRU


def test_mixed_precision_does_not_reach_a_gru():
    ours, plain, inputs = GRU(4, 6), nn.GRU(4, 6), torch.randn(9, 2, 4).bfloat16()
    plain.load_state_dict(ours.state_dict())
    with torch.autocast("cpu", torch.bfloat16):
        outputs, _ = ours(inputs)
        assert torch.is_autocast_enabled("cpu")
    assert torch.equal(outputs, plain(inputs.float())[0])


@EVERY_METHOD
def test_no_method_has_another_recurrent_layer(name):
    assert all(isinstance(layer, GRU) for layer in ready(name).modules() if isinstance(layer, nn.RNNBase))
