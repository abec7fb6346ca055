"""The perceptual loss's two published files, and files laid out as they are."""

import shutil

import numpy as np
import pytest
import torch

from tests.authors import authors_file
from tests.signals import tune
from tests.zoo.vq_timbre.test_vq_timbre import Published
from timbrekit.spectra import as_tensor
from zoo.vq_timbre.perceptual import DeepFeatures

FIRST = as_tensor(np.stack([tune([60, 64], rate=22_050), tune([50, 57], rolloff=3, rate=22_050)]))
SECOND = as_tensor(np.stack([tune([60, 64], rolloff=2, rate=22_050), tune([51, 57], rolloff=3, rate=22_050)]))


@pytest.mark.parametrize(
    ("name", "activation"), [("jnd.pth", lambda x: x), ("jnd_tshrink.pth", lambda x: x - x.tanh())]
)
def test_a_file_with_an_optimiser_and_numpy_scalars_gives_the_networks_distance(name, activation, tmp_path):
    torch.manual_seed(0)
    network = Published()
    optimizer = torch.optim.Adam(network.parameters())
    network(FIRST, SECOND).backward()
    optimizer.step()
    stored = {"state": network.state_dict(), "optim": optimizer.state_dict(), "test_acc": np.float64(0.7)}
    torch.save(stored, tmp_path / name, _use_new_zipfile_serialization=False)
    with torch.no_grad():
        each = torch.stack([network.eval()(one[None], other[None]) for one, other in zip(FIRST, SECOND, strict=True)])
    assert DeepFeatures(tmp_path / name).distance(FIRST, SECOND) == pytest.approx(activation(each).mean().item(), 1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("suffix", "distance"), [("", 2.188876), ("_tshrink", 1.369591)])
def test_the_published_files_give_the_distances_that_their_authors_code_does(suffix, distance, tmp_path):
    file = authors_file(f"adrienchaton/PerceptualAudio_Pytorch/pretrained/dataset_combined_linear{suffix}.pth")
    renamed = shutil.copy(file, tmp_path / "renamed.pth")
    assert DeepFeatures(renamed).distance(FIRST, SECOND) == pytest.approx(distance, rel=1e-4)
