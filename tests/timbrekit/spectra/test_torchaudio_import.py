import sys

from tests.processes import finish


def test_torchaudio_works_beside_a_torch_for_another_cuda():
    code = """
import sys, torch

class AnotherCuda:
    def find_spec(self, name, *_):
        if name == "torchaudio._extension":
            raise RuntimeError("Detected that PyTorch and TorchAudio were compiled with different CUDA versions.")

sys.meta_path.insert(0, AnotherCuda())
from timbrekit.spectra.torchaudio_import import torchaudio
print(len(torchaudio.functional.resample(torch.zeros(100), 2, 1)))
"""
    assert finish([sys.executable, "-c", code])[0] == "50\n"
