"""Imports torchaudio, also where its compiled part cannot load.

The wheel on PyPI links CUDA, so its import raises `OSError` beside a CPU-only torch, and `RuntimeError` beside a torch
for another version of CUDA. We use only its pure Python functions, and so does torchcrepe. Take `torchaudio` from here,
and import this module before torchcrepe.
"""

import sys
from types import ModuleType, SimpleNamespace

try:
    import torchaudio
except (OSError, RuntimeError):
    for _name in [name for name in sys.modules if name.partition(".")[0] == "torchaudio"]:
        del sys.modules[_name]
    _stand_in = ModuleType("torchaudio._extension")
    vars(_stand_in).update(
        _IS_TORCHAUDIO_EXT_AVAILABLE=False,
        _check_cuda_version=lambda: None,
        fail_if_no_align=lambda function: function,
        fail_if_no_rir=lambda function: function,  # this and the next are for older releases
        lazy_import_sox_ext=lambda: SimpleNamespace(is_available=lambda: False),
    )
    sys.modules[_stand_in.__name__] = _stand_in
    import torchaudio

__all__ = ["torchaudio"]
