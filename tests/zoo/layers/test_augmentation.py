import torch

from zoo.layers.augmentation import random_room


def clicks():
    torch.manual_seed(0)
    magnitudes = torch.zeros(400, 40, 16)
    magnitudes[:, 10] = 1
    return magnitudes


def test_the_stated_share_of_clips_gets_a_room():
    dry = clicks()
    assert torch.equal(random_room(dry, 0, 0.03), dry)
    assert 0.18 < (random_room(dry, 0.25, 0.03) != dry).flatten(1).any(1).float().mean() < 0.32


def test_reverberation_follows_a_sound_and_dies_away():
    power = random_room(clicks(), 1, 0.03).square().mean((0, 2))
    assert power[:10].max() < 1e-4
    assert power[11] > 2 * power[16] > 4 * power[26]
    assert 0.2 < power[11:].sum() < 0.28  # the mean of a gain that is uniform from -18 to 0 dB is 0.237
